"""Bad input is refused with advice, and any other input gives a result within its ranges."""

import math

import numpy as np
import pytest

import agreeglmm as ag
from tests.rbridge.fits import own_errors
from tests.support import COLUMNS
from validation.measurement_error_truth import Truth, set_one

DATA = set_one(1).simulate(20, 1)
FIRST = (DATA.subject == 3) & (DATA.method == "A")
ZERO = DATA.assign(y=DATA.y.mask(FIRST, 0))
TIED = DATA.assign(y=DATA.groupby(["subject", "method"]).y.transform("first"))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.query("method == 'A'"), {}, "exactly two raters.*agreeglmm.fit "),
        (DATA.assign(method=DATA.method.mask(FIRST, "C")), {}, "holds 3.*agreeglmm.fit "),
        (DATA.query("replicate == 1"), {}, "needs replicates.*fit_paired"),
        (DATA.query("replicate == 1 or method == 'A'"), {}, "'B' has none.*agreeglmm.fit "),
        (DATA.query("subject < 6"), {}, "5 subjects, too few.*agreeglmm.fit,"),
        (DATA.query("subject < 7"), {"calibration": "quadratic"}, "at least 7"),
        (ZERO, {}, "magnitude of zero.*subject 3 .*constant_plus_power"),
        (ZERO, {"variance": np.sqrt}, "no usable value at the magnitude 0"),
        (TIED, {}, "never differ.*fit_paired"),
        (TIED.assign(y=TIED.y.mask(DATA.subject < 3, DATA.y)), {}, "only 2 magnitudes"),
        (DATA.assign(y=DATA.y.mask(DATA.method == "B", DATA.replicate)), {}, "same mean by 'B'"),
        (DATA, {"calibration": "cubic"}, "calibration must be one of"),
        (DATA, {"variance": None}, "variance must be one of"),
        (DATA, {"variance": ["power"] * 3}, "3 items"),
        (DATA, {"variance": {"A": "power"}}, "exactly the raters"),
        (DATA, {"approximation": "exact"}, "approximation must be one of"),
        (DATA, {"quadrature": 5}, "approximation='quadrature'"),
        (DATA, {"approximation": "quadrature", "quadrature": 500}, "limit is 101"),
        (DATA, {"scale_interaction": "yes"}, "True or False"),
        (DATA, {"calibration": lambda b, a=1: a * math.exp(b)}, "elementwise"),
        (DATA, {"calibration": lambda b, *beta: b}, "each parameter by name"),
        (DATA, {"calibration": lambda b, beta=(0, 1): b}, "starting value of 'beta'"),
        (DATA, {"calibration": lambda b, mean=0: b + mean}, "Rename"),
        (DATA, {"calibration": lambda b, a=200: np.log(b - a)}, "no usable value"),
        (DATA, {"calibration": lambda b, a=1, c=1: a * c * b}, "cannot tell .*'a', 'c'"),
        (DATA, {"variance": lambda b, a=1, d=1: a * b**d}, "cannot tell .*'a'.* sigma"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(ag.DataError, match=message):
        ag.fit_measurement_error(data, **COLUMNS, **options)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"at": 0}, "magnitude of zero"),
        ({"at": {"age": 50}}, "at takes magnitudes"),
        ({"at": "observed"}, "at takes magnitudes"),
        ({"at": []}, "number of magnitudes"),
        ({"at": [1, np.nan]}, "finite"),
        ({"at": 1e200}, "no usable value"),
        ({"at": range(1, 5000)}, "limit is 1,000"),
        ({"replicates": 2}, "single readings"),
        ({"bias_correction": True}, "mixed model"),
        ({"interval": "exact"}, "interval must be one of"),
    ],
)
def test_keywords_that_make_no_sense_are_refused(cholesterol_fit, keywords, message):
    with pytest.raises(ag.DataError, match=message):
        cholesterol_fit.agreement(**keywords)


