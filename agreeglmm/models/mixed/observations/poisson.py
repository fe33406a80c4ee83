"""Counts whose variance is their mean."""

from collections.abc import Hashable

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.models.mixed.observations.discrete import Discrete, fractional
from agreeglmm.models.mixed.observations.family import Ancillary, Family, Sums, Trials
from agreeglmm.models.mixed.observations.gamma import cube_roots, scattered
from agreeglmm.models.mixed.observations.special import count_quantile, log_factorial

TINY = 1e-30  # stands for a dispersion of zero in a denominator
_MOST_COUNT = 1e15


class Poisson(Discrete):
    name, title = "poisson", "Poisson"
    links = ("log", "sqrt", "identity")
    may_inflate, advised = True, "negative_binomial"

    def of(self, study: Study, trials: Hashable | None) -> tuple[Family, Trials]:
        self._refuse_negative_or_vast(study)
        advice = "Counts must be whole. For rates, give the counts and offset=log(exposure)."
        study.refuse(study.response_name, fractional(study.y), "is not a whole number", advice)
        self._refuse_constant(study, {"zero": np.round(study.y)})
        return super().of(study, trials)

    def sums(self, size: Array, total: Array) -> Sums:
        mean = np.maximum(total, 0.5) / np.maximum(size, 1)
        return Sums(size, total, mean, np.log(mean))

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

    def summary(self, y: Array, trials: Array, anchors: Array) -> Array:
        return (y * anchors - np.exp(anchors) - log_factorial(y)).sum(0, keepdims=True)

    def rounding(self, total: float) -> float:
        return super().rounding(total) * self.dispersed

    def chance_of_zero(self, eta: Array, trials: Array, at: Ancillary) -> Array:
        dispersion = np.maximum(at.dispersion, TINY)
        return np.exp(-np.log1p(dispersion * self.link.inverse(eta)) / dispersion)

    def _draw(
        self, rng: np.random.Generator, mean: Array, trials: Array, dispersion: float
    ) -> Array:
        return rng.poisson(np.minimum(mean, _MOST_COUNT)).astype(float)

    def total(self, fixed: Array, random: Array, size: Array, at: Ancillary, z: Array) -> Array:
        mean = scattered(self.link.mean(fixed, random), size, at.dispersion, z[1])
        return count_quantile(mean, z[0])

    def normal_scores(
        self, y: Array, eta: Array, trials: Array, at: Ancillary
    ) -> tuple[Array, Array]:
        """One is added, which keeps a small count from seeming far out."""
        mean = self.link.inverse(eta)
        return cube_roots(self, y + 1, mean + 1, at), mean < 5


FAMILY = Poisson
