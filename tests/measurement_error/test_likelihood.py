"""Densities against dense algebra and numerical integration, from the reported parameters alone."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal, norm

import agreeglmm as ag
from agreeglmm.models.measurement_error.likelihood import Likelihood
from tests.support import COLUMNS
from validation.measurement_error_truth import Truth, linear_power, set_one

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")

CALIBRATIONS = {
    "shift": lambda b, p: p["beta0"] + b,
    "linear": lambda b, p: p["beta0"] + p["beta1"] * b,
    "quadratic": lambda b, p: p["beta0"] + p["beta1"] * b + p["beta2"] * b**2,
    "exponential": lambda b, p: p["beta0"] * np.exp(-p["beta1"] * b),
    "own": lambda b, p: p["top"] * b / (p["half"] + b),
}
VARIANCES = {
    "constant": lambda b, p, j: 1,
    "power": lambda b, p, j: abs(b) ** p[f"delta[{j}]"],
    "constant_plus_power": lambda b, p, j: p[f"delta0[{j}]"] + abs(b) ** p[f"delta1[{j}]"],
    "exponential": lambda b, p, j: np.exp(p[f"delta[{j}]"] * b),
    "own": lambda b, p, j: 1 + (p[f"rise[{j}]"] * b) ** 2,
}
OWN = {
    "calibration": lambda b, top=900.0, half=700.0: top * b / (half + b),
    "variance": lambda b, rise=0.01: 1 + (rise * b) ** 2,
}
CURVES = {
    "exponential": lambda b: 80 * np.exp(0.005 * b),
    "own": lambda b: 800 * b / (500 + b),
    "quadratic": lambda b: 5 + 0.9 * b + 8e-4 * b**2,
}
CASES = [
    ("shift", "exponential", False),
    ("linear", "power", False),
    ("linear", "constant", True),
    ("quadratic", "constant_plus_power", True),
    ("exponential", "power", True),
    ("own", "own", True),
]
SIZES = np.array([[3, 2], [2, 4], [1, 3], [3, 1], [4, 3], [3, 3], [2, 2]] * 2 + [[2, 0], [0, 2]])


def study(calibration):
    sds = (lambda b: 1 + (b / 130) ** 2,) * 2
    return Truth(CURVES.get(calibration, lambda b: b + 5), sds).simulate(len(SIZES), 3, SIZES)


def fit(data, calibration, variance, scaled, **options):
    chosen = {"calibration": calibration, "variance": variance}
    chosen = {role: OWN[role] if name == "own" else name for role, name in chosen.items()}
    return ag.fit_measurement_error(data, **COLUMNS, **chosen, scale_interaction=scaled, **options)


def given_true_value(rows, b, p, calibration, variance, scaled):
    """The mean and covariance of one subject's readings, and their slopes in b."""
    test = (rows["method"] == "B") * 1.0
    slope = np.imag(CALIBRATIONS[calibration](b + 1e-30j, p)) / 1e-30
    errors = [p[f"var_residual[{j}]"] * VARIANCES[variance](b, p, j) ** 2 for j in rows["method"]]
    effects = np.column_stack([1 - test, test * (slope if scaled else 1)])
    covariance = p["var_interaction"] * effects @ effects.T + np.diag(errors)
    mean = np.where(test, CALIBRATIONS[calibration](b, p), b)
    return mean, covariance, np.where(test, slope, 1)


def log_joint(b, rows, p, case):
    mean, covariance, _ = given_true_value(rows, b, p, *case)
    residual, variance = rows["y"] - mean, p["var_subject"]
    squares = residual @ np.linalg.solve(covariance, residual) + (b - p["mean"]) ** 2 / variance
    log_det = np.linalg.slogdet(2 * np.pi * covariance)[1] + np.log(2 * np.pi * variance)
    return -(squares + log_det) / 2


def subjects(fitted, data):
    """Each subject's rows, with its magnitude."""
    magnitudes = fitted.residuals().groupby("subject").magnitude.first()
    for name, rows in data.groupby("subject"):
        yield {key: rows[key].to_numpy() for key in ("method", "y")}, magnitudes[name]


def integrated_loglik(fitted, data, case, reach):
    total, p = 0, fitted.params.to_dict()
    for rows, b in subjects(fitted, data):
        top = log_joint(b, rows, p, case)
        area = quad(
            lambda x, rows=rows, top=top: np.exp(log_joint(x, rows, p, case) - top),
            b - reach,
            b + reach,
            points=[b, *([0] if abs(b) < reach else [])],
            epsabs=0,
            epsrel=1e-10,
            limit=200,
        )
        total += top + np.log(area[0])
    return total


