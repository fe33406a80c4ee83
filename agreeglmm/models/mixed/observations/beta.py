"""Proportions strictly between 0 and 1. The dispersion is one over the precision phi.

With the mean m, let a = m phi and b = (1 - m) phi. Let g(x) be log(x) / 2 less the error of
Stirling's formula. The log density is then -phi KL(m, y) + g(a) + g(b) - g(phi) less
log(y (1 - y) sqrt(2 pi)), which keeps its digits at any precision.
"""

from collections.abc import Hashable
from functools import cache

import numpy as np
from scipy.special import expit, gammaincinv, gammaln, logit, ndtr, zeta

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.models.mixed.observations.family import Ancillary, Family, Sums, Trials
from agreeglmm.models.mixed.observations.special import stirling_error

_EDGE = 1e-15  # a draw is kept this far inside the range
_LOG_SHAPES, _SCORES = np.linspace(-7, 13, 101), np.linspace(-5.5, 5.5, 89)


class Beta(Family):
    name, title = "beta", "Beta"
    links = ("logit",)
    summed = concave = closed = False

    def of(self, study: Study, trials: Hashable | None) -> tuple[Family, Trials]:
        advice = (
            "Divide percentages by 100. For successes out of a known number, which may be none or "
            "all, use family='binomial' with trials=."
        )
        outside = (study.y <= 0) | (study.y >= 1)
        study.refuse(study.response_name, outside, "is not strictly between 0 and 1", advice)
        return super().of(study, trials)

    def sums(self, size: Array, total: Array) -> Sums:
        mean = super().sums(size, total).mean.clip(1e-300, 1 - _EDGE)
        return Sums(size, total, mean, logit(mean))

    def _derivatives(self, eta: Array, sums: Sums, dispersion: Array, order: int) -> list[Array]:
        return _terms(eta, sums, dispersion, order, False)

    def sensitivities(
        self, eta: Array, sums: Sums, at: Ancillary, derivatives: list[Array]
    ) -> list[list[Array]]:
        return [_terms(eta, sums, at.dispersion, len(derivatives) - 1, True)]

    def summary(self, y: Array, trials: Array, anchors: Array) -> Array:
        return np.stack([np.full(y.shape[1], len(y)), np.log(y * (1 - y)).sum(axis=0)])

    def constant(self, summary: Array, dispersion: Array) -> tuple[Array, Array]:
        (count, logs), (value, slope) = summary, _g(1 / dispersion, 1)
        return -count * (value + np.log(2 * np.pi) / 2) - logs, count * slope / dispersion

    def first_dispersion(self, y: Array, mean: Array) -> float:
        return float(np.mean((y - mean) ** 2 / (mean * (1 - mean))))

    def error_variance(self, mean: Array, square: Array, dispersion: Array) -> Array:
        return np.maximum(mean - square, 0) * dispersion / (1 + dispersion)

    def _draw(
        self, rng: np.random.Generator, mean: Array, trials: Array, dispersion: float
    ) -> Array:
        mean = mean.clip(_EDGE, 1 - _EDGE)
        return rng.beta(mean / dispersion, (1 - mean) / dispersion).clip(_EDGE, 1 - _EDGE)

    def total(self, fixed: Array, random: Array, size: Array, at: Ancillary, z: Array) -> Array:
        """Its odds are a ratio of Gamma variables. The second score moves them apart."""
        mean = self.link.mean(fixed, random).clip(_EDGE, 1 - _EDGE)
        c, s, phi = np.sqrt(1 - mean), np.sqrt(mean), 1 / at.leading.dispersion
        first = _log_gamma_factor(mean * phi, c * z[1] + s * z[0])
        second = _log_gamma_factor((1 - mean) * phi, c * z[0] - s * z[1])
        return self.link.inverse(fixed + random + first - second)

    def steadied(
        self, y: Array, fixed: Array, trials: Array, at: Ancillary, spread: Array
    ) -> tuple[Array, Array]:
        return logit(y), fixed


def _terms(
    eta: Array, sums: Sums, dispersion: Array, order: int, by_dispersion: bool
) -> list[Array]:
    """The log density and its derivatives in eta, or how each changes with the dispersion."""
    eta = eta.clip(-30, 30)
    m, rest, phi = expit(eta), expit(-eta), 1 / dispersion
    a, b = _g(m * phi, order + by_dispersion), _g(rest * phi, order + by_dispersion)
    if by_dispersion:  # in log(phi), x^k g^(k)(x) has the slope k x^k g^(k) + x^(k+1) g^(k+1)
        a, b = ([k * own[k] + own[k + 1] for k in range(order + 1)] for own in (a, b))
    v, t, gap = m * rest, rest - m, eta - sums.anchor
    # The kth derivative in m, times v^k.
    own = [-phi * (m * gap + np.log(rest / (1 - sums.mean))), -phi * v * gap, -phi * v, phi * v * t]
    own = [own[k] + rest**k * a[k] + (-m) ** k * b[k] for k in range(order + 1)]
    if order > 2:
        own[3] += 3 * t * own[2] + (1 - 6 * v) * own[1]
    if order > 1:
        own[2] += t * own[1]
    return [term * (sums.size * -phi if by_dispersion else sums.size) for term in own]


def _g(x: Array, order: int) -> list[Array]:
    """x^k times the kth derivative of g, up to this order."""
    error, slope = stirling_error(x)
    found, small, u = [np.log(x) / 2 - error, 0.5 - x * slope], x < 20, 1 / x
    if order > 1:
        found.append(np.where(small, x - x * x * zeta(2, x), -0.5 - u / 6 + u**3 / 30 - u**5 / 42))
    if order > 2:
        found.append(np.where(small, 2 * x**3 * zeta(3, x) - x, 1 + u / 2 - u**3 / 6 + u**5 / 6))
    return found


def _log_gamma_factor(shape: Array, score: Array) -> Array:
    """Log quantiles of Gamma variables of mean one, by bilinear interpolation."""
    places, shape = [], shape.astype(np.float32)  # the table has no more digits
    for values, grid in ((np.log(shape), _LOG_SHAPES), (score.astype(np.float32), _SCORES)):
        first, step = float(grid[0]), float(grid[1] - grid[0])
        place = np.clip((values - first) / step, 0, len(grid) - 1.001)
        places.append((below := np.floor(place), place - below))
    (i, down), (j, across) = places
    corner, right, under, both = _table().take((i * len(_SCORES) + j).astype(np.intp), 1)
    return (corner + across * right + down * (under + across * both)) * np.sqrt(1 + shape) / shape


@cache
def _table() -> Array:
    """Those quantiles over about their SD, with their differences to the next cells."""
    shape, chance = np.exp(_LOG_SHAPES)[:, None], ndtr(_SCORES)
    exact, tail = gammaincinv(shape, chance), (np.log(chance) + gammaln(shape + 1)) / shape
    logs = np.where(exact > 1e-200, np.log(np.maximum(exact, 1e-200)), tail) - np.log(shape)
    table = np.pad(logs * shape / np.sqrt(1 + shape), (0, 1), mode="edge")
    right = np.diff(table, axis=1)
    parts = [table[:-1, :-1], right[:-1], np.diff(table[:, :-1], axis=0), np.diff(right, axis=0)]
    return np.reshape(parts, (4, -1)).astype(np.float32)


FAMILY = Beta
