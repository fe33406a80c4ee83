"""The exact distribution of a difference between binary or graded readings, or their means."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtri

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.description import Point
from agreeglmm.models.mixed.observations.discrete import Bounded
from agreeglmm.models.mixed.pairs import grades
from agreeglmm.models.mixed.pairs.groups import Group
from agreeglmm.models.mixed.pairs.levels import whole_replicates

_MOST_TOTAL = 120  # of the scores in a mean


@dataclass(frozen=True)
class Lattice:
    """B distributions on the same few values."""

    means: Array  # (B,)
    tabulate: Callable[[], tuple[Array, Array]]  # (S,) rising values and their (B, S) masses
    binary: bool = False  # of single readings, so that the moments settle it
    rough: bool = False  # as in `Scope`

    @classmethod
    def of_binary(cls, msd: Array, mean: Array) -> "Lattice":
        bias = np.clip(mean, -msd, msd)  # among many raters, the mean is that of one pair
        mass = np.column_stack([(msd - bias) / 2, 1 - msd, (msd + bias) / 2]).clip(0, 1)
        return cls(mean, lambda: (np.array([-1.0, 0.0, 1.0]), mass), True)

    def mean(self) -> Array:
        return self.means

    def within(self, margin: float) -> Array:
        values, mass = self._table
        return np.clip(1 - mass[:, np.abs(values) > margin * (1 + 1e-9)].sum(axis=1), 0, 1)

    def absolute_quantile(self, probability: float) -> Array:
        return self._quantile(probability, True)

    def quantile(self, probability: float) -> Array:
        return self._quantile(probability, False)

    def _quantile(self, probability: float, absolute: bool) -> Array:
        values, below = self.steps(absolute)
        found = np.argmax(below >= probability, axis=1)
        if not self.rough:
            return values[found]
        # Each step's mass is spread on to the next value, evenly in its normal score.
        scores = ndtri(np.pad(below, ((0, 0), (1, 0))).clip(1e-6, 1 - 1e-6))
        low, high = (scores[np.arange(len(found)), found + i] for i in (0, 1))
        width = np.diff(values, append=values[-1] + 1)[found]
        return values[found] + width * (ndtri(probability) - low) / np.maximum(high - low, 1e-9)

    def steps(self, absolute: bool) -> tuple[Array, Array]:
        """(S,) values, and the (B, S) chances of no more."""
        values, mass = self._table
        if absolute:
            values, mass = _pooled(np.abs(values), mass)
        above = np.cumsum(mass[:, :0:-1], axis=1)[:, ::-1]
        return values, np.clip(1 - np.pad(above, ((0, 0), (0, 1))), 0, 1)

    def between(self, weights: Array, means: Array) -> "Lattice":
        """Interpolated on the log scale, by (draws, B) weights."""

        def tabulate() -> tuple[Array, Array]:
            values, mass = self._table
            logs = weights @ np.log(np.maximum(mass, 1e-12))
            mass = np.exp(logs - logs.max(axis=1, keepdims=True))
            return values, mass / mass.sum(axis=1, keepdims=True)

        return Lattice(means, tabulate)

    def without_error(self, perfect: Array) -> "Lattice":
        """With all the mass at zero where (B,) marks say so."""

        def tabulate() -> tuple[Array, Array]:
            values, mass = self._table
            return values, np.where(perfect[:, None], values == 0, mass)

        return replace(self, means=self.means * ~perfect, tabulate=tabulate)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        return self.tabulate()


def most_replicates(family: Bounded) -> int:
    """In a mean whose distribution is tabulated."""
    return max(int(_MOST_TOTAL // np.ptp(family.scores)), 2)


def tabulate(family: Bounded, point: Point, groups: list[Group]) -> tuple[Array, Array]:
    """Over all pairs of raters in each group, or each with itself."""
    most, beta = most_replicates(family), point.beta
    each = [whole_replicates(np.minimum(group.replicates, most)) for group in groups]
    sizes = np.unique(np.concatenate([np.r_[m, m[more > 0] + 1] for m, more in each])).astype(int)
    scores = (np.array(family.scores) - family.scores[0]).astype(int)
    means = np.concatenate([np.arange(m * scores[-1] + 1) / m for m in sizes])
    size = np.repeat(sizes, sizes * scores[-1] + 1)[:, None]

    joint = np.zeros((len(beta), len(means), len(means)))
    of, every = partial(_spectra, scores, sizes), np.arange(len(beta))
    for group, (fewer, more) in zip(groups, each, strict=True):
        g, at = len(group.raters), group.latent(point)
        share = (size == fewer) * (1 - more) + (size == fewer + 1) * more  # (V, g)
        for some, eta, _, rows in grades.pieces(family, group, beta, at, every, sizes.sum()):
            found, weight = grades.given_shared(family, eta, at.take(some), of, max(sizes[-1], 2))
            second = _masses(found, scores, sizes) * share[:, None, :, None, None]
            first = second if group.within else np.cumsum(second, axis=2) - second
            first = first * (weight * rows * group.share / (g if group.within else g * (g - 1) / 2))
            first, second = (a.reshape(len(means), -1, len(some)) for a in (first, second))
            joint[some] += first.transpose(2, 0, 1) @ second.transpose(2, 1, 0)
    values, mass = _pooled((means - means[:, None]).ravel(), joint.reshape(len(beta), -1))
    return values, np.maximum(mass, 0)


def _spectra(scores: Array, sizes: Array, above: Array) -> Array:
    """For each size, the Fourier transform of the total of so many readings; for 1, `above`."""
    parts = []
    for m in sizes:
        length = m * scores[-1] + 1
        turns = np.exp(-2j * np.pi / length * np.outer(np.arange(1, length // 2 + 1), scores))
        parts.append(above if m == 1 else (1 + np.tensordot(np.diff(turns), above, 1)) ** m)
    return np.concatenate(parts)


def _masses(spectra: Array, scores: Array, sizes: Array) -> Array:
    """(V, ...) chances of every total of each size."""
    parts, ones = [], np.ones_like(spectra[:1])
    for m in sizes:
        length = m * scores[-1] + 1
        own, spectra = np.split(spectra, [len(scores) - 1 if m == 1 else length // 2])
        if m == 1:
            parts.append(np.zeros((length, *own.shape[1:])))
            parts[-1][scores] = -np.diff(np.concatenate([ones, own, 0 * ones]).real, axis=0)
        else:
            parts.append(np.fft.irfft(np.concatenate([ones, own]), length, axis=0))
    return np.concatenate(parts)


def _pooled(values: Array, mass: Array) -> tuple[Array, Array]:
    """Sorted, with the masses of equal values added."""
    values = np.round(values, 12) + 0.0
    order = np.argsort(values)
    starts = np.flatnonzero(np.diff(values[order], prepend=-np.inf) > 1e-9)
    return values[order][starts], np.add.reduceat(mass[:, order], starts, axis=1)
