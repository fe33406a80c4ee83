"""Positive readings with a constant CV. The dispersion is one over the shape."""

from collections.abc import Hashable

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.inference.pivotal import gamma_factor
from agreeglmm.models.mixed.observations.family import Ancillary, Family, Sums, Trials
from agreeglmm.models.mixed.observations.special import stirling_error


class Gamma(Family):
    name, title = "gamma", "Gamma"
    links = ("log", "inverse", "identity", "sqrt")
    spectral = True

    def of(self, study: Study, trials: Hashable | None) -> tuple[Family, Trials]:
        advice = "Gamma readings must be above zero. Correct them, or choose another family."
        study.refuse(study.response_name, study.y <= 0, "is zero or negative", advice)
        return super().of(study, trials)

    def _derivatives(self, eta: Array, sums: Sums, dispersion: Array, order: int) -> list[Array]:
        shape, gap = sums.size / dispersion, np.minimum(sums.anchor - eta, 300)
        first = shape * np.expm1(gap)
        result = [shape * gap - first, first]
        if order > 1:
            third = first + shape
            result += [-third, third]
        return result[: order + 1]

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

    def total(self, fixed: Array, random: Array, size: Array, at: Ancillary, z: Array) -> Array:
        return scattered(self.link.mean(fixed, random), size, at.dispersion, z[1])

    def normal_scores(
        self, y: Array, eta: Array, trials: Array, at: Ancillary
    ) -> tuple[Array, Array]:
        return cube_roots(self, y, self.link.inverse(eta), at), np.zeros(y.shape, bool)


def scattered(mean: Array, size: Array, dispersion: Array, score: Array) -> Array:
    """The sum of `size` Gamma variables with this mean, as in `Family.total`."""
    total = size * np.minimum(mean, 1e100)
    if dispersion.any():
        least, most = int(size.min()), int(size.max())
        shapes = np.arange(least, most + 1) / np.maximum(dispersion, 1e-30)[:, None]
        first = shapes.shape[1] * np.arange(len(shapes)).reshape(-1, 1, 1, 1)
        total *= gamma_factor(shapes.ravel(), first + (size.astype(np.intp) - least), score)
    return total


def cube_roots(family: Family, y: Array, mean: Array, at: Ancillary) -> Array:
    """Wilson and Hilferty's residuals."""
    variance = family.error_variance(mean, mean**2, at.dispersion)
    return 3 * (np.cbrt(y / mean) - 1) * mean / np.sqrt(variance)


FAMILY = Gamma
