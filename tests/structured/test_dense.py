"""The engine against dense matrix formulas, and the measures against simulated pairs."""

import numpy as np
import pandas as pd
import pytest

import agreeglmm as ag
from agreeglmm.models.mixed.engines.blocks import layout
from tests.structured.designs import study
from tests.support import COLUMNS, row

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")


def alike(data, *columns):
    return np.prod([np.equal.outer(*[data[name].to_numpy()] * 2) for name in columns], axis=0)


def covariance(data, values):
    """Of the model with visits, serial errors and days."""
    subject, interaction, occasion, residual, day, phi = values
    lags = np.abs(np.subtract.outer(*[data.visit.to_numpy()] * 2))
    own = subject + occasion * alike(data, "visit")
    own = own + alike(data, "method") * (interaction + residual * phi**lags)
    return alike(data, "subject") * own + day * alike(data, "day")


@pytest.mark.parametrize("reml", [True, False])
def test_likelihood_standard_errors_and_residuals(reml):
    data, keywords = study("serial", 1, 12)
    rng = np.random.default_rng(2)
    data["y"] = np.linalg.cholesky(covariance(data, [2, 1, 1, 0.5, 1, 0.4])) @ rng.normal(
        size=len(data)
    )
    fit = ag.fit(data, **COLUMNS, **keywords | {"random": "day", "reml": reml})
    x = np.column_stack(
        [np.ones(len(data)), pd.get_dummies(data.method, drop_first=True), data.age]
    )
    beta, values = np.split(fit.params.to_numpy(), [x.shape[1]])
    w, errors = np.linalg.inv(covariance(data, values)), data.y.to_numpy() - x @ beta
    of_beta = np.linalg.inv(x.T @ w @ x)
    deviance = errors @ w @ errors - np.linalg.slogdet(w / (2 * np.pi))[1]
    deviance -= reml * np.linalg.slogdet(2 * np.pi * of_beta)[1]
    assert fit.loglik == pytest.approx(-deviance / 2, abs=1e-7)
    assert np.abs(x.T @ w @ errors).max() < 1e-6

    p = w - reml * w @ x @ of_beta @ x.T @ w
    steps = 1e-5 * np.eye(6)
    slopes = [
        p @ (covariance(data, values + h) - covariance(data, values - h)) / 2e-5 for h in steps
    ]
    information = np.array([[np.sum(a * b.T) / 2 for a in slopes] for b in slopes])
    se = np.sqrt(np.r_[np.diag(of_beta), np.diag(np.linalg.inv(information))])
    np.testing.assert_allclose(fit.parameters(interval="delta").table.se, se, rtol=1e-4)
    own = covariance(data, values * [0, 0, 0, 1, 0, 1])
    np.testing.assert_allclose(fit.residuals().residual, own @ w @ errors, atol=1e-6)


@pytest.mark.parametrize("name", ["linked, replicates", "lines, serial", "roy", "sites"])
def test_cutting_the_work_into_pieces_changes_nothing(name, monkeypatch):
    data, keywords = study(name, 4, 12)
    whole = ag.fit(data, **COLUMNS, **keywords)
    monkeypatch.setattr(layout, "_CHUNK", 4000)
    monkeypatch.setattr(layout, "_KEPT", 0)
    monkeypatch.setattr(layout, "_MOST_SPLIT", 1)
    assert ag.fit(data, **COLUMNS, **keywords).loglik == pytest.approx(whole.loglik, abs=1e-7)


def pair_measures(first, second):
    ccc = 2 * np.mean((first - first.mean()) * (second - second.mean()))
    ccc /= first.var() + second.var() + (first.mean() - second.mean()) ** 2
    return [np.mean((second - first) ** 2), ccc, np.quantile(np.abs(second - first), 0.9)]


@pytest.mark.parametrize("sharing", ["apart", "by replicate", "half", "by chance"])
def test_levels_with_batches_are_those_of_simulated_pairs(sharing):
    """Each level's pairs are formed in many studies, drawn by a formula of this test's own."""
    rng, n = np.random.default_rng(1), 24
    subject, rater, replicate = np.indices((n, 2, 3))
    day = {
        "apart": subject + rater,
        "by replicate": subject + replicate,
        "half": subject + rater * (subject % 2),
        "by chance": rng.integers(3, size=subject.shape),
    }[sharing] % 8

    def draw(size, mean, bias, *variances):
        shapes = [(n, 1, 1), (n, 2, 1), (n, 2, 3), (8,)]
        *own, days = (
            rng.normal(0, v**0.5, (size, *s)) for v, s in zip(variances, shapes, strict=True)
        )
        return mean + bias * rater + sum(own) + days[:, day]

    y = draw(1, 0, 0.5, 2, 0.3, 0.3, 1)[0]
    columns = {"y": y, "subject": subject, "method": rater, "day": day}
    fit = ag.fit(pd.DataFrame({k: v.ravel() for k, v in columns.items()}), **COLUMNS, random="day")
    y, result = draw(20_000, *fit.params), fit.agreement(interval="none")
    pairs = {
        "intra": (
            y - fit.params.iloc[1] * rater,
            np.roll(y, 1, axis=3) - fit.params.iloc[1] * rater,
        ),
        "inter": (y[:, :, 0].mean(axis=2), y[:, :, 1].mean(axis=2)),
        "total": (y[:, :, 0].repeat(3, axis=2), np.tile(y[:, :, 1], 3)),
    }
    for level, pair in pairs.items():
        ours = [row(result, level, measure).estimate for measure in ("msd", "ccc", "tdi")]
        assert ours == pytest.approx(pair_measures(*pair), rel=0.02), level


def test_simulated_studies_have_the_fitted_covariance():
    data, keywords = study("serial", 1, 6, 0.2)
    data["y"] += data.day % 3 + np.sin(data.visit + data.subject * data.method.map(ord))
    fit = ag.fit(data, **COLUMNS, **keywords, random="day")
    drawn = fit._model.simulate(fit._theta, np.random.default_rng(1), 40_000)
    expected = covariance(fit._model.study.frame, fit.params[-6:])
    assert abs(fit.params["serial_correlation"]) > 0.2
    np.testing.assert_allclose(np.cov(drawn), expected, atol=0.03 * expected.max())
