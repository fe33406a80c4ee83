"""Formulas, and the covariate values at which raters are compared."""

import numpy as np
import pytest

import agreeglmm as ag
from tests.support import COLUMNS, row


@pytest.fixture(scope="module")
def data():
    """B's bias is 0.05 (age - 50)."""
    data = ag.simulate(subjects=60, var_interaction=0.001, var_residual=0.001, seed=1)
    data["age"] = 20 + data.subject
    data["my site"] = data.subject % 3
    return data.assign(y=data.y + 0.05 * (data.age - 50) * (data.method == "B"))


@pytest.mark.parametrize(
    "term",
    ["age", "center(age)", "scale(age)", "poly(age, 2)", "bs(age, df=4)", "I(age / age.max())"],
)
def test_the_bias_at_a_fixed_value_is_the_true_one(data, term):
    result = ag.fit(data, **COLUMNS, covariates=f"{term} * method").similarity(at={"age": 75})
    assert row(result, "total", "bias").estimate == pytest.approx(1.25, abs=0.05)
    assert "at age = 75" in " ".join(result.notes)


@pytest.mark.parametrize("term", ["I(age - age.mean())", "I(age - np.median(age))"])
def test_a_statistic_of_the_column_is_not_computed_anew(data, term):
    fit = ag.fit(data, **COLUMNS, covariates=f"{term} * method")
    with pytest.raises(ag.DataError, match="statistic of a whole column"):
        fit.agreement(at={"age": 75})
    plain = ag.fit(data, **COLUMNS, covariates="age * method")
    found, expected = (f.agreement(interval="none").table.estimate for f in (fit, plain))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_an_unseen_level_is_refused(data):
    fit = ag.fit(data, **COLUMNS, covariates="C(`my site`) * method")
    with pytest.raises(ag.DataError, match="not one of its levels"):
        fit.agreement(at={"my site": 7})


def test_numbers_stored_as_text(data):
    text = data.assign(code=data["my site"].astype(str))
    with pytest.warns(ag.AgreementWarning, match="numbers stored as text"):
        ag.fit(text, **COLUMNS, covariates="code")
    assert not ag.fit(text, **COLUMNS, covariates="C(code)").notes


def test_a_quoted_name_may_hold_a_dot(data):
    dotted = data.rename(columns={"age": "body.age"})
    fit = ag.fit(dotted, **COLUMNS, covariates="`body.age` * method")
    bias = row(fit.similarity(at={"body.age": 75}), "total", "bias")
    assert bias.estimate == pytest.approx(1.25, abs=0.05)


def test_a_column_named_like_a_module_is_not_used(data):
    assert not ag.fit(data.assign(np=np.nan), **COLUMNS, covariates="np.log(age)").notes
