"""Overdispersed counts. The dispersion is one over the size."""

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.observations.family import Ancillary, Sums
from agreeglmm.models.mixed.observations.links import through_power
from agreeglmm.models.mixed.observations.poisson import TINY, Poisson
from agreeglmm.models.mixed.observations.special import log_bend, log_factorial, stirling_error

_FEW = 20


class NegativeBinomial(Poisson):
    name, title = "negative_binomial", "Negative binomial"
    keywords, dispersed = ("dispersion",), True

    def first_dispersion(self, y: Array, mean: Array) -> float:
        return float(np.sum((y - mean) ** 2) / np.sum(mean**2))

    def edge_notes(self, at: Ancillary) -> list[str]:
        note = (
            "The counts show no overdispersion: the dispersion is exactly zero, so the estimates "
            "are those of family='poisson'."
        )
        return [note] * bool(at.dispersion[0] == 0)

    def _derivatives(self, eta: Array, sums: Sums, dispersion: Array, order: int) -> list[Array]:
        dispersion = np.maximum(dispersion, TINY)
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
        self, eta: Array, sums: Sums, at: Ancillary, derivatives: list[Array]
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
        above, y, size = summary[1:_FEW], summary[_FEW:], 1 / np.maximum(dispersion, TINY)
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


FAMILY = NegativeBinomial