@pytest.mark.parametrize("variance", ["constant_plus_power", "exponential"])
def test_the_advised_variances_accept_a_magnitude_of_zero(variance):
    data = Truth(lambda b: b, (lambda b: 2 + 0.02 * abs(b),) * 2, mean=90).simulate(40, 1)
    blank = data.subject == 3
    data.loc[blank, "y"] = [-1, 1, 0.5, 2]
    fit = ag.fit_measurement_error(data, **COLUMNS, variance=variance)
    assert fit.converged
    assert np.isfinite(fit.agreement(at=0).table.upper).all()


def test_a_power_variance_across_zero_warns():
    with pytest.warns(ag.AgreementWarning, match="zero or infinite at zero"):
        ag.fit_measurement_error(ag.simulate(var_subject=9, seed=1), **COLUMNS)


def test_subjects_that_one_method_missed_are_kept():
    data = DATA[~FIRST & ~((DATA.subject == 5) & (DATA.method == "B"))]
    options = {"calibration": "shift", "variance": "constant"}
    fit = ag.fit_measurement_error(data, **COLUMNS, **options)
    assert len(fit.residuals()) == len(data)
    assert any("did not read 1 subject (3)" in note for note in fit.notes)


def random_study(rng):
    subjects, slope = rng.integers(6, 25), rng.choice([0, 0.05, 1, 1, -2])
    noise, delta = 10 ** rng.uniform(-5, 0.3), rng.uniform(-1, 2)
    truth = Truth(
        lambda b: slope * b + 1,
        (lambda b: noise * (0.1 + abs(b)) ** delta,) * 2,
        mean=rng.choice([0, 3, 5, 1e4]),
        var_subject=rng.choice([0, 1, 1, 1]),
        var_interaction=rng.choice([0, 1e-4, 0.1, 3]),
    )
    sizes = rng.choice(5, (subjects, 2), p=[0.05, 0.15, 0.4, 0.3, 0.1])
    data = truth.simulate(subjects, rng, sizes)
    y = data.y.round(rng.choice([1, 12, 12]))
    return data.assign(y=y * 10.0 ** rng.choice([-30, 0, 0, 30]))


def check_outcome(seed):
    rng = np.random.default_rng(seed)
    data = random_study(rng)
    variances = ["constant", "power", "constant_plus_power", "exponential"]
    try:
        fit = ag.fit_measurement_error(
            data,
            **COLUMNS,
            calibration=rng.choice(["shift", "linear", "quadratic", "exponential"]),
            variance=list(rng.choice(variances, 2)),
            approximation=rng.choice(["linearized"] * 6 + ["laplace", "quadrature"]),
            scale_interaction=rng.random() < 0.5,
        )
    except ag.DataError:
        return None
    assert np.isfinite(fit.loglik)
    assert np.isfinite(fit.residuals().standardized).all()
    assert np.isfinite(fit.simulate(seed=1).y).all()
    options = {"interval": rng.choice(["auto", "auto", "delta", "sandwich"])}
    for method in (fit.agreement, fit.similarity, fit.limits, fit.parameters):
        result = method(**options)
        table = result.table
        if table[["estimate", "lower", "upper"]].isna().any(axis=None):
            assert any("no estimate or no interval" in note for note in result.notes)
        assert not np.any(table.lower > table.upper)
        assert not np.any(table.query("measure == 'ccc'").estimate.abs() > 1)
        assert not np.any(table.query("measure == 'tdi'").lower < 0)
    return fit


@pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
@pytest.mark.long
def test_every_outcome_is_a_result_or_a_data_error():
    fits = [check_outcome(seed) for seed in range(21)]
    assert sum(fit is not None for fit in fits) > 10


def test_rs_integer_na_is_not_recalibrated():
    fit = ag.fit_measurement_error(ag.datasets.load("cholesterol_simulated"), **COLUMNS)
    assert np.isnan(fit.recalibrate([150, -(2**31)])).tolist() == [False, True]


def test_an_error_variance_that_vanishes_at_zero_is_refused():
    with pytest.raises(ag.DataError, match="vanishes"):
        own_errors(-0.1, variance="constant_plus_power")
