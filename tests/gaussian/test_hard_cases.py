"""Boundaries, extreme scales, invariance and bad input."""

import numpy as np
import pandas as pd
import pytest

import agreeglmm as ag
from tests.support import COLUMNS, row

METHODS = ["pivot", "delta", "sandwich", "bootstrap"]


def numbers(data, interval="auto", **options):
    result = ag.fit(data, **COLUMNS, **options).agreement(interval=interval, n_boot=200, seed=1)
    return result.table[["estimate", "se", "lower", "upper"]].to_numpy()


@pytest.mark.parametrize("interval", METHODS)
@pytest.mark.parametrize("name", ["var_subject", "var_interaction"])
def test_variance_at_zero(name, interval):
    data = ag.simulate(subjects=15, var_subject=0, var_interaction=0, seed=3)
    keys = ["subject"] if name == "var_subject" else ["subject", "method"]
    shrink = data.y - 0.4 * data.groupby(keys, observed=True).y.transform("mean")
    fit = ag.fit(data.assign(y=shrink + (name != "var_subject") * data.subject), **COLUMNS)
    assert fit.params[name] == 0
    assert any(name in note and "zero" in note for note in fit.notes)
    found = row(fit.parameters(interval=interval, seed=1), "model", name)
    assert found.lower == 0 < found.upper < np.inf
    ccc = row(fit.agreement(interval=interval, seed=1), "total", "ccc")
    assert 0 <= ccc.lower <= ccc.estimate < ccc.upper < 1


@pytest.mark.parametrize("interval", METHODS)
@pytest.mark.parametrize("variances", ["common", "rater"])
@pytest.mark.parametrize("replicates", [1, 3])
def test_perfect_agreement(replicates, variances, interval):
    data = ag.simulate(
        subjects=9, replicates=replicates, var_interaction=0, var_residual=0, missing=0.1, seed=1
    )
    fit = ag.fit(data, **COLUMNS, variances=variances)
    assert fit.converged
    assert fit.params.var_subject == pytest.approx(data.groupby("subject").y.mean().var())
    result = fit.agreement(margin=0.1, interval=interval, n_boot=200, seed=1)
    ideal = np.where(result.table.measure.isin(["msd", "tdi"]), 0, 1)
    for column in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(result.table[column], ideal, atol=1e-12)
    assert any("agree perfectly" in note for note in result.notes)


def test_a_constant_shift_is_the_whole_disagreement():
    data = ag.simulate(means=[0, 2], var_interaction=0, var_residual=0, seed=1)
    result = ag.fit(data, **COLUMNS).agreement(margin=1)
    found = [row(result, "total", name).estimate for name in ("msd", "precision", "tdi", "cp")]
    assert found == pytest.approx([4, 1, 2, 0])


def test_identical_replicates_equal_a_study_without_them():
    single = ag.simulate(subjects=12, replicates=1, seed=2)
    fit = ag.fit(pd.concat([single, single]), **COLUMNS)
    assert fit.params.var_residual == 0
    assert fit.params.var_interaction == pytest.approx(
        ag.fit(single, **COLUMNS).params.var_residual
    )


@pytest.mark.parametrize("interval", METHODS)
def test_readings_near_a_billion(cardiac, interval):
    far = numbers(cardiac.assign(y=cardiac.y + 1e9), interval)
    np.testing.assert_allclose(far, numbers(cardiac, interval), rtol=1e-5)


def test_subjects_a_million_times_as_spread_as_errors():
    data = ag.simulate(subjects=30, seed=1)
    wide = data.assign(y=data.y + 1e6 * data.subject)
    names = ["rater[B]", "var_interaction", "var_residual"]
    found, expected = (ag.fit(d, **COLUMNS).params[names] for d in (wide, data))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("interval", METHODS)
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_unit(cardiac, unit, interval):
    power = np.tile([2, 0, 0, 0, 1], 3)[:, None]
    scaled = numbers(cardiac.assign(y=cardiac.y * unit), interval) / unit**power
    np.testing.assert_allclose(scaled, numbers(cardiac, interval), rtol=1e-6)


