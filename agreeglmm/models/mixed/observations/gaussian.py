"""Normal errors. Under the log link the dispersion is their variance over `unit` squared."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.measures.quantity import POSITIVE, Quantity
from agreeglmm.models.mixed.observations.family import Ancillary, Family, Sums, Trials


@dataclass(frozen=True)
class Gaussian(Family):
    unit: float = 1.0

    name, title = "gaussian", "Gaussian"
    links = ("identity", "log")
    keywords = ("var_residual",)
    concave = False

    @property
    def linear(self) -> bool:
        return self.link.name == "identity"

    def of(self, study: Study, trials: Hashable | None) -> tuple[Family, Trials]:
        if not self.linear and (low := np.bincount(study.rater, study.y) <= 0).any():
            raise DataError(
                f"The mean of the readings by {listing(np.array(study.raters)[low])} is not above "
                "zero, so it has no logarithm. Leave link out."
            )
        own = self if self.linear else replace(self, unit=float(study.y.std()))
        return own, Trials(np.broadcast_to(1.0, len(study.y)))

    def stated(self, given: Mapping[str, object]) -> tuple[Family, Ancillary, float]:
        value = given.get("var_residual")
        return super().stated({"dispersion": value and checks.positive(value, "var_residual")})

    def sums(self, size: Array, total: Array) -> Sums:
        mean = total / np.maximum(size, 1)
        return Sums(size, total, np.maximum(mean, 0.02 * self.unit), mean)

    def _derivatives(self, eta: Array, sums: Sums, dispersion: Array, order: int) -> list[Array]:
        """Of -size (y - m)^2 / 2 variance, where m = exp(eta) and y is the unit's mean."""
        mean = np.exp(np.minimum(eta, 150))
        gap, weight = sums.anchor - mean, sums.size / (dispersion * self.unit**2)
        rest = [weight * mean * (gap - times * mean) for times in (0, 1, 3)[:order]]
        return [-0.5 * weight * gap**2, *rest]

    def summary(self, y: Array, trials: Array, anchors: Array) -> Array:
        return np.stack([np.full(y.shape[1], len(y)), np.sum((y - anchors) ** 2, axis=0)])

    def constant(self, summary: Array, dispersion: Array) -> tuple[Array, Array]:
        (count, squares), variance = summary, dispersion * self.unit**2
        value = -(count * np.log(2 * np.pi * variance) + squares / variance) / 2
        return value, (squares / variance - count) / (2 * dispersion)

    def first_dispersion(self, y: Array, mean: Array) -> float:
        return float(np.mean((y - mean) ** 2)) / self.unit**2

    def error_variance(self, mean: Array, square: Array, dispersion: Array) -> Array:
        return dispersion * self.unit**2 + np.zeros_like(mean)

    def _draw(
        self, rng: np.random.Generator, mean: Array, trials: Array, dispersion: float
    ) -> Array:
        return rng.normal(mean, self.unit * np.sqrt(dispersion))

    def total(self, fixed: Array, random: Array, size: Array, at: Ancillary, z: Array) -> Array:
        error = self.unit * np.sqrt(size * at.leading.dispersion) * z[1]
        return size * self.link.mean(fixed, random) + error

    def steadied(
        self, y: Array, fixed: Array, trials: Array, at: Ancillary, spread: Array
    ) -> tuple[Array, Array]:
        """A logarithm that turns linear among the errors, which can make a reading negative."""
        sd = self.unit * np.sqrt(at.dispersion)
        return np.arcsinh(y / (2 * sd)), np.arcsinh(self.link.inverse(fixed) / (2 * sd))

    def rows(self, at: Ancillary) -> list[Quantity]:
        return [Quantity("model", "var_residual", at.dispersion * self.unit**2, POSITIVE, "upper")]


FAMILY = Gaussian
