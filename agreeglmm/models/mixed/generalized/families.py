"""The distribution of a reading given its mean.

Readings that share a linear predictor form a unit, and enter the likelihood through their sum.
`dispersion` is one over the Gamma's shape or the negative binomial's size.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import gammaln, xlogy

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.generalized.links import Link, log_chances, through_power
from agreeglmm.models.mixed.generalized.special import (
    count_quantile,
    gamma_factor,
    log_bend,
    stirling_error,
)

_TINY = 1e-30  # stands for a dispersion of zero in a denominator
_MOST_COUNT = 1e15


@dataclass(frozen=True)
class Sums:
    """U units in B data sets. The last axis has length one if the data sets share its values."""

    size: Array  # (U, 1) readings, or trials; zero for a unit that only fills an empty cell
    total: Array  # (U, B)
    mean: Array  # (U, B), moved inside the range of means
    anchor: Array  # (U, B) its logarithm

    def take(self, index: Array) -> "Sums":
        if self.total.shape[1] == 1:
            return self
        return Sums(self.size, *(a.take(index, 1) for a in (self.total, self.mean, self.anchor)))


@dataclass(frozen=True)
class Family(ABC):
    link: Link

    name: ClassVar[str]
    title: ClassVar[str]
    links: ClassVar[tuple[str, ...]]  # the first is the default
    dispersed: ClassVar[bool] = False
    discrete: ClassVar[bool] = True

    def sums(self, size: Array, total: Array) -> Sums:
        mean = np.maximum(total, 0.5) / np.maximum(size, 1)
        return Sums(size, total, mean, np.log(mean))

    def derivatives(self, eta: Array, sums: Sums, dispersion: Array, order: int) -> list[Array]:
        """Each unit's log-likelihood, less a constant, and `order` derivatives in `eta`."""
        if not self.link.power:
            return self._derivatives(eta, sums, dispersion, order)
        eta, log_mean = self._log_mean(eta, sums)
        in_logs = self._derivatives(log_mean, sums, dispersion, order)
        return through_power(in_logs, eta, self.link.power)

    def sensitivities(
        self, eta: Array, sums: Sums, dispersion: Array, derivatives: list[Array]
    ) -> list[Array]:
        """How each of `derivatives` changes with the dispersion."""
        raise NotImplementedError

    def summary(self, y: Array, trials: Array, anchors: Array) -> Array:
        """(rows, B): what `constant` needs of (N, B) readings and their units' anchors."""
        return (xlogy(y, np.exp(anchors)) - np.exp(anchors) - gammaln(y + 1)).sum(0, keepdims=True)

    def constant(self, summary: Array, dispersion: Array) -> tuple[Array, Array]:
        """(B,) the rest of the log-likelihood, and its derivative in the dispersion."""
        return summary[0], np.zeros_like(dispersion)

    def error_variance(self, mean: Array, square: Array, dispersion: Array) -> Array:
        """The variance of one reading or trial, from the first two moments of its mean."""
        return self.discrete * mean + dispersion * square

    def chance_of_zero(self, mean: Array, trials: Array, dispersion: Array) -> Array:
        dispersion = np.maximum(dispersion, _TINY)
        return np.exp(-np.log1p(dispersion * mean) / dispersion)

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, mean: Array, trials: Array, dispersion: float
    ) -> Array:
        """Readings, or numbers of successes."""

    def total_quantile(
        self, mean: Array, size: Array, dispersion: float, first: Array, second: Array
    ) -> Array:
        """The sum of `size` readings or trials, from two normal scores. All arrays are (M,)."""
        total = size * mean
        if dispersion > 0:
            least, most = int(size.min()), int(size.max())
            shapes = np.arange(least, most + 1) / dispersion
            total *= gamma_factor(shapes, size.astype(np.intp) - least, second)
        return count_quantile(total, first) if self.discrete else total

    @abstractmethod
    def _derivatives(self, eta: Array, sums: Sums, dispersion: Array, order: int) -> list[Array]:
        """As `derivatives`, but a power link is replaced by the log."""

    def _log_mean(self, eta: Array, sums: Sums) -> tuple[Array, Array]:
        eta = np.where(sums.size > 0, eta, 1)
        if self.link.power == 2:  # only a count of zero lets the root change sign
            return eta, 2 * np.log(np.where(sums.total > 0, eta, np.abs(eta)))
        return eta, self.link.power * np.log(eta)


class Gamma(Family):
    name, title = "gamma", "Gamma"
    links = ("log", "inverse", "identity", "sqrt")
    dispersed, discrete = True, False

    def sums(self, size: Array, total: Array) -> Sums:
        mean = np.where(size > 0, total / np.maximum(size, 1), total.max(axis=0))
        return Sums(size, total, mean, np.log(mean))

    def _derivatives(self, eta: Array, sums: Sums, dispersion: Array, order: int) -> list[Array]:
        shape, gap = sums.size / dispersion, np.minimum(sums.anchor - eta, 300)
        first = shape * np.expm1(gap)
        result = [shape * gap - first, first]
        if order > 1:
            third = first + shape
            result += [-third, third]
        return result[: order + 1]

    def sensitivities(
        self, eta: Array, sums: Sums, dispersion: Array, derivatives: list[Array]
    ) -> list[Array]:
        return [term / -dispersion for term in derivatives]

    def summary(self, y: Array, trials: Array, anchors: Array) -> Array:
        log = np.log(y)
        return np.stack([np.full(y.shape[1], len(y)), (log - anchors).sum(axis=0), log.sum(axis=0)])

    def constant(self, summary: Array, dispersion: Array) -> tuple[Array, Array]:
        (count, spread, logs), shape = summary, 1 / dispersion
        error, slope = stirling_error(shape)
        value = count * (np.log(shape / (2 * np.pi)) / 2 - error) + shape * spread - logs
        return value, -(shape**2) * (count * (dispersion / 2 - slope) + spread)

    def draw(
        self, rng: np.random.Generator, mean: Array, trials: Array, dispersion: float
    ) -> Array:
        factor = rng.gamma(1 / dispersion, dispersion, mean.shape)
        return np.maximum(mean * factor, 1e-300)


