"""Estimates and intervals against R, published formulas and brute force."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import logit

import agreeglmm as ag
from tests.paired.pairs import fit_pairs, normal_pairs
from tests.support import COLUMNS, need_r, row, shared_data

REFERENCE = Path(__file__).parent / "reference"
CASES = json.loads((REFERENCE / "paired.json").read_text())["cases"]
cases = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def interval(result, measure, level="total"):
    return row(result, level, measure)[["estimate", "lower", "upper"]].to_numpy(float)


@pytest.mark.long
def test_recorded_values_are_those_of_r():
    need_r("epiR", "jsonlite")
    run = subprocess.run(["Rscript", "paired.R"], cwd=REFERENCE, capture_output=True, check=True)
    for name, case in json.loads(run.stdout)["cases"].items():
        for key, values in case.items():
            np.testing.assert_allclose(values, CASES[name][key], rtol=1e-9)


@cases
def test_lins_measures_equal_epi_ccc(case):
    result = fit_pairs(case["x"], case["y"]).agreement(interval="delta")
    np.testing.assert_allclose(interval(result, "ccc"), case["ccc"], atol=1e-8)
    np.testing.assert_allclose(interval(result, "precision"), case["precision"], atol=1e-8)
    assert row(result, "total", "accuracy").estimate == pytest.approx(case["accuracy"], rel=1e-12)


@cases
def test_lins_other_variances(case):
    x, y = np.array(case["x"]), np.array(case["y"])
    n, bias, sd, msd = len(x), np.mean(y - x), np.std(y - x), np.mean((y - x) ** 2)
    result = fit_pairs(x, y).agreement(interval="delta", margin=2 * sd, sides=1)
    z = stats.norm.ppf(0.95)

    upper = msd * np.exp(z * np.sqrt(2 * (1 - bias**4 / msd**2) / (n - 2)))
    np.testing.assert_allclose(interval(result, "msd"), [msd, 0, upper], rtol=1e-7)

    r, u2, w = np.corrcoef(x, y)[0, 1], bias**2 / (x.std() * y.std()), y.std() / x.std()
    c = 2 / (w + 1 / w + u2)
    variance = (
        c**2 * u2 * (w + 1 / w - 2 * r)
        + c**2 * (w**2 + w**-2 + 2 * r**2) / 2
        + (1 + r**2) * (c * u2 - 1)
    ) / ((n - 2) * (1 - c) ** 2)
    found = logit(row(result, "total", "accuracy").lower)
    assert found == pytest.approx(logit(c) - z * np.sqrt(variance), abs=1e-5)

    ends = np.array([2 * sd + bias, 2 * sd - bias]) / sd
    cp, height = stats.norm.cdf(ends).sum() - 1, stats.norm.pdf(ends)
    variance = ((ends @ height) ** 2 / 2 + np.diff(height)[0] ** 2) / (n - 3) / (cp * (1 - cp)) ** 2
    expected = [logit(cp), logit(cp) - z * np.sqrt(variance)]
    np.testing.assert_allclose(logit(interval(result, "cp")[:2]), expected, atol=1e-6)

    tdi = stats.foldnorm.ppf(0.9, abs(bias) / sd, scale=sd)
    assert row(result, "total", "tdi").estimate == pytest.approx(tdi, rel=1e-8)


@cases
def test_limits_have_exact_intervals(case):
    fit = fit_pairs(case["x"], case["y"])
    exact, pivots = fit.limits(), fit.limits(interval="pivot", n_boot=2**15)
    assert exact.interval == "exact"
    assert "n - 1" in exact.to_dict()["model"]
    for measure in ("bias", "limit_lower", "limit_upper"):
        np.testing.assert_allclose(interval(exact, measure), case[measure], rtol=1e-8)
        width = np.ptp(case[measure])
        np.testing.assert_allclose(interval(pivots, measure), case[measure], atol=0.01 * width)
    np.testing.assert_allclose(interval(fit.similarity(), "bias"), case["bias"], rtol=1e-9)


@cases
def test_delta_limits_have_bland_and_altmans_standard_error(case):
    n, z = len(case["x"]), stats.norm.ppf(0.975)
    result = fit_pairs(case["x"], case["y"]).limits(interval="delta")
    se = case["sd_difference"] * np.sqrt(1 / n + z**2 / (2 * (n - 1)))
    assert row(result, "total", "limit_upper").se == pytest.approx(se, rel=1e-6)


def test_exact_limits_of_a_huge_study_reach_the_normal_approximation():
    fit = fit_pairs(*normal_pairs(300_000, 1))
    exact, delta = fit.limits().table, fit.limits(interval="delta").table
    for side in ("lower", "upper"):
        np.testing.assert_allclose(exact[side], delta[side], atol=0.01 * delta.se.min())


@cases
def test_deming_line_with_equal_errors_is_the_principal_axis(case):
    result = fit_pairs(case["x"], case["y"]).similarity()
    assert row(result, "total", "slope").estimate == pytest.approx(case["slope"], rel=1e-10)
    intercept = np.mean(case["y"]) - case["slope"] * np.mean(case["x"])
    assert row(result, "total", "intercept").estimate == pytest.approx(intercept, rel=1e-9)


@pytest.mark.parametrize("ratio", [0.1, 1, 4])
def test_deming_line_by_brute_force(ratio):
    x, y = normal_pairs(20, 2)
    fit = fit_pairs(x, y, variance_ratio=ratio)

    def errors(p):
        return np.concatenate([x - p[2:], np.sqrt(ratio) * (y - p[0] - p[1] * p[2:])])

    best = optimize.least_squares(errors, [0, 1, *x], xtol=1e-14, ftol=1e-14).x
    np.testing.assert_allclose(fit.params[["intercept", "slope"]], best[:2], atol=1e-5)
    fitted = np.concatenate([best[2:], best[0] + best[1] * best[2:]])
    residuals = fit.residuals()
    np.testing.assert_allclose(residuals.fitted, fitted, atol=1e-5)
    assert residuals.standardized.std(ddof=0) == pytest.approx(1)
    assert np.all(residuals.standardized * residuals.residual > 0)

    p = fit.params
    implied = p.var_subject * np.outer([1, p.slope], [1, p.slope]) + np.diag(p.iloc[-2:])
    np.testing.assert_allclose(implied, np.cov(x, y, ddof=0), rtol=1e-10)
    assert p["var_residual[A]"] / p["var_residual[B]"] == pytest.approx(ratio)

    # At each bound, the line's residuals are just significantly correlated with position on it.
    for slope in interval(fit.similarity(confidence=0.9), "slope")[1:]:
        test = stats.pearsonr(y - slope * x, x + ratio * slope * y)
        assert test.pvalue == pytest.approx(0.1, rel=1e-8)


def test_extreme_variance_ratios_give_the_two_regressions():
    x, y = normal_pairs(30, 3)
    slopes = [fit_pairs(x, y, variance_ratio=r).params.slope for r in (1e-12, 1e12)]
    np.testing.assert_allclose(slopes, [np.polyfit(x, y, 1)[0], 1 / np.polyfit(y, x, 1)[0]])


def test_loglik_is_bivariate_normal():
    x, y = normal_pairs(15, 4)
    normal = stats.multivariate_normal([x.mean(), y.mean()], np.cov(x, y, ddof=0))
    assert fit_pairs(x, y).loglik == pytest.approx(normal.logpdf(np.column_stack([x, y])).sum())


def test_bias_correction_gives_the_intraclass_correlation():
    pairs = np.column_stack(normal_pairs(14, 5))
    n, rows, columns = len(pairs), pairs.mean(axis=1), pairs.mean(axis=0)
    between, raters = 2 * rows.var(ddof=1), n * columns.var(ddof=1)
    error = np.square(pairs - rows[:, None] - columns + pairs.mean()).sum() / (n - 1)
    icc = (between - error) / (between + error + 2 * (raters - error) / n)
    result = fit_pairs(*pairs.T).agreement(bias_correction=True)
    assert row(result, "total", "ccc").estimate == pytest.approx(icc, rel=1e-10)


def test_sandwich_is_close_to_the_jackknife_for_skewed_readings():
    rng = np.random.default_rng(6)
    x = rng.gamma(2, size=1500)
    y = 0.2 + x * rng.lognormal(0, 0.3, len(x))

    def ccc(a, b):
        return 1 - np.mean((a - b) ** 2) / (a.var() + b.var() + (a.mean() - b.mean()) ** 2)

    left_out = [ccc(np.delete(x, i), np.delete(y, i)) for i in range(len(x))]
    jackknife = np.std(left_out) * np.sqrt(len(x) - 1)
    fit = fit_pairs(x, y)
    sandwich, delta = (
        row(fit.agreement(interval=m), "total", "ccc") for m in ("sandwich", "delta")
    )
    assert sandwich.se == pytest.approx(jackknife, rel=0.03)
    assert delta.se < 0.8 * jackknife


def test_bootstrap_without_readings_equals_refitting_simulated_ones():
    fit, rng = fit_pairs(*normal_pairs(6, 7)), np.random.default_rng(8)
    model, theta = fit._model, fit._theta
    direct = model.resample(theta, rng, 20_000)[0]
    refitted = model.refit(model.simulate(theta, rng, 20_000), theta).theta
    for a, b in zip(direct.T, refitted.T, strict=True):
        assert stats.ks_2samp(a, b).pvalue > 0.001
    np.testing.assert_allclose(np.corrcoef(direct.T), np.corrcoef(refitted.T), atol=0.04)


def test_oxygen_saturation_has_the_published_estimates():
    # Rankothgedara 2018, table 4.3, column ML, whose model has the same bias, CCC and TDI.
    fit = ag.fit_paired(shared_data("oxygen_saturation"), **COLUMNS)
    found = pd.concat([fit.agreement().table, fit.similarity().table]).set_index("measure").estimate
    np.testing.assert_allclose(found[["bias", "ccc", "tdi"]], [-0.42, 0.99, 2.10], atol=0.01)
