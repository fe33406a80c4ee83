"""Curves, intervals, the test of homoscedasticity and recalibration."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, kstest, norm

import agreeglmm as ag
from tests.support import COLUMNS, row
from validation.measurement_error_truth import Truth, linear_power, set_one

SDS = (lambda b: 0.01 * b, lambda b: 0.02 * b)
CURVES = {
    "shift": lambda b: b + 7,
    "linear": lambda b: 400 - 1.5 * b,
    "quadratic": lambda b: 5 + 0.9 * b + 8e-4 * b**2,
    "exponential": lambda b: 80 * np.exp(0.005 * b),
    "own": lambda b: 150 * np.log(b) - 600,
}


def logarithm(b, level=0.0, rate=1.0):
    return level + rate * np.log(b)


def fit(data, **options):
    return ag.fit_measurement_error(data, **COLUMNS, **options)


def fit_curve(name, subjects=60, **options):
    data = Truth(CURVES[name], SDS, var_subject=1500, var_interaction=4).simulate(subjects, 1)
    return fit(data, calibration=logarithm if name == "own" else name, **options)


def numbers(result):
    return result.table[["estimate", "lower", "upper"]].to_numpy()


@pytest.mark.parametrize("scaled", [False, True])
def test_curves_equal_the_papers_formulas(scaled):
    fitted = fit_curve("quadratic", scale_interaction=scaled)
    p, at = fitted.params, [100, 250]
    sds = [
        lambda b, j=j: np.sqrt(p[f"var_residual[{j}]"]) * b ** p[f"delta[{j}]"] for j in ("A", "B")
    ]
    curve = np.polynomial.Polynomial(p.iloc[:3])
    truth = Truth(curve, sds, p["mean"], p.var_subject, p.var_interaction, scaled)
    result = fitted.agreement(at=at, interval="none")
    for (level, measure, b), value in truth.agreement(at).items():
        assert row(result, level, measure, magnitude=b).estimate == pytest.approx(value, rel=1e-8)

    slope, ratio = truth.slope(250), (sds[0](250) / sds[1](250)) ** 2
    found = fitted.similarity(at=250, interval="none").table.estimate
    np.testing.assert_allclose(found, [curve(250) - 250, slope, ratio, 0, 1, slope**2 * ratio])


def test_limits_hold_their_share_of_differences_at_a_true_value():
    truth = set_one(1, scaled=True, var_subject=1500)
    fitted = fit(truth.simulate(5000, 1), scale_interaction=True)
    limits = fitted.limits(at=260, coverage=0.8, interval="none")
    fixed = set_one(1, scaled=True, mean=260, var_subject=0).simulate(20000, 2).y.to_numpy()
    first, again, second, _ = fixed.reshape(-1, 4).T
    for level, readings in {"raw": second, "recalibrated": fitted.recalibrate(second)}.items():
        found = [row(limits, level, f"limit_{side}").estimate for side in ("lower", "upper")]
        np.testing.assert_allclose(found, np.quantile(readings - first, [0.1, 0.9]), atol=0.5)
    repeatability = row(limits, "intra", "repeatability", raters="A").estimate
    assert np.mean(np.abs(again - first) < repeatability) == pytest.approx(0.8, abs=0.02)


def test_default_magnitudes_span_the_reference_means(cholesterol, cholesterol_fit):
    means = cholesterol.query("method == 'cobas'").groupby("subject").y.mean()
    result = cholesterol_fit.agreement(margin=15, by="pair", allowances={"tdi": 14})
    table = result.table
    np.testing.assert_allclose(table.magnitude.unique(), np.linspace(means.min(), means.max(), 5))
    assert set(table.raters) == {"ektachem vs cobas"}
    assert np.all((table.lower <= table.estimate) & (table.estimate <= table.upper))
    accepted = table.query("level == 'recalibrated' and measure == 'tdi'").accepted
    assert accepted.iloc[0] and not accepted.iloc[-1]
    assert not any("extrapolated" in note for note in result.notes)
    assert any("at 500 are extrapolated" in n for n in cholesterol_fit.limits(at=500).notes)
    json.dumps(result.to_dict(), allow_nan=False)


def test_pivots_give_the_exact_intervals_of_a_balanced_gaussian_study():
    data = ag.simulate(subjects=20, replicates=3, var_interaction=1, var_subject=30, seed=1)
    fitted = fit(data, calibration="shift", variance="constant")
    table = fitted.parameters(n_boot=2**15).table.set_index("measure")
    squares = data.query("method == 'A'").groupby("subject").y.var().sum() * 2
    found = table.loc["var_residual[A]", ["lower", "upper"]].astype(float)
    np.testing.assert_allclose(found, squares / chi2.ppf([0.975, 0.025], 40), rtol=0.015)
    differences = data.groupby(["subject", "method"]).y.mean().unstack().eval("B - A")
    half = (table.upper.beta0 - table.lower.beta0) / 2
    assert half == pytest.approx(2.093 * differences.sem(), rel=0.015)


@pytest.mark.parametrize(
    "options",
    [{}, {"variance": "constant_plus_power"}, {"approximation": "laplace"}],
    ids=["power", "floor", "laplace"],
)
def test_interval_methods_agree_in_a_large_study(options):
    fitted = fit(set_one(1, var_subject=1500).simulate(400, 2), **options)
    keywords = {"at": [140, 230], "measures": ["ccc", "tdi"], "seed": 1, "n_boot": 150}
    delta = fitted.agreement(interval="delta", **keywords).table
    for interval in ["auto", "sandwich", *([] if options else ["bootstrap"])]:
        result = fitted.agreement(interval=interval, **keywords)
        assert result.n_failed == 0
        np.testing.assert_allclose(result.table.se, delta.se, rtol=0.2)
        assert np.all(np.abs(result.table.upper - delta.upper) < 0.7 * delta.se)


def test_the_sandwich_widens_for_skewed_true_values():
    fitted = fit(set_one(1, skewed=True, var_subject=1e4).simulate(3000, 1))
    se = [
        row(fitted.parameters(interval=i), "model", "var_subject").se for i in ("delta", "sandwich")
    ]
    kurtosis = pd.Series(fitted.residuals().magnitude).kurt()
    assert se[1] / se[0] == pytest.approx(np.sqrt(1 + kurtosis / 2), rel=0.05)
    assert any("skewed" in note for note in fitted.notes)


def test_simulated_studies_follow_the_fit():
    fitted = fit_curve("quadratic", 3000, scale_interaction=True)
    table = fit(
        fitted.simulate(seed=1), calibration="quadratic", scale_interaction=True
    ).parameters(interval="delta", confidence=0.999)
    assert np.all(np.abs(table.table.estimate - fitted.params.to_numpy()) < 4 * table.table.se)
    assert kstest(fitted.residuals().standardized[::4], norm.cdf).pvalue > 0.01


@pytest.mark.parametrize("approximation", ["linearized", "quadrature"])
def test_own_functions_reproduce_the_built_in_ones(cholesterol, approximation):
    data = cholesterol.query("replicate < 4 and subject < 40")
    built_in = fit(data, variance=("power", "exponential"), approximation=approximation)
    own = fit(
        data,
        calibration=lambda b, beta0, beta1: beta0 + beta1 * b,
        variance={
            "ektachem": lambda b, delta=0: np.exp(delta * b),
            "cobas": lambda b, delta: np.abs(b) ** delta,
        },
        approximation=approximation,
    )
    pd.testing.assert_series_equal(own.params, built_in.params, rtol=1e-4)
    # Pivots carry the error of their 4,096 draws.
    for interval, error in {"delta": 1e-4, "auto": 0.02}.items():
        found, expected = (numbers(f.agreement(interval=interval)) for f in (own, built_in))
        np.testing.assert_allclose(found, expected, rtol=error, atol=1e-12)
    tests = own.test_homoscedasticity(n_boot=0), built_in.test_homoscedasticity()
    assert tests[0].statistic == pytest.approx(tests[1].statistic, abs=1e-5)


def test_functions_without_parameters(cholesterol, cholesterol_fit):
    fitted = fit(cholesterol, calibration=lambda b: 1.03 * b, variance=np.abs)
    assert list(fitted.params.index[:3]) == ["mean", "var_subject", "var_interaction"]
    cells = cholesterol.query("method == 'cobas'").groupby("subject").y
    cv = (cells.var() / cells.mean() ** 2).mean()
    assert fitted.params["var_residual[cobas]"] == pytest.approx(cv, rel=0.01)
    assert row(fitted.similarity(at=100), "raw", "bias").estimate == pytest.approx(3)
    with pytest.raises(ag.DataError, match="no special case"):
        fitted.test_homoscedasticity()


@pytest.mark.parametrize("unit", [1e-9, 1e12])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"calibration": "quadratic", "variance": "constant_plus_power"},
        {"variance": "exponential", "approximation": "quadrature"},
    ],
)
def test_results_do_not_depend_on_unit_order_or_labels(unit, options):
    sds = (lambda b: 1 + (b / 150) ** 2,) * 2
    data = Truth(CURVES["shift"], sds).simulate(40, 4, 4)
    other = data.assign(y=data.y * unit, subject=-data.subject).sample(frac=1, random_state=1)
    other["method"] = other.method.map({"A": "z", "B": "a"})
    first, second = fit(data, **options), fit(other, reference="z", **options)
    assert second.loglik == pytest.approx(first.loglik - len(data) * np.log(unit), abs=1e-6)
    for measure, factor in {"ccc": 1, "tdi": unit}.items():
        found, expected = (numbers(f.agreement(measures=measure)) for f in (second, first))
        np.testing.assert_allclose(found / factor, expected, rtol=1e-4)


def test_a_scaled_interaction_lets_the_test_method_have_its_own_unit(cholesterol):
    millimoles = cholesterol.assign(
        y=cholesterol.y.where(cholesterol.method == "cobas", cholesterol.y / 38.67)
    )
    results = [fit(d, scale_interaction=True).agreement() for d in (cholesterol, millimoles)]
    first, second = (numbers(r)[r.table.level == "recalibrated"] for r in results)
    np.testing.assert_allclose(first, second, rtol=1e-5)
    assert any("scale_interaction=True" in note for note in fit(millimoles).notes)


def test_fits_pickle_and_workers_change_nothing():
    fitted = fit_curve("own", 30)
    copy = pickle.loads(pickle.dumps(fitted))
    keywords = {"at": 180, "interval": "bootstrap", "n_boot": 20, "seed": 1}
    result = fitted.agreement(**keywords)
    assert result.n_failed == 0
    pd.testing.assert_frame_equal(result.table, copy.agreement(**keywords).table)


def test_an_interaction_of_zero_is_noted_and_keeps_an_interval():
    fits = (fit(set_one(1, var_interaction=0).simulate(40, seed)) for seed in range(20))
    fitted = next(f for f in fits if f.params.var_interaction == 0)
    assert any("exactly zero" in note for note in fitted.notes)
    for interval in ("auto", "delta"):
        assert row(fitted.parameters(interval=interval), "model", "var_interaction").upper > 0


def test_homoscedasticity_compares_the_two_fits(cholesterol, cholesterol_fit):
    test, simple = cholesterol_fit.test_homoscedasticity(), fit(cholesterol, variance="constant")
    assert test.statistic == pytest.approx(2 * (cholesterol_fit.loglik - simple.loglik))
    assert (test.df, test.p_bootstrap) == (2, None)
    assert test.p_value == pytest.approx(chi2.sf(test.statistic, 2))
    assert fit(cholesterol, variance=("constant", "power")).test_homoscedasticity().df == 1
    with pytest.raises(ag.DataError, match="nothing to test"):
        simple.test_homoscedasticity()


def test_bootstrap_statistics_are_chi_square_only_where_they_should_be():
    data = set_one(0, var_subject=1500).simulate(80, 1, 3)
    test = fit(data).test_homoscedasticity(n_boot=300, seed=1)
    assert test.n_failed == 0
    assert kstest(test.draws.statistic, chi2(2).cdf).pvalue > 0.01
    irregular = fit(data, variance=("constant", "constant_plus_power"))
    test = irregular.test_homoscedasticity(n_boot=60, seed=1)
    assert test.n_failed == 0
    assert test.draws.statistic.mean() < 1.5 < test.df


@pytest.mark.parametrize("name", CURVES)
def test_recalibrate_inverts_the_calibration(name):
    fitted, b = fit_curve(name), np.array([120.0, 185.0, 240.0])
    bias = fitted.similarity(at=b, interval="none").table.query("level == 'raw'").estimate[::3]
    np.testing.assert_allclose(fitted.recalibrate(b + bias.to_numpy()), b, rtol=1e-12)
    np.testing.assert_allclose(fitted.recalibrate(CURVES[name](b)), b, rtol=0.02)


def test_recalibrate_keeps_the_form_of_its_input(cholesterol_fit):
    p = cholesterol_fit.params
    values = pd.Series([100, None, 200], index=list("abc"), name="y", dtype="Int64")
    expected = (values.astype(float) - p.beta0) / p.beta1
    pd.testing.assert_series_equal(cholesterol_fit.recalibrate(values), expected)
    assert isinstance(cholesterol_fit.recalibrate(100), float)
    assert cholesterol_fit.recalibrate([[100, 200]]).shape == (1, 2)
    assert cholesterol_fit.recalibrate([]).shape == (0,)
    with pytest.warns(ag.AgreementWarning, match="extrapolated for 1 value"):
        assert cholesterol_fit.recalibrate(1e4) == pytest.approx((1e4 - p.beta0) / p.beta1)
    for bad in ("100", [1, np.inf], [True], {"a": 1}):
        with pytest.raises(ag.DataError, match="values must be"):
            cholesterol_fit.recalibrate(bad)


def test_recalibrate_refuses_what_has_no_single_answer():
    with pytest.raises(ag.DataError, match="No true value gives the reading -5"):
        fit_curve("exponential").recalibrate(-5)
    hook = Truth(lambda b: 300 - (b - 200) ** 2 / 100, SDS).simulate(60, 1)
    with pytest.warns(ag.AgreementWarning, match="cannot be told from zero"):
        fitted = fit(hook, calibration="quadratic")
    with pytest.raises(ag.DataError, match="turns"):
        fitted.recalibrate(280)


def test_a_large_study_recovers_the_truth():
    truth = linear_power((10, 1.2), (-9, -8), (1, 1), var_subject=1000)
    table = fit(truth.simulate(20_000, 1)).parameters().table
    true = [10, 1.2, 185, 1000, np.exp(3), np.exp(-9), np.exp(-8), 1, 1]
    assert np.all(np.abs(table.estimate - true) < 3.5 * table.se)
