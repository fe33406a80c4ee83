"""Every kind of reading with occasions, batches and random raters.

True values come from four million simulated pairs of readings, which use nothing of the package.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import agreeglmm as ag
from validation.coverage import COLUMNS, Lazy, Setting

Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]

# Each design's raters and readings of a subject by a rater, and its keywords.
DESIGNS = {
    "occasions": (2, 4, {"occasion": "visit"}),
    "batches": (2, 2, {"random": "day"}),
    "random raters": (5, 2, {"raters": "random"}),
}
# Variances, as shares of the subjects'. The design's own is that of occasions, days or raters.
INTERACTION, OWN, BIAS = 0.08, {"occasions": 0.3, "batches": 0.15, "random raters": 0.1}, 0.15
DAYS = 8


def gamma(rng, eta):
    return rng.gamma(20, np.exp(eta) / 20)


def poisson(rng, eta):
    return rng.poisson(np.exp(eta)) * 1.0


def negative_binomial(rng, eta):
    return rng.poisson(rng.gamma(8, np.exp(eta) / 8)) * 1.0


def inflated(rng, eta):
    return poisson(rng, eta) * (rng.random(eta.shape) > 0.15)


def successes(trials, rng, eta):
    return rng.binomial(trials, expit(eta)) * 1.0


def grades(rng, eta):
    return 1.0 + np.searchsorted([-2.5, 0, 2.5], eta + rng.logistic(size=eta.shape))


def beta(rng, eta):
    return rng.beta(40 * expit(eta), 40 * expit(-eta))


def normal(rng, eta):
    return rng.normal(eta, 0.25)


def normal_about_exp(rng, eta):
    return rng.normal(np.exp(eta), 1.5)


@dataclass(frozen=True)
class Kind:
    draw: Draw
    centre: float
    sd: float  # of the subjects
    keywords: dict[str, object] = field(default_factory=dict)
    margin: float | None = None  # where TDI is one of a few steps, CP stands for it

    def table(self, design: str, subjects: int, seed: int, shape=None) -> pd.DataFrame:
        rng, (k, m) = np.random.default_rng(seed), shape or DESIGNS[design][:2]
        subject, rater, visit = np.indices((subjects, k, m))
        # Half of the subjects are read by both raters on one day.
        day = (subject // 2 + rater * (subject % 2)) % DAYS
        own = {
            "occasions": rng.normal(size=(subjects, m))[subject, visit],
            "batches": rng.normal(size=DAYS)[day],
            "random raters": rng.normal(size=k)[rater],
        }[design]
        eta = rng.normal(size=(subjects, 1, 1)) + np.sqrt(OWN[design]) * own
        eta += np.sqrt(INTERACTION) * rng.normal(size=(subjects, k, 1))
        eta += BIAS * rater * (design != "random raters")
        y = self.draw(rng, self.centre + self.sd * eta)
        columns = {"subject": subject, "method": rater, "visit": visit, "day": day, "y": y}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    def fit(self, design: str, subjects: int, seed: int) -> ag.Fit:
        table = self.table(design, subjects, seed)
        return ag.fit(table, **COLUMNS, **self.keywords, **DESIGNS[design][2])

    def total_level(self, design: str, subjects: int, seed: int) -> ag.Fit:
        """The other levels move none of its bounds, and would take most of the time."""
        fit = self.fit(design, subjects, seed)
        levels = fit._model._levels
        fit._model._levels = lambda scope: levels(scope)[-1:]
        return fit

    def truth(self, design: str) -> dict[tuple[str, str], float]:
        rng, size = np.random.default_rng(0), 4_000_000
        own = rng.normal(size=(2, size))
        shared = {"occasions": size, "batches": size // 2, "random raters": 0}[design]
        own[1, :shared] = own[0, :shared]
        eta = rng.normal(size=size) + np.sqrt(OWN[design]) * own
        eta += np.sqrt(INTERACTION) * rng.normal(size=(2, size))
        eta[1] += BIAS * (design != "random raters")
        first, second = self.draw(rng, self.centre + self.sd * eta)
        covariance, distance = np.cov(first, second)[0, 1], np.abs(second - first)
        found = {"ccc": 2 * covariance / (2 * covariance + np.mean(distance**2))}
        if self.margin != 0:
            found["tdi"] = np.quantile(distance, 0.9, method="inverted_cdf")
        if self.margin is not None:
            found["cp"] = np.mean(distance <= self.margin)
        return {("total", name): float(value) for name, value in found.items()}


KINDS = {
    "censored": Kind(normal, 0, 1, {"lloq": -1.0}),
    "Gamma": Kind(gamma, 2, 0.6, {"family": "gamma"}),
    "Poisson": Kind(poisson, 2, 0.6, {"family": "poisson"}, 5),
    "negative binomial": Kind(negative_binomial, 2, 0.6, {"family": "negative_binomial"}, 5),
    "zero-inflated": Kind(inflated, 2, 0.6, {"family": "poisson", "zero_inflated": True}, 5),
    "binomial": Kind(partial(successes, 10), 0, 1.2, {"family": "binomial", "trials": 10}, 2),
    "binary": Kind(partial(successes, 1), 0, 2.5, {"family": "binomial"}, 0),
    "binary, close": Kind(partial(successes, 1), 0, 6, {"family": "binomial"}, 0),
    "ordinal": Kind(grades, 0, 2.5, {"family": "ordinal"}, 0),
    "beta": Kind(beta, 0.5, 0.8, {"family": "beta"}),
    "log link": Kind(normal_about_exp, 2, 0.5, {"link": "log"}),
}
SETTINGS = [
    Setting(
        f"{name}, {design}",
        30,
        500,
        partial(kind.total_level, design),
        Lazy(partial(kind.truth, design)),
        {"margin": kind.margin},
    )
    for name, kind in KINDS.items()
    for design in DESIGNS
]
