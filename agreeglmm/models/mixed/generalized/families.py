"""The distribution of a reading given its mean.

Readings that share a linear predictor form a unit, and enter the likelihood through their sum.
`dispersion` is one over the Gamma's shape or the negative binomial's size.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import gammaln

from agreeglmm.core.types import Array
from agreeglmm.inference.chart import gamma_factor
from agreeglmm.models.mixed.generalized.links import Link, log_chances, through_power
from agreeglmm.models.mixed.generalized.special import (
    count_quantile,
    exponents,
    log_bend,
    log_factorial,
    stirling_error,
)
from agreeglmm.models.mixed.generalized.variances import Variances

_TINY = 1e-30  # stands for a dispersion of zero in a denominator
_MOST_COUNT = 1e15
_FEW = 20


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
class Profile:
    """How g raters' readings vary, at U rows and B parameter vectors."""

    mean: Array  # (g, U, B)
    # (g, U, B, Q): the inner product of two is the covariance that the subject's effect causes.
    loadings: Array
    own: Array  # (g, U, B) variance from the interaction
    error: Array  # (g, U, B) variance of one reading about its conditional mean


@dataclass(frozen=True)
class Family:
    link: Link

    name: ClassVar[str]
    title: ClassVar[str]
    links: ClassVar[tuple[str, ...]]  # the first is the default
    dispersed: ClassVar[bool] = False
    discrete: ClassVar[bool] = True
    inflated: ClassVar[bool] = False
    summed: ClassVar[bool] = True  # if not, each reading is a unit
    concave: ClassVar[bool] = True  # the log-likelihood, unless the link is a power

    @property
    def n_shape(self) -> int:
        return 0

    def sums(self, size: Array, total: Array) -> Sums:
        mean = np.maximum(total, 0.5) / np.maximum(size, 1)
        return Sums(size, total, mean, np.log(mean))

    def guess(self, sums: Sums) -> Array:
        """Each unit's predictor, from its own readings."""
        return self.link.forward(sums.mean)

    def derivatives(self, eta: Array, sums: Sums, at: Variances, order: int) -> list[Array]:
        """Each unit's log-likelihood, less a constant, and `order` derivatives in `eta`."""
        if not self.link.power:
            return self._derivatives(eta, sums, at.dispersion, order)
        eta, log_mean = self._log_mean(eta, sums)
        in_logs = self._derivatives(log_mean, sums, at.dispersion, order)
        return through_power(in_logs, eta, self.link.power)

    def sensitivities(
        self, eta: Array, sums: Sums, at: Variances, derivatives: list[Array]
    ) -> list[list[Array]]:
        """How each of `derivatives` changes with each parameter of the family's own."""
        return []

    def at_nodes(self, eta: Array, sums: Sums, at: Variances) -> list[Array]:
        """The log-likelihood, and its derivatives in `eta` and in the family's own parameters."""
        value, score = self.derivatives(eta, sums, at, 1)
        return [value, score, *(own[0] for own in self.sensitivities(eta, sums, at, [value]))]

    def gather(self, sums: Sums, by_eta: Array, by_own: list[Array]) -> Array:
        """(1 + E, B) gradient in the dispersion and the shape, from the units' derivatives."""
        absent = [np.zeros(by_eta.shape[1])] * (not self.dispersed)
        return np.array([*absent, *(own.sum(axis=0) for own in by_own)])

    def information(self, eta: Array, size: Array, at: Variances) -> Array:
        """What units of this size are expected to say about their predictors."""
        total = size * self.link.inverse(eta)
        return -self.derivatives(eta, replace(self.sums(size, total), total=total), at, 2)[2]

    def guide(self, at: Variances) -> "Family | None":
        """One with the same `at_nodes` whose modes are better centres for them, near one theta."""
        return None

    def shape_knees(self, eta: Array, at: Variances) -> Array:
        """(E,) as in `Problem`, from the units' predictors."""
        return np.zeros(0)

    def summary(self, y: Array, trials: Array, anchors: Array) -> Array:
        """(rows, B): what `constant` needs of (N, B) readings and their units' anchors."""
        return (y * anchors - np.exp(anchors) - log_factorial(y)).sum(0, keepdims=True)

    def constant(self, summary: Array, dispersion: Array) -> tuple[Array, Array]:
        """(B,) the rest of the log-likelihood, and its derivative in the dispersion."""
        return summary[0], np.zeros_like(dispersion)

    def error_variance(self, mean: Array, square: Array, dispersion: Array) -> Array:
        """The variance of one reading or trial, from the first two moments of its mean."""
        return self.discrete * mean + dispersion * square

    def given(self, eta: Array, at: Variances) -> tuple[Array, Array]:
        """The mean and variance of one reading or trial, at (N, B) predictors."""
        mean = self.link.inverse(eta)
        return mean, self.error_variance(mean, mean**2, at.dispersion)

    def thinned(self, profile: Profile, square: Array, at: Variances) -> Profile:
        """With any readings that are lost to zero. `square` is the mean square of their mean."""
        return profile

    def chance_of_zero(self, eta: Array, trials: Array, at: Variances) -> Array:
        dispersion = np.maximum(at.dispersion, _TINY)
        return np.exp(-np.log1p(dispersion * self.link.inverse(eta)) / dispersion)

    def sample(
        self, rng: np.random.Generator, fixed: Array, random: Array, trials: Array, at: Variances
    ) -> Array:
        """Readings or numbers of successes, from two parts of the predictor and one theta."""
        return self._draw(rng, self.link.mean(fixed, random), trials, float(at.dispersion[0]))

    def _draw(
        self, rng: np.random.Generator, mean: Array, trials: Array, dispersion: float
    ) -> Array:
        raise NotImplementedError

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

    def _derivatives(self, eta: Array, sums: Sums, dispersion: Array, order: int) -> list[Array]:
        """As `derivatives`, but a power link is replaced by the log."""
        raise NotImplementedError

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
        self, eta: Array, sums: Sums, at: Variances, derivatives: list[Array]
    ) -> list[list[Array]]:
        return [[term / -at.dispersion for term in derivatives]]

    def summary(self, y: Array, trials: Array, anchors: Array) -> Array:
        log = np.log(y)
        return np.stack([np.full(y.shape[1], len(y)), (log - anchors).sum(axis=0), log.sum(axis=0)])

    def constant(self, summary: Array, dispersion: Array) -> tuple[Array, Array]:
        (count, spread, logs), shape = summary, 1 / dispersion
        error, slope = stirling_error(shape)
        value = count * (np.log(shape / (2 * np.pi)) / 2 - error) + shape * spread - logs
        return value, -(shape**2) * (count * (dispersion / 2 - slope) + spread)

    def _draw(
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
        rise = np.expm1(gap)
        rise *= base
        gap *= sums.total
        gap -= rise
        return [
            gap,
            (sums.total - base) - rise,
            *([-base - rise] * (order - 1) if order > 1 else []),
        ]

    def _draw(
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
        self, eta: Array, sums: Sums, at: Variances, derivatives: list[Array]
    ) -> list[list[Array]]:
        eta, log_mean = self._log_mean(eta, sums) if self.link.power else (eta, eta)
        mean, dispersion = np.exp(np.minimum(log_mean, 200)), at.dispersion
        excess = dispersion * mean
        damped, gap = mean / (1 + excess), sums.size * mean - sums.total
        result = [damped * gap - sums.size * mean**2 * log_bend(excess)]
        if len(derivatives) == 1:
            return [result]
        bend = 2 * (sums.size + dispersion * sums.total) * damped - sums.total
        result += [gap * damped / (1 + excess), bend * damped / (1 + excess)]
        return [through_power(result, eta, self.link.power) if self.link.power else result]

    def summary(self, y: Array, trials: Array, anchors: Array) -> Array:
        """Counts up to `_FEW` enter by how many exceed each value, and larger ones one by one."""
        most = int(np.count_nonzero(y > _FEW, axis=0).max())
        large = np.maximum(np.sort(y, axis=0)[len(y) - most :], _FEW)
        above = [np.count_nonzero(y > j, axis=0) - most for j in range(1, _FEW)]
        return np.vstack([-log_factorial(y).sum(axis=0) - large.sum(axis=0), above, large])

    def constant(self, summary: Array, dispersion: Array) -> tuple[Array, Array]:
        above, y, size = summary[1:_FEW], summary[_FEW:], 1 / np.maximum(dispersion, _TINY)
        excess, counts = y / size, np.arange(1, _FEW)[:, None]
        (error, slope), (base, base_slope) = stirling_error(y + size), stirling_error(size)
        value = (y + size - 0.5) * np.log1p(excess) + (error - base)
        change = y * (y * log_bend(excess) - 0.5 / (1 + excess)) - size**2 * (slope - base_slope)
        value = summary[0] + value.sum(axis=0) + (above * np.log1p(counts / size)).sum(axis=0)
        return value, change.sum(axis=0) + (above * counts / (1 + counts / size)).sum(axis=0)

    def _draw(
        self, rng: np.random.Generator, mean: Array, trials: Array, dispersion: float
    ) -> Array:
        if dispersion > 0:
            mean = mean * rng.gamma(1 / dispersion, dispersion, mean.shape)
        return super()._draw(rng, mean, trials, 0)


class Bounded(Family):
    """A trial gives one of a few scores, as the predictor plus an error passes some cuts."""

    scores: tuple[float, ...] = (0.0, 1.0)

    def cuts(self, at: Variances) -> Array:
        """(grades - 1, B)."""
        return np.vstack([np.zeros(at.shape.shape[1]), np.cumsum(at.shape, axis=0)])

    def plateau(self, sums: Sums, at: Variances) -> tuple[Array, Array]:
        """The predictors between which each unit's likelihood is near its top."""
        raise NotImplementedError

    def score_moments(self, above: Array) -> tuple[Array, Array]:
        """The mean over the lowest score, and the variance, from chances of passing each cut."""
        scores = np.array(self.scores) - self.scores[0]
        mean, square = np.tensordot(np.diff([scores, scores**2]), above, 1)
        return mean, np.maximum(square - mean**2, 0)

    def summary(self, y: Array, trials: Array, anchors: Array) -> Array:
        return np.zeros((1, y.shape[1]))


class Binomial(Bounded):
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
        least, most = exponents(eta)
        eta = np.minimum(eta, most)
        chance = np.maximum(eta, least)
        scale = np.exp(chance, out=chance) + 1
        chance /= scale
        value = np.log(scale) * -sums.size
        value += sums.total * eta
        result = [value, sums.total - sums.size * chance]
        if order > 1:
            second = -sums.size * chance / scale
            result += [second, second * (1 - 2 * chance)]
        return result[: order + 1]

    def summary(self, y: Array, trials: Array, anchors: Array) -> Array:
        if trials.max() == 1:
            return super().summary(y, trials, anchors)
        ways = gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)
        return ways.sum(axis=0, keepdims=True)

    def error_variance(self, mean: Array, square: Array, dispersion: Array) -> Array:
        return np.maximum(mean - square, 0)

    def plateau(self, sums: Sums, at: Variances) -> tuple[Array, Array]:
        low, high = ((sums.total + half) / sums.size for half in (-0.5, 0.5))
        return self.link.forward(low.clip(0, 1)), self.link.forward(high.clip(0, 1))

    def chance_of_zero(self, eta: Array, trials: Array, at: Variances) -> Array:
        return (1 - self.link.inverse(eta)) ** trials

    def _draw(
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
