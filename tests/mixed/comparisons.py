"""The common check of an engine: against the slow integrator, and under Laplace against R.

Every gap is in units of log-likelihood, where estimates d standard errors apart differ by d^2 / 2.
"""

import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import agreeglmm as ag
from tests.mixed.designs import CENSORED, fitted, study
from tests.mixed.integrator import loglik
from tests.mixed.plain import Plain

# The manual lets a rule of integration move the estimates by a quarter of a standard error.
QUARTER = 0.25**2 / 2
# R's searches stop near a variance of zero, not on it. This is 0.045 of a standard error.
SEARCH = 1e-3
ROUNDING = 1e-8


@dataclass(frozen=True)
class Gap:
    check: str
    engine: str
    gap: float
    tolerance: float

    @property
    def passed(self):
        return abs(self.gap) <= self.tolerance


def gaps(kind, design, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ag.AgreementWarning)
        found = from_integrator(kind, design, seed)
        return found if kind in CENSORED else found + from_r(kind, design, seed)


def from_integrator(kind, design, seed):
    """A fit that stays with Laplace is held to the finer rule, and that to the integrator."""
    (data, keywords), default = study(kind, design, seed), fitted(kind, design, seed)
    rough = getattr(default, "quadrature", None) == 1
    fit = fitted(kind, design, seed, quadrature=15) if rough else default
    assert default.converged and fit.converged
    value, error = loglik(Plain(keywords, fit.params), data)
    if error > 0.015:
        value, error = loglik(Plain(keywords, fit.params), data, 4096)
    tolerance = ROUNDING if kind == "gaussian" else QUARTER + 4.5 * error
    found = [Gap("integrator", _engine(fit), fit.loglik - value, tolerance)]
    if rough:
        # The choice rests on one Newton step, so it may misjudge the distance by half of itself.
        lost = fit.loglik - fit._model.engine.loglik(default._theta)
        found.append(Gap("Laplace was enough", _engine(default), lost, 1.5**2 * QUARTER))
    return found


def from_r(kind, design, seed):
    """The formula is compared at R's estimates, apart from either search. Then the maxima are."""
    fit = fitted(kind, design, seed, **({} if kind == "gaussian" else {"quadrature": 1}))
    theirs = recorded().loc[kind, design, seed].dropna()
    total = study(kind, design, seed)[0].y.sum()
    assert np.isclose(theirs.pop("total"), total, rtol=1e-7), "R was given other readings"
    maximum = theirs.pop("loglik")
    assert fit.converged and set(theirs.index) == set(fit.params.index)
    at_theirs = fit._model.engine.loglik(_theta(fit, theirs[fit.params.index]))
    return [
        Gap("formula in R", _engine(fit), at_theirs - maximum, SEARCH),
        Gap("maximum in R", _engine(fit), fit.loglik - maximum, SEARCH),
    ]


@cache
def recorded():
    path = Path(__file__).parent / "reference" / "fits.csv"
    return pd.read_csv(path, index_col=["kind", "design", "seed"])


def _theta(fit, params):
    """The engine's own parameters that are reported as these, by Newton's method."""
    theta, named = fit._theta.copy(), fit._model.named
    for _ in range(5):
        here = named(theta)
        slopes = [(named(theta + step) - here) / 1e-6 for step in 1e-6 * np.eye(len(theta))]
        theta += np.linalg.solve(np.transpose(slopes), params - here)
        if np.allclose(named(theta), params, rtol=1e-9, atol=1e-12):
            break
    return np.maximum(theta, fit._model.bounds(len(theta))[0])


def _engine(fit):
    return type(fit._model.engine).__name__
