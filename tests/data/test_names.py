"""A column's name is data, and is never run."""

import pandas as pd
import pytest

import agreeglmm as ag
from agreeglmm.cli import main
from tests.support import COLUMNS

CODE = "{open('ran', 'w').write('x')}"
NAMES = [f"age` + {CODE} + `age", "who`s", "a\\", "C", "np", "1", "np.log(age)", "_rater", 7]


@pytest.fixture
def data(cardiac, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield cardiac.assign(age=30 + cardiac["subject"] % 5, site=cardiac["subject"] % 2)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", NAMES)
def test_the_raters_column_may_have_any_name(data, name):
    formula = "np.log(age) + C(site)"
    plain = ag.fit(data, **COLUMNS, covariates=formula)
    renamed = data.rename(columns={"method": name})
    fit = ag.fit(renamed, **COLUMNS | {"rater": name}, covariates=formula)
    pd.testing.assert_series_equal(fit.params, plain.params)
    at = {"at": {"age": 31}, "interval": "none"}
    pd.testing.assert_frame_equal(fit.agreement(**at).table, plain.agreement(**at).table)


def test_a_formula_may_quote_such_a_name(data):
    plain = ag.fit(data, **COLUMNS, covariates="age * method")
    renamed = data.rename(columns={"method": CODE})
    fit = ag.fit(renamed, **COLUMNS | {"rater": CODE}, covariates=f"age * `{CODE}`")
    assert fit.params.tolist() == pytest.approx(plain.params.tolist())


def test_covariates_given_by_name_are_not_a_formula(data, capsys):
    name = "print(4 * 1111)"
    data.rename(columns={"age": name}).to_csv("data.csv", index=False)
    columns = [f"--{role}={column}" for role, column in COLUMNS.items()]
    assert main(["fit", "data.csv", *columns, "--covariates", f"site,{name}"]) == 0
    printed = capsys.readouterr().out
    assert f"adjusted for site, {name}" in printed and "4444" not in printed