@pytest.mark.parametrize("interval", METHODS)
def test_row_order_and_missing_rows(cardiac, interval):
    cardiac["time"] = np.arange(len(cardiac)) % 7
    gone = (cardiac.index % 9 == 0) | (cardiac.subject == 3)
    blanked = cardiac.assign(y=cardiac.y.mask(gone)).sample(frac=1, random_state=1)
    found, expected = (numbers(d, interval, covariates="time") for d in (blanked, cardiac[~gone]))
    np.testing.assert_allclose(found, expected, rtol=1e-7)
    assert f"Dropped {gone.sum()} rows" in ag.fit(blanked, **COLUMNS).notes[0]


@pytest.mark.parametrize(
    "relabel",
    [
        lambda d: d.assign(subject="p" + (20 - d.subject).astype(str)),
        lambda d: d.assign(subject=d.subject / 7, method=(d.method == "IC") * 5),
        lambda d: d.assign(subject=pd.Categorical(d.subject, range(50))),
        lambda d: d.assign(method=pd.Categorical(d.method, ["unused", "RV", "IC"])),
    ],
)
def test_labels(cardiac, relabel):
    np.testing.assert_allclose(numbers(relabel(cardiac), "delta"), numbers(cardiac, "delta"), 1e-7)
    np.testing.assert_allclose(numbers(relabel(cardiac)), numbers(cardiac), rtol=1e-6)


def test_one_rater_with_replicates_gets_the_one_way_intraclass_correlation():
    data = ag.simulate(subjects=10, means=[0], replicates=3, seed=1)
    groups = data.groupby("subject").y
    between, within = 3 * groups.mean().var(), groups.var().mean()
    result = ag.fit(data, **COLUMNS).agreement()
    assert set(result.table.level) == {"intra"}
    expected = (between - within) / (between + 2 * within)
    assert row(result, "intra", "ccc").estimate == pytest.approx(expected)


def test_a_rater_without_replicates_has_no_interaction_of_its_own():
    fit = ag.fit(ag.simulate(replicates=[1, 3], seed=1), **COLUMNS, variances="rater")
    assert list(fit.params.filter(like="interaction").index) == ["var_interaction[B]"]
    assert set(fit.agreement(by="pair").table.query("level == 'intra'").raters) == {"B"}
    with pytest.raises(ag.DataError, match="none by 'A'"):
        fit.agreement(replicates=2)


def test_a_rater_free_of_error():
    # Where the free estimate is negative, the maximum is the regression of one rater on the other.
    rng = np.random.default_rng(1)
    a = rng.normal(size=30)
    b = 1.3 * a + rng.normal(scale=0.2, size=30)
    fit = ag.fit(ag.from_wide({"a": a, "b": b}), **COLUMNS, variances="rater")
    expected = [a.var(ddof=1), 0, (b - a).var(ddof=1)]
    np.testing.assert_allclose(fit.params[2:], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda d: d.query("method == 'IC' and replicate == 1"), {}, "only one rater"),
        (lambda d: d.query("subject == 1"), {}, "only one subject"),
        (lambda d: d.assign(subject=d.index), {}, "one reading per subject"),
        (lambda d: d.assign(subject=d.subject.astype(str) + d.method), {}, "more than one rater"),
        (lambda d: d.assign(y=3.0), {}, "constant"),
        (lambda d: d.assign(y=d.y.mask(d.index == 7, np.inf)), {}, "infinite: row 7"),
        (lambda d: d.assign(y=np.nan), {}, "no complete row"),
        (lambda d: d.drop(columns="y"), {}, "no column 'y'"),
        (lambda d: d, {"covariates": ["age"]}, "no column 'age'"),
        (lambda d: d, {"covariates": "age + replicate"}, "no column 'age'"),
        (lambda d: d.assign(lab=d.method), {"covariates": "lab"}, "confounded with the rater"),
        (lambda d: d.assign(x=2 * d.replicate), {"covariates": "x + replicate"}, "confounded"),
        (lambda d: d.assign(x=1), {"covariates": "x"}, "constant"),
        (lambda d: d.assign(x=d.subject.astype(str)), {"covariates": "x"}, "var_subject"),
        (lambda d: d, {"covariates": "y ~ replicate"}, "right side"),
        (lambda d: d, {"reference": "MRI"}, "not among the raters"),
        (lambda d: d, {"variances": "own"}, "variances must be"),
    ],
)
def test_bad_input_names_its_cause(cardiac, change, options, cause):
    with pytest.raises(ag.DataError, match=cause):
        ag.fit(change(cardiac), **COLUMNS, **options)
