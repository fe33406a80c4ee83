"""What is left of a reading once any Gamma factor has joined its predictor."""

from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.observations.family import Family
from agreeglmm.models.mixed.observations.links import Link
from agreeglmm.models.mixed.pairs.groups import Group


@dataclass(frozen=True)
class Law:
    """Nothing for a Gamma reading, a Poisson count, or the successes in so many `trials`."""

    link: Link
    counts: bool
    trials: int = 0
    unit: int = 1  # a reading is its count over this

    @classmethod
    def of(cls, family: Family, groups: list[Group], proportions: bool) -> "Law | None":
        """None for a power link, trials that vary, or a family that is not `spectral`."""
        trials = np.unique(np.concatenate([group.trials.ravel() for group in groups]))
        if family.link.power or not family.spectral or len(trials) > 1:
            return None
        own = int(trials[0]) * ("trials" in family.keywords)
        return cls(family.link, family.discrete, own, own if proportions else 1)

    def moments(self, eta: Array) -> tuple[Array, Array]:
        """The mean and variance of one count."""
        mean = self.link.inverse(np.minimum(eta, 99))
        if self.trials:
            return self.trials * mean, self.trials * mean * (1 - mean)
        return mean, mean * self.counts

    def noise(self, level: float, gap: float, size: int) -> float:
        """The least SD that counting gives the gap of two means of `size`, up to this level."""
        if self.trials:
            least = np.sqrt(8 / (size * self.trials))
            return float(min(least, 1) * self.link.step)
        least = np.sqrt(2 / size / np.cosh(min(gap, 9) / 2)) * np.exp(-level / 2)
        return float(min(least, 1)) if self.counts else 0.0

    def log_wave(self, totals: Array, size: Array, each: Array) -> tuple[Array, Array]:
        """(n, W) real and imaginary logs of the characteristic function of a sum of two counts.

        They have the (n, 2) means `totals`, of (2,) readings. `each` is (2, W) exp(i angle) - 1.
        """
        if not self.trials:
            return totals @ each.real, totals @ each.imag
        trials = size * self.trials
        chance = (totals / trials)[..., None]
        modulus = np.log1p(np.maximum(2 * chance * (1 - chance) * each.real, 1e-16 - 1))
        return trials @ modulus / 2, trials @ np.arctan2(chance * each.imag, 1 + chance * each.real)
