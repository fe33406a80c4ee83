"""The distribution of the difference between two readings."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from agreeglmm.core.types import Array
from agreeglmm.measures.roots import solve_increasing


class Difference(Protocol):
    """B distributions of D, the second reading minus the first. Methods return (B,) arrays."""

    def mean(self) -> Array: ...

    def within(self, margin: float) -> Array:
        """P(|D| <= margin)."""
        ...

    def absolute_quantile(self, probability: float) -> Array: ...

    def quantile(self, probability: float) -> Array: ...


@dataclass(frozen=True)
class NormalMixture:
    """A mixture of U normal distributions. An SD of zero is a point mass."""

    means: Array  # (U, B)
    sds: Array  # (U, B) or (1, B)
    weight: Array  # (U,), summing to one

    @classmethod
    def single(cls, mean: Array, sd: Array) -> "NormalMixture":
        mean, sd = np.broadcast_arrays(mean, sd)
        return cls(mean[None], sd[None], np.ones(1))

    def mean(self) -> Array:
        return self.weight @ self.means

    def within(self, margin: float) -> Array:
        return np.clip(self._folded(np.asarray(margin))[0], 0, 1)

    def absolute_quantile(self, probability: float) -> Array:
        # Each component's own quantile lies in this range, so the mixture's does too.
        shift, central = np.abs(self.means), ndtri((1 + probability) / 2) * self.sds
        least = np.maximum(shift + ndtri(probability) * self.sds, central)

        def excess(x: Array) -> tuple[Array, Array]:
            mass, density = self._folded(x)
            return mass - probability, density

        high = (shift + central).max(axis=0)
        return solve_increasing(excess, least.min(axis=0), high, self.weight @ least, 1e-5)

    def quantile(self, probability: float) -> Array:
        own = self.means + ndtri(probability) * self.sds

        def excess(x: Array) -> tuple[Array, Array]:
            mass, density = self._below(x - self.means)
            return mass - probability, density

        return solve_increasing(excess, own.min(axis=0), own.max(axis=0), self.weight @ own)

    def _folded(self, x: Array) -> tuple[Array, Array]:
        shift = np.abs(self.means)
        (upper, rise), (lower, fall) = self._below(x - shift), self._below(-x - shift)
        return upper - lower, rise + fall

    def _below(self, distance: Array) -> tuple[Array, Array]:
        """Mass and density at a (U, B) distance above each component's mean."""
        with np.errstate(all="ignore"):
            z = distance / self.sds
            density = np.exp(-0.5 * z * z) / self.sds
        if not self.sds.all():
            z = np.where(self.sds == 0, np.where(distance >= 0, np.inf, -np.inf), z)
            density = np.where(self.sds == 0, 0, density)
        return self.weight @ ndtr(z), self.weight @ density / np.sqrt(2 * np.pi)
