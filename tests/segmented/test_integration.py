"""Densities, conditional moments and measures at fixed parameters, against integration."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from agreeglmm.data.study import make_study
from agreeglmm.models.segmented import likelihood
from agreeglmm.models.segmented.fit import SegmentedFit
from agreeglmm.models.segmented.model import SegmentedModel
from tests.support import COLUMNS, row
from validation.segmented_truth import DIGOXIN, Truth, long_table, panels

TRUTHS = {
    "digoxin": DIGOXIN,
    "near 1000, error SD 0.01": Truth(1000, 300, 0.7, 0.3, 995, 400, 1e-4, 1e-4),
    "unequal and noisy": Truth(5, 1, 1.4, -0.9, 5.5, 1, 0.5, 0.1),
    "a valley": Truth(0, 0, -2, 4, 0.2, 1, 0.2, 0.01),
    "a flat segment": Truth(0, 0, 0, 1, -0.5, 1, 0.01, 0.04),
}


def fit_at(truth, first, second):
    """A fit of these readings whose estimates are set to the truth."""
    model = SegmentedModel(make_study(long_table(first, second), **COLUMNS), equal_variances=False)
    (x, y), scale, error = model.centre, model.scale, truth.var_first + truth.var_second
    theta = [
        (truth.mean - x) / scale,
        np.log(truth.var_subject / scale**2),
        (truth.line(truth.changepoint) - y) / scale,
        truth.slope,
        truth.slope + truth.slope_change,
        np.log(error / scale**2),
        (truth.changepoint - x) / scale,
        truth.var_second / error,
    ]
    return SegmentedFit(model, np.array(theta), np.nan, True, ())


def sums_at(fit, shift=0):
    theta = np.atleast_2d(fit._theta + shift)
    table = likelihood.expectations(theta, fit._model.problem.pairs, np.zeros(len(theta), int))
    return likelihood.Sums.of(table)


def awkward_readings(truth):
    """Typical pairs, pairs around the changepoint, and outliers on either side of the line."""
    first, second = truth.readings(6, seed=1)
    sd, sd_2 = np.sqrt([truth.var_first, truth.var_second])
    near = truth.changepoint + sd * np.array([0, -1, 1, 0.3, -0.3, 4, -4])
    off = sd_2 * np.array([0, 1, 1, 12, -12, -9, 9])
    return np.append(first, near), np.append(second, truth.line(near) + off)


def integrate(truth, x, y):
    """The log density of a pair, and true values with their weights given the pair."""
    edges = x + np.sqrt(truth.var_first) * np.linspace(-30, 30, 601)
    if edges[0] < truth.changepoint < edges[-1]:
        edges = np.sort(np.append(edges, truth.changepoint))
    true, weight = panels(edges)
    log = norm.logpdf(true, truth.mean, truth.var_subject**0.5)
    log += norm.logpdf(x, true, truth.var_first**0.5)
    log += norm.logpdf(y, truth.line(true), truth.var_second**0.5)
    weight = weight * np.exp(log - log.max())
    return log.max() + np.log(weight.sum()), true, weight / weight.sum()


def test_reference_values():
    fit = fit_at(DIGOXIN, np.array([-0.7, 0, 1, 2, 3]), np.array([-0.6, 0, 1, 2, 3]))
    density = fit._model._posterior(fit._theta).log_density[0, 0] - 2 * np.log(fit._model.scale)
    assert density == approx(-0.0284618568, abs=1e-10)
    agreement, similarity = fit.agreement(interval="none"), fit.similarity(interval="none")
    for level, intercept, slope, ccc, tdi in [
        ("left", -0.292, 0.461, 0.475132, 0.834300),
        ("right", 0.04736, 0.941, 0.986269, 0.220016),
    ]:
        assert row(similarity, level, "intercept").estimate == approx(intercept, abs=1e-12)
        assert row(similarity, level, "slope").estimate == approx(slope, abs=1e-12)
        assert row(agreement, level, "ccc").estimate == approx(ccc, abs=5e-7)
        assert row(agreement, level, "tdi").estimate == approx(tdi, abs=5e-7)


@pytest.mark.parametrize("truth", TRUTHS.values(), ids=TRUTHS)
def test_density_and_conditional_moments(truth):
    first, second = awkward_readings(truth)
    fit = fit_at(truth, first, second)
    scale, predicted = fit._model.scale, fit.true_values()
    density = fit._model._posterior(fit._theta).log_density[0] - 2 * np.log(scale)
    fitted = fit.residuals().fitted.to_numpy().reshape(-1, 2)
    totals = {}
    for i, (x, y) in enumerate(zip(first, second, strict=True)):
        log, true, weight = integrate(truth, x, y)
        mean = weight @ true
        assert density[i] == approx(log, abs=1e-8)
        assert truth.loglik(first[[i]], second[[i]]) == approx(log, abs=1e-8)
        assert predicted.true_value[i] == approx(mean, abs=1e-9)
        assert predicted.sd[i] == approx(np.sqrt(weight @ (true - mean) ** 2), rel=1e-8)
        assert predicted.p_right[i] == approx(weight @ (true > truth.changepoint), abs=1e-8)
        assert fitted[i] == approx([mean, weight @ truth.line(true)], abs=1e-9)

        u, error = (true - truth.changepoint) / scale, (y - truth.line(true)) / scale
        sides, centred = np.array([u < 0, u > 0]) * weight, (true - truth.mean) / scale
        terms = {
            "subject": weight @ centred,
            "subject_squares": weight @ centred**2,
            "first_squares": weight @ ((x - true) / scale) ** 2,
            "count": sides.sum(axis=1),
            "u": sides @ u,
            "u_squares": sides @ u**2,
            "error": sides @ error,
            "error_u": sides @ (error * u),
            "error_squares": sides @ error**2,
        }
        totals = {name: totals.get(name, 0) + value for name, value in terms.items()}
    sums = sums_at(fit)
    for name, total in totals.items():
        assert getattr(sums, name)[..., 0] == approx(total, rel=1e-8, abs=1e-13), name


@pytest.mark.parametrize("truth", TRUTHS.values(), ids=TRUTHS)
def test_gradient(truth):
    fit = fit_at(truth, *awkward_readings(truth))
    step = 1e-7 * np.eye(8)
    numerical = (sums_at(fit, step).loglik - sums_at(fit, -step).loglik) / 2e-7
    exact = likelihood.gradient(fit._theta[None], sums_at(fit), fit._model.n)[0]
    assert exact == approx(numerical, rel=1e-5, abs=1e-4)


def test_large_studies_are_summed_in_blocks():
    first, second = DIGOXIN.readings(13_000, seed=1)
    fit = fit_at(DIGOXIN, first, second)
    loglik = sums_at(fit).loglik[0] - 2 * len(first) * np.log(fit._model.scale)
    assert loglik == approx(DIGOXIN.loglik(first, second), rel=1e-12)


POPULATIONS = TRUTHS | {
    "near 1000, error SD 0.01": Truth(1000, 10, 0.99, 0.01, 995, 400, 1e-4, 1e-4),
    "changepoint at the mean, slope one": Truth(0, 0, 1, -0.25, 0, 1, 0.01, 0.01),
    "a rare left segment": replace(DIGOXIN, changepoint=-7),
    "a rare right segment": replace(DIGOXIN, changepoint=12, slope_change=3),
    "an empty segment": replace(DIGOXIN, var_subject=1e-4, slope=30),
}


@pytest.mark.parametrize("truth", POPULATIONS.values(), ids=POPULATIONS)
def test_measures(truth):
    fit = fit_at(truth, *truth.readings(20, seed=1))
    margin = 2 * np.sqrt(truth.var_first + truth.var_second)
    agreement = fit.agreement(margin=margin, coverage=0.85, interval="none")
    similarity, limits = fit.similarity(interval="none"), fit.limits(interval="none")
    for level in "left", "right", "overall":
        if level == "overall" and truth.var_subject < 0.01:
            continue  # the integration's panels are too wide for so narrow a peak
        for name, value in truth.measures(level, 0.85).items():
            result = similarity if name in ("bias", "intercept", "slope") else agreement
            assert row(result, level, name).estimate == approx(value, rel=1e-8, abs=1e-9), name
        inside = truth.below(level, margin) - truth.below(level, -margin)
        assert row(agreement, level, "cp").estimate == approx(inside, abs=1e-8)
        for name, share in ("limit_lower", 0.025), ("limit_upper", 0.975):
            assert truth.below(level, row(limits, level, name).estimate) == approx(share, abs=1e-8)
        ratio = row(similarity, level, "precision_ratio").estimate
        assert ratio == approx(truth.var_first / truth.var_second)


def test_predictions_and_residuals_in_a_large_study():
    truth = TRUTHS["unequal and noisy"]
    first, second = truth.readings(40_000, seed=2)
    true = truth.mean + np.random.default_rng(2).standard_normal((3, 40_000))[0]
    fit = fit_at(truth, first, second)
    predicted = fit.true_values()
    design = np.column_stack([np.ones_like(first), first, second])
    linear = design @ np.linalg.lstsq(design, true, rcond=None)[0]
    assert np.std(predicted.linear_prediction - linear) < 0.01
    assert np.var(predicted.true_value - true) == approx(np.mean(predicted.sd**2), rel=0.03)
    assert np.var(predicted.true_value - true) < np.var(linear - true)
    for _, part in fit.residuals().groupby("rater"):
        assert part.standardized.std() == approx(1, abs=0.1)


def test_simulated_readings_have_the_model_s_moments():
    truth = TRUTHS["unequal and noisy"]
    first, second = truth.readings(50_000, seed=3)
    simulated = fit_at(truth, first, second).simulate(seed=1).y.to_numpy().reshape(-1, 2).T
    assert simulated.mean(axis=1) == approx([first.mean(), second.mean()], abs=0.03)
    assert np.cov(simulated) == approx(np.cov(first, second), abs=0.04)
