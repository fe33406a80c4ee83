"""The shape of results, verdicts, and checks of keywords."""

import dataclasses
import json
import pickle

import numpy as np
import pytest

import agreeglmm as ag
from agreeglmm.report.text import number
from tests.support import COLUMNS, row


def test_table_columns(cardiac_fit):
    base = ["level", "measure", "estimate", "se", "lower", "upper"]
    assert list(cardiac_fit.agreement().table) == base
    table = cardiac_fit.agreement(by="pair", allowances={"ccc": 0.5}).table
    assert list(table) == [*base, "raters", "accepted"]
    assert list(table.index) == list(range(len(table)))


@pytest.mark.parametrize("interval", ["pivot", "delta", "bootstrap"])
def test_one_sided_bounds_and_verdicts(cardiac_fit, interval):
    options = {"margin": 1, "interval": interval, "seed": 1}
    one = cardiac_fit.agreement(sides=1, **options)
    ninety = cardiac_fit.agreement(confidence=0.9, **options)
    ccc, tdi = row(one, "total", "ccc"), row(one, "total", "tdi")
    assert (ccc.lower, ccc.upper) == pytest.approx((row(ninety, "total", "ccc").lower, 1))
    assert (tdi.lower, tdi.upper) == pytest.approx((0, row(ninety, "total", "tdi").upper))
    for slack in (1e-6, -1e-6):
        allowances = {"ccc": ccc.lower - slack, "tdi": tdi.upper + slack}
        judged = cardiac_fit.agreement(allowances=allowances, **options)
        assert judged.table.query("level == 'total'").accepted.dropna().tolist() == [slack > 0] * 2


def test_to_dict_holds_only_builtins(cardiac_fit):
    def types(value):
        items = value.values() if type(value) is dict else value if type(value) is list else []
        return {type(value)}.union(*map(types, items))

    for result in (cardiac_fit.agreement(allowances={"ccc": 0.5}), cardiac_fit.limits(sides=1)):
        record = result.to_dict()
        assert types(record) <= {dict, list, str, float, int, bool, type(None)}
        assert json.loads(json.dumps(record, allow_nan=False)) == record
        assert [r["estimate"] for r in record["table"]] == result.table.estimate.tolist()


def test_printed_result_explains_itself(cardiac_fit):
    printed = " ".join(str(cardiac_fit.agreement(margin=1, allowances={"tdi": 1})).split())
    for words in (
        "120 readings of 12 subjects by 2 raters",
        "95% confidence intervals; approximately unbiased",
        "CCC 0.6116",
        "90% of differences are no larger",
        "Intra TDI(0.9) is shown to be at most 1",
        "Total TDI(0.9) is not shown to be at most 1",
    ):
        assert words in printed


def test_printed_numbers_show_their_uncertainty():
    assert number(0.61158) == "0.6116"
    assert number(1_000_000_004.684, 0.8) == "1000000004.68"
    assert number(0.9999912, 2e-6) == "0.9999912"


def test_a_fit_cannot_be_changed(cardiac):
    before = cardiac.copy()
    fit = ag.fit(cardiac, **COLUMNS)
    assert cardiac.equals(before)
    expected = fit.residuals()
    cardiac.loc[:, "y"] = 0.0
    params = fit.params
    params[:] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.loglik = 0
    assert fit.params.all()
    assert fit.residuals().equals(expected)
    assert pickle.loads(pickle.dumps(fit)).residuals().equals(expected)


def test_simulate_keeps_the_design_and_the_row_order(cardiac):
    data = cardiac.sample(frac=1, random_state=1)
    fit = ag.fit(data, **COLUMNS)
    new = fit.simulate(seed=1)
    assert new[["subject", "method"]].equals(data[["subject", "method"]])
    assert new.equals(fit.simulate(seed=1))
    assert not np.any(new.y == fit.simulate(seed=2).y)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"coverage": 90}, "between 0 and 1"),
        ({"confidence": "high"}, "finite number"),
        ({"margin": -1}, "zero or more"),
        ({"sides": 3}, "1 or 2"),
        ({"by": "rater"}, "by must be"),
        ({"interval": "jackknife"}, "interval must be"),
        ({"n_boot": 10**9}, "the limit is"),
        ({"n_boot": 2.5}, "whole number"),
        ({"n_jobs": 0}, "workers"),
        ({"seed": -1}, "seed"),
        ({"at": {"age": 3}}, "not among the covariates"),
        ({"at": "mean"}, "dict of covariate values"),
        ({"replicates": 0}, "1 or more"),
        ({"allowances": {"kappa": 0.5}}, "allowance must be"),
        ({"allowances": {"cp": 0.9}}, "needs margin"),
        ({"allowances": {"ccc": 90}}, "must lie from"),
        ({"allowances": {"ccc": 0.9}, "interval": "none"}, "judged on bounds"),
    ],
)
def test_bad_keywords(cardiac_fit, options, cause):
    with pytest.raises(ag.DataError, match=cause):
        cardiac_fit.agreement(**options)