@pytest.mark.parametrize("case", CASES, ids=str)
def test_linearized_likelihood_and_predictions_equal_dense_algebra(case):
    data = study(case[0])
    fitted = fit(data, *case)
    p, total, predicted, standardized, true_values = fitted.params.to_dict(), 0, [], [], []
    for rows, b in subjects(fitted, data):
        if "A" in rows["method"]:
            assert b == pytest.approx(rows["y"][rows["method"] == "A"].mean())
        mean, covariance, slopes = given_true_value(rows, b, p, *case)
        mean = mean + slopes * (p["mean"] - b)
        covariance += p["var_subject"] * np.outer(slopes, slopes)
        total += multivariate_normal.logpdf(rows["y"], mean, covariance)
        errors = np.diag(given_true_value(rows, b, p | {"var_interaction": 0}, *case)[1])
        precision = np.linalg.inv(covariance)
        solved = precision @ (rows["y"] - mean)
        predicted += [*(rows["y"] - errors * solved)]
        standardized += [*(solved / np.sqrt(np.diag(precision)))]
        true_values += [p["mean"] + p["var_subject"] * slopes @ solved] * len(mean)
    assert fitted.converged
    assert fitted.loglik == pytest.approx(total, abs=1e-8)
    residuals = fitted.residuals()
    np.testing.assert_allclose(residuals.fitted, predicted, rtol=1e-9)
    np.testing.assert_allclose(residuals.standardized, standardized, atol=1e-7)
    np.testing.assert_allclose(residuals.true_value, true_values, rtol=1e-9)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_quadrature_equals_numerical_integration(case):
    data = study(case[0])
    fitted = fit(data, *case, approximation="quadrature", quadrature=41)
    assert fitted.converged
    assert fitted.loglik == pytest.approx(integrated_loglik(fitted, data, case, 90), abs=1e-8)


def test_quadrature_holds_for_readings_near_1000_with_an_error_sd_of_a_hundredth():
    sds = (lambda b: 0.01 * np.exp(0.02 * (b - 1000)),) * 2
    truth = Truth(lambda b: 1.01 * b, sds, mean=1000, var_subject=400, var_interaction=1e-4)
    data, case = truth.simulate(12, 1, 3), ("linear", "exponential", False)
    fitted = fit(data, *case, approximation="quadrature")
    assert fitted.converged
    assert fitted.loglik == pytest.approx(integrated_loglik(fitted, data, case, 0.3), abs=1e-8)


def test_quadrature_follows_both_peaks_of_a_subject_near_zero():
    data, case = set_one(1, mean=60, var_subject=900).simulate(16, 5), ("linear", "power", False)
    assert data.y.abs().min() < 10
    exact = fit(data, *case, approximation="quadrature", quadrature=41)
    assert exact.converged
    assert exact.loglik == pytest.approx(integrated_loglik(exact, data, case, 60), abs=1e-7)
    automatic = fit(data, *case, approximation="quadrature")
    assert automatic.loglik == pytest.approx(exact.loglik, abs=1e-5)


@pytest.mark.parametrize("case", CASES[1::2], ids=str)
def test_laplace_equals_its_definition(case):
    data = study(case[0])
    fitted = fit(data, *case, approximation="laplace")
    p, total = fitted.params.to_dict(), 0
    for rows, b in subjects(fitted, data):
        mode = minimize_scalar(lambda x, r=rows: -log_joint(x, r, p, case), (b - 1, b + 1)).x
        left, top, right = (log_joint(mode + h, rows, p, case) for h in (-0.01, 0, 0.01))
        total += top - norm.logpdf(0, scale=0.01 / np.sqrt(2 * top - left - right))
    assert fitted.converged
    assert fitted.loglik == pytest.approx(total, abs=1e-5)


@pytest.mark.parametrize("nodes", [0, 1, 3])
@pytest.mark.parametrize("case", CASES, ids=str)
def test_gradients_equal_differences_of_the_likelihood(case, nodes):
    fitted = fit(study(case[0]), *case)
    model = fitted._model
    likelihood = Likelihood(model.structure, nodes)
    sd = np.diag(likelihood.information(model.cells, fitted._theta[None])[0]) ** -0.5
    theta = np.clip(fitted._theta + 0.3 * sd, *model.structure.bounds())
    points = np.vstack([theta, theta + np.diag(1e-3 * sd), theta - np.diag(1e-3 * sd)])
    values, gradients, _ = likelihood.evaluate(model.cells.take([0] * len(points)), points)
    above, below = np.split(values[1:], 2)
    np.testing.assert_allclose(
        gradients[0] * sd, (above - below) / 2e-3, atol=2e-4 if "own" in case else 2e-5
    )


def test_quadrature_is_consistent_where_the_reference_is_a_poor_proxy():
    truth = linear_power((0, 1), (-3.8, -3.8), (1, 1), var_subject=900, var_interaction=100)
    data = truth.simulate(2500, 1)
    table = fit(data, "linear", "power", False, approximation="quadrature", quadrature=9)
    table = table.parameters(interval="delta", confidence=0.999).table.set_index("measure")
    for name, true in {"beta1": 1, "delta[A]": 1, "delta[B]": 1, "var_interaction": 100}.items():
        assert table.lower[name] < true < table.upper[name]
    linearized = fit(data, "linear", "power", False)
    assert linearized.params["delta[B]"] < table.lower["delta[B]"]
    assert any("poor stand-ins" in note for note in linearized.notes)
