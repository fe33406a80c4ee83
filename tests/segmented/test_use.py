"""Refusals, notes, invariance and the shared keywords."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import agreeglmm as ag
from tests.support import COLUMNS, row
from validation.segmented_truth import DIGOXIN, Truth, long_table

X, Y = DIGOXIN.readings(30, seed=1)
GOOD = long_table(X, Y)
quiet = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.concat([GOOD, GOOD[::2].assign(method="C")]), "exactly two raters.*agreeglmm.fit "),
        (GOOD.assign(method="A"), "exactly two raters.*agreeglmm.fit "),
        (pd.concat([GOOD, GOOD[:1]]), "replicates.*fit_measurement_error"),
        (GOOD[:18], "at least 10 subjects.*there are 9.*fit_paired"),
        (long_table(X, np.sign(Y)), "'B' take only 2 values.*fit_paired"),
        (long_table(X, X), "exactly on a straight or a bent line"),
        (long_table(X + 1e6, 0.3 * (X + 1e6)), "exactly on a straight or a bent line"),
        (long_table(X, DIGOXIN.line(X)), "exactly on a straight or a bent line"),
        (long_table(np.r_[-2, -1, 1, 2, np.zeros(26)], Y), "no range"),
        (long_table(X, Y * 1e9), "same unit"),
    ],
)
def test_refused_data(data, message):
    with pytest.raises(ag.DataError, match=message):
        ag.fit_segmented(data, **COLUMNS)


@pytest.mark.parametrize("option", [{"algorithm": "em"}, {"equal_variances": "no"}])
def test_refused_options(option):
    with pytest.raises(ag.DataError, match=next(iter(option))):
        ag.fit_segmented(GOOD, **COLUMNS, **option)


@pytest.mark.parametrize(
    ("method", "option"),
    [
        ("agreement", {"at": [1.0]}),
        ("agreement", {"replicates": 2}),
        ("agreement", {"bias_correction": True}),
        ("agreement", {"interval": "sandwich"}),
        ("similarity", {"at": [1.0]}),
        ("limits", {"replicates": 2}),
        ("changepoint", {"confidence": 95}),
        ("test_changepoint", {"n_boot": -1}),
        ("test_changepoint", {"n_boot": 10**7}),
    ],
)
def test_refused_keywords(digoxin_fit, method, option):
    with pytest.raises(ag.DataError, match=next(iter(option))):
        getattr(digoxin_fit, method)(**option)


def test_a_clear_changepoint_has_no_notes(digoxin_fit):
    result = digoxin_fit.agreement(margin=0.3, allowances={"ccc": 0.95}, by="pair")
    assert (result.interval, result.notes) == ("profile", ())
    assert [row(result, level, "ccc").accepted for level in ("left", "right")] == [False, True]
    assert set(result.table.raters) == {"assay2 vs assay1"}
    assert json.dumps(result.to_dict())


def test_no_changepoint_is_noted_and_its_interval_is_open():
    data = replace(DIGOXIN, slope_change=0).study(80, seed=1)
    with pytest.warns(ag.AgreementWarning) as caught:
        fit = ag.fit_segmented(data, **COLUMNS)
    assert "no clear changepoint" in str(caught[0].message)
    result = fit.changepoint()
    assert "no clear changepoint" in result.notes[0]
    assert any("may lie beyond, or not exist" in note for note in result.notes)
    ends = np.sort(data.y[::2])[[2, -3]]
    assert result.table[["lower", "upper"]].to_numpy()[0] == approx(ends)


@pytest.mark.parametrize(("changepoint", "side", "seed"), [(-2.0, "left", 1), (2.0, "right", 3)])
def test_a_changepoint_at_the_edge_is_noted(changepoint, side, seed):
    truth = Truth(0, 0, 1, 1, changepoint, 1, 1e-4, 1e-4)
    with pytest.warns(ag.AgreementWarning, match=f"edge of the range.* {side} segment"):
        fit = ag.fit_segmented(truth.study(100, seed), **COLUMNS)
    assert any("edge" in note for note in fit.agreement(interval="delta").notes)


@quiet
def test_other_notes():
    def notes(data, **options):
        return " ".join(ag.fit_segmented(data, **COLUMNS, **options).notes)

    exact = replace(DIGOXIN, var_first=0, slope=0.1, slope_change=10).study(200, seed=1)
    assert "variance of 'A' is at its limit" in notes(exact, equal_variances=False)
    skewed = DIGOXIN.study(100, 1, lambda rng, n: rng.exponential(size=n) - 1.5)
    assert "not normally distributed" in notes(skewed)
    noise = np.random.default_rng(1).normal(size=(2, 60))
    assert "too weakly related" in notes(long_table(noise[0], 2 * noise[1]))
    assert "Dropped 1 subject" in notes(GOOD[1:])


def test_order_labels_and_unit_do_not_matter(digoxin, digoxin_fit):
    other = digoxin.sample(frac=1, random_state=1)
    other = other.assign(
        y=500 + 1e3 * other.y,
        subject="s" + other.subject.astype(str),
        method=other.method.map({"assay1": "z", "assay2": "a"}),
    )
    fit = ag.fit_segmented(other, **COLUMNS, reference="z")
    assert fit.loglik == approx(digoxin_fit.loglik - 268 * np.log(1e3), abs=1e-8)
    columns = ["estimate", "se", "lower", "upper"]
    for interval in "auto", "delta":
        ours, theirs = (
            f.agreement(measures=["ccc", "tdi"], interval=interval).table[columns].to_numpy()
            for f in (digoxin_fit, fit)
        )
        assert theirs == approx(ours * np.tile([1, 1e3], 3)[:, None], rel=1e-5)
    assert fit.residuals().index.equals(other.index)
    assert fit.residuals().observed.tolist() == other.y.tolist()


def test_interval_methods_agree_in_a_large_study():
    fit = ag.fit_segmented(DIGOXIN.study(600, seed=1), **COLUMNS)
    delta = fit.agreement(measures=["ccc", "tdi"], interval="delta").table
    for name in "profile", "bootstrap", "bootstrap_basic", "bootstrap_normal":
        result = fit.agreement(measures=["ccc", "tdi"], interval=name, n_boot=200, seed=1)
        assert result.n_failed == 0
        for column in "lower", "upper":
            assert np.all(np.abs(result.table[column] - delta[column]) < 0.8 * delta.se), name


def test_pickling_and_workers(digoxin_fit):
    from joblib import parallel_config

    copy = pickle.loads(pickle.dumps(digoxin_fit))
    pd.testing.assert_frame_equal(copy.similarity().table, digoxin_fit.similarity().table)
    serial = digoxin_fit.test_changepoint(n_boot=20, seed=4)
    with parallel_config(backend="threading"):
        assert copy.test_changepoint(n_boot=20, seed=4, n_jobs=2).draws.equals(serial.draws)
    assert pickle.loads(pickle.dumps(serial)).to_dict() == serial.to_dict()


def random_study(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([10, 12, 20, 45])
    errors = 10.0 ** (rng.uniform(-9, 1) + rng.uniform(-1, 1, 2))
    truth = Truth(0, *rng.normal(0, 1.5, 4), 1, *errors)
    shape = rng.choice(
        [None, lambda r, n: r.lognormal(0, 1.5, n), lambda r, n: r.uniform(-2, 2, n)]
    )
    pairs = np.array(truth.readings(n, seed, shape))
    if rng.random() < 0.3:
        pairs = pairs.round(rng.integers(2))
    if rng.random() < 0.2:
        pairs[rng.integers(2), 0] *= 100
    unit = 10.0 ** rng.integers(-6, 7)
    return long_table(*(pairs + rng.choice([0, 1000])) * unit), bool(rng.random() < 0.75)


@quiet
@pytest.mark.parametrize("seed", range(16))
def test_every_outcome_is_in_range_or_refused(seed):
    data, equal = random_study(seed)
    try:
        fit = ag.fit_segmented(data, **COLUMNS, equal_variances=equal)
    except ag.DataError as error:
        assert "fit_paired" in str(error)
        return
    assert fit.converged or any("did not converge" in note for note in fit.notes)
    assert fit.loglik >= fit.test_changepoint(n_boot=0).null.loglik - 1e-6
    assert np.isfinite(fit.residuals().select_dtypes("number")).all(axis=None)
    assert np.isfinite(fit.true_values()).all(axis=None)
    interval = ["auto", "delta", "auto", "bootstrap"][seed % 4]
    options = {"interval": interval, "n_boot": 10, "seed": 1}
    agreement = fit.agreement(margin=data.y.std(), **options).table
    for table in agreement, fit.limits(interval="delta").table, fit.parameters(**options).table:
        assert table.notna().all(axis=None)
        assert np.isfinite(table.estimate).all()
        assert (table.lower <= table.upper).all()
    values = agreement.set_index("measure")[["estimate", "lower", "upper"]]
    assert (values.loc[["ccc", "precision", "accuracy", "cp"]].abs() <= 1).all(axis=None)
    assert (values.loc[["msd", "tdi", "accuracy", "cp"]] >= 0).all(axis=None)


def test_a_measure_s_bounds_do_not_depend_on_the_others(digoxin_fit):
    together = digoxin_fit.agreement(measures=["ccc", "precision", "msd"])
    for measure in "ccc", "precision":
        alone = digoxin_fit.agreement(measures=measure)
        assert row(alone, "left", measure).lower == row(together, "left", measure).lower