class Poisson(Family):
    name, title = "poisson", "Poisson"
    links = ("log", "sqrt", "identity")

    def _derivatives(self, eta: Array, sums: Sums, dispersion: Array, order: int) -> list[Array]:
        # Measured from the anchor, large counts lose no digits.
        gap, base = np.minimum(eta - sums.anchor, 300), sums.size * sums.mean
        rise = base * np.expm1(gap)
        second = -base - rise
        return [sums.total * gap - rise, sums.total + second, second, second][: order + 1]

    def draw(
        self, rng: np.random.Generator, mean: Array, trials: Array, dispersion: float
    ) -> Array:
        return rng.poisson(np.minimum(mean, _MOST_COUNT)).astype(float)


class NegativeBinomial(Poisson):
    name, title = "negative_binomial", "Negative binomial"
    dispersed = True

    def _derivatives(self, eta: Array, sums: Sums, dispersion: Array, order: int) -> list[Array]:
        dispersion = np.maximum(dispersion, _TINY)
        mean = np.exp(np.minimum(eta, 200))
        excess = dispersion * mean
        value = sums.total * eta - (sums.total + sums.size / dispersion) * np.log1p(excess)
        share = 1 / (1 + excess)
        result = [value, (sums.total - sums.size * mean) * share]
        if order > 1:
            result.append(-(sums.size + dispersion * sums.total) * mean * share**2)
        if order > 2:
            result.append(result[2] * (2 * share - 1))
        return result

    def sensitivities(
        self, eta: Array, sums: Sums, dispersion: Array, derivatives: list[Array]
    ) -> list[Array]:
        eta, log_mean = self._log_mean(eta, sums) if self.link.power else (eta, eta)
        mean = np.exp(np.minimum(log_mean, 200))
        excess = dispersion * mean
        damped, gap = mean / (1 + excess), sums.size * mean - sums.total
        result = [damped * gap - sums.size * mean**2 * log_bend(excess)]
        if len(derivatives) == 1:
            return result
        bend = 2 * (sums.size + dispersion * sums.total) * damped - sums.total
        result += [gap * damped / (1 + excess), bend * damped / (1 + excess)]
        return through_power(result, eta, self.link.power) if self.link.power else result

    def summary(self, y: Array, trials: Array, anchors: Array) -> Array:
        return np.vstack([-(y + gammaln(y + 1)).sum(axis=0), y])

    def constant(self, summary: Array, dispersion: Array) -> tuple[Array, Array]:
        y, size = summary[1:], 1 / np.maximum(dispersion, _TINY)
        excess = y / size
        (error, slope), (base, base_slope) = stirling_error(y + size), stirling_error(size)
        value = (y + size - 0.5) * np.log1p(excess) + (error - base)
        change = y * (y * log_bend(excess) - 0.5 / (1 + excess)) - size**2 * (slope - base_slope)
        return summary[0] + value.sum(axis=0), change.sum(axis=0)

    def draw(
        self, rng: np.random.Generator, mean: Array, trials: Array, dispersion: float
    ) -> Array:
        if dispersion > 0:
            mean = mean * rng.gamma(1 / dispersion, dispersion, mean.shape)
        return super().draw(rng, mean, trials, 0)


class Binomial(Family):
    name, title = "binomial", "Binomial"
    links = ("logit", "probit", "cloglog")

    def sums(self, size: Array, total: Array) -> Sums:
        mean = (total + 0.5) / (size + 1)
        return Sums(size, total, mean, np.log(mean))

    def _derivatives(self, eta: Array, sums: Sums, dispersion: Array, order: int) -> list[Array]:
        if self.link.name != "logit":
            success, failure = log_chances(self.link.name, eta, order)
            misses = sums.size - sums.total
            return [sums.total * a + misses * b for a, b in zip(success, failure, strict=True)]
        eta = np.minimum(eta, 700)
        odds = np.exp(eta)
        scale = 1 + odds
        chance = odds / scale
        result = [sums.total * eta - sums.size * np.log(scale), sums.total - sums.size * chance]
        if order > 1:
            second = -sums.size * chance / scale
            result += [second, second * (1 - 2 * chance)]
        return result[: order + 1]

    def summary(self, y: Array, trials: Array, anchors: Array) -> Array:
        if trials.max() == 1:
            return np.zeros((1, y.shape[1]))
        ways = gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)
        return ways.sum(axis=0, keepdims=True)

    def error_variance(self, mean: Array, square: Array, dispersion: Array) -> Array:
        return np.maximum(mean - square, 0)

    def chance_of_zero(self, mean: Array, trials: Array, dispersion: Array) -> Array:
        return (1 - mean) ** trials

    def draw(
        self, rng: np.random.Generator, mean: Array, trials: Array, dispersion: float
    ) -> Array:
        if trials.max() == 1:
            return (rng.random(mean.shape) < mean).astype(float)
        return rng.binomial(trials.astype(np.int64), mean).astype(float)

    def total_quantile(
        self, mean: Array, size: Array, dispersion: float, first: Array, second: Array
    ) -> Array:
        return count_quantile(size * mean, first, size)


FAMILIES: dict[str, type[Family]] = {
    "gamma": Gamma,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "binomial": Binomial,
}
