"""The closed forms against textbook formulas on the full N x N covariance matrix."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

import agreeglmm as ag
from tests.support import COLUMNS

CASES = [
    {"reml": reml, "variances": variances, "covariates": covariates}
    for reml in (True, False)
    for variances in ("common", "rater")
    for covariates in ([], ["age", "heat", "time"])
]


@pytest.fixture(scope="module")
def data():
    # Enough subjects share the full pattern for pooling to come into play.
    data = ag.simulate(subjects=45, means=[0, 1, 0.5], var_interaction=0.5, missing=0.07, seed=4)
    rng = np.random.default_rng(4)
    return data.assign(
        age=rng.normal(size=46)[data.subject],
        heat=rng.normal(size=(46, 3))[data.subject, data.method.cat.codes],
        time=rng.normal(size=len(data)),
        y=data.y + 0.2 * rng.exponential(size=len(data)),
    ).dropna()


@pytest.fixture(scope="module", params=CASES, ids=str)
def dense(request, data):
    fit = ag.fit(data, **COLUMNS, **request.param)
    raters = pd.get_dummies(data.method).astype(float)
    x = np.column_stack([np.ones(len(data)), raters[["B", "C"]], data[request.param["covariates"]]])
    same = np.equal.outer(*[data.subject.to_numpy()] * 2) * 1.0
    slopes = {"var_subject": same}
    for name, own in raters.items():
        slopes[f"var_interaction[{name}]"] = same * np.outer(own, own)
        slopes[f"var_residual[{name}]"] = np.diag(own)
    for kind in ("var_interaction", "var_residual"):
        slopes[kind] = sum(slopes[f"{kind}[{name}]"] for name in raters)
    variances = fit.params[x.shape[1] :]
    slopes = [slopes[name] for name in variances.index]
    v = sum(value * slope for value, slope in zip(variances, slopes, strict=True))
    inverse = np.linalg.inv(v)
    beta_covariance = np.linalg.inv(x.T @ inverse @ x)
    beta = beta_covariance @ x.T @ inverse @ data.y
    projector = inverse - request.param["reml"] * inverse @ x @ beta_covariance @ x.T @ inverse
    errors = data.y.to_numpy() - x @ beta
    return SimpleNamespace(**locals(), reml=request.param["reml"])


def information(projector, slopes):
    products = [projector @ slope for slope in slopes]
    return np.array([[np.sum(a * b.T) / 2 for a in products] for b in products])


def test_likelihood_and_its_maximum(dense):
    d = dense
    deviance = np.linalg.slogdet(2 * np.pi * d.v)[1] + d.errors @ d.inverse @ d.errors
    deviance -= d.reml * np.linalg.slogdet(2 * np.pi * d.beta_covariance)[1]
    assert d.fit.loglik == pytest.approx(-deviance / 2, abs=1e-9)
    np.testing.assert_allclose(d.fit.params[: len(d.beta)], d.beta, atol=1e-8)
    u = d.inverse @ d.errors
    score = [u @ slope @ u - np.sum(d.projector * slope) for slope in d.slopes]
    np.testing.assert_allclose(score, 0, atol=1e-4)


def test_expected_information(dense):
    variances = np.linalg.inv(information(dense.projector, dense.slopes))
    expected = np.sqrt(np.diag(block_diag(dense.beta_covariance, variances)))
    np.testing.assert_allclose(dense.fit.parameters(interval="delta").table.se, expected, rtol=1e-6)


def test_sandwich_is_richardson_and_welsh(dense):
    d = dense
    u, members = d.inverse @ d.errors, pd.get_dummies(d.data.subject).to_numpy(float)
    forms = np.array([u * (slope @ u) for slope in d.slopes]) @ members
    traces = np.array([np.diag(d.inverse @ slope) for slope in d.slopes]) @ members
    middle = (forms @ forms.T - traces @ traces.T) / 4
    centred = np.linalg.eigvalsh(middle)[0] <= 0
    if centred:
        middle = (forms - traces) @ (forms - traces).T / 4
    bread = np.linalg.inv(information(d.inverse, d.slopes))
    result = d.fit.parameters(interval="sandwich")
    expected = np.sqrt(np.diag(bread @ middle @ bread))
    np.testing.assert_allclose(result.table.se[len(d.beta) :], expected, rtol=1e-6)
    assert any("centred" in note for note in result.notes) == centred


def test_residuals(dense):
    d = dense
    names = d.variances.index
    error = sum(d.variances[n] * s for n, s in zip(names, d.slopes, strict=True) if "resid" in n)
    residual = error @ d.inverse @ d.errors
    found = d.fit.residuals()
    assert found.index.equals(d.data.index)
    np.testing.assert_allclose(found.residual, residual, atol=1e-8)
    np.testing.assert_allclose(found.marginal, d.errors, atol=1e-8)
    spread = np.sqrt(np.diag(error @ d.inverse @ error))
    np.testing.assert_allclose(found.standardized, residual / spread, atol=1e-7)


def test_batched_refits_equal_single_fits(dense):
    model, theta = dense.fit._model, dense.fit._theta
    readings = model.simulate(theta, np.random.default_rng(1), 4)
    batch = model.refit(readings, theta)
    assert batch.converged.all()
    for y, loglik in zip(readings.T, batch.loglik, strict=True):
        single = ag.fit(model.study.frame.assign(y=y), **COLUMNS, **dense.request.param)
        assert loglik == pytest.approx(single.loglik, abs=1e-6)
