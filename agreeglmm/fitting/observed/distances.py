"""TDI and CP by counting, with bounds that are exact when each subject gives one pair."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import bdtrik, betaincinv, ndtri, stdtrit

from agreeglmm.core.types import Array
from agreeglmm.fitting.observed.clustering import Clustering
from agreeglmm.fitting.observed.pairs import Pairs

_SLACK = 1e-9  # in shares, for sums of weights
_STABLE = 0.75  # further out, too few pairs exceed a size to show how they cluster
_GRID = 256


@dataclass(frozen=True)
class Distances:
    """The (P,) absolute differences of some pairs."""

    pairs: Pairs
    values: Array
    rounding: float  # 0.3 - 0.1 is within 0.2
    step: float = 0  # between the items' values, if they take only two
    clustering: Clustering | None = None  # of the subjects who have a pair

    @classmethod
    def of(cls, pairs: Pairs, items: Array, clustering: Clustering | None = None) -> "Distances":
        low, high = items.min(), items.max()
        step = (high - low) * np.all((items == low) | (items == high))
        return cls(pairs, pairs.distances(items), rounding(items), float(step), clustering)

    def within(self, size: float) -> float:
        inside = self.values <= size + self.rounding
        return float(self.pairs.weight[inside].sum() / self.pairs.weight.sum())

    def quantile(self, share: float) -> float:
        """The smallest difference that holds this share."""
        values, shares = self._sorted
        return float(values[min(int(np.searchsorted(shares, share - _SLACK)), len(values) - 1)])

    def within_bound(self, size: float, probability: float) -> float:
        """Clopper and Pearson's, for as many independent pairs as these are worth."""
        n = self._worth(size, probability)
        inside = self.within(size) * n
        first, second = (inside, n - inside + 1) if probability < 0.5 else (inside + 1, n - inside)
        if min(first, second) < _SLACK:
            return float(probability >= 0.5)
        return float(betaincinv(first, second, probability))

    def quantile_bound(self, share: float, probability: float) -> float:
        """The order statistic at which `within_bound` passes the share; 0 or inf if none does."""
        n, (values, shares) = self._worth(self.quantile(share), probability), self._sorted
        if probability >= 0.5 and share**n > 1 - probability:
            return np.inf
        if (1 - share) ** n > probability:
            return 0.0 if probability < 0.5 else float(values[0])
        level = (bdtrik(probability, n, share) + 1) / n
        if probability >= 0.5:
            return self.quantile(level)
        below = int(np.searchsorted(shares, level + _SLACK))
        return float(values[below - 1]) if below else 0.0

    def candidates(self, share: float) -> Array:
        """Increasing differences, among which a resample's quantile will lie."""
        values, shares = self._sorted
        units = self.pairs.n_subjects if self.clustering is None else self.clustering.effective
        reach = (6 * np.sqrt(share * (1 - share)) + 1) / np.sqrt(units)
        ends = np.searchsorted(shares, [share - reach, share + reach]).clip(max=len(values) - 1)
        return np.unique(values[np.linspace(ends[0], ends[1], _GRID).round().astype(int)])

    def weights_by(self, group: Array, size: int, sizes: Array) -> Array:
        """(size, K) weight of the pairs within each of K increasing sizes, by group of subjects."""
        width = len(sizes) + 1
        place = group[self.pairs.subject] * width
        place += np.searchsorted(sizes + self.rounding, self.values)
        counts = np.bincount(place, self.pairs.weight, size * width).reshape(size, width)
        return counts.cumsum(axis=1)[:, :-1]

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        order = np.argsort(self.values)
        weight = np.cumsum(self.pairs.weight[order])
        return self.values[order], weight / weight[-1]

    def _worth(self, size: float, probability: float) -> float:
        """Korn and Graubard's effective size: that of the subjects, over any design effect."""
        worth, clusters = self._of_subjects(size, probability), self.clustering
        if clusters is None:
            return worth
        stable = min(size, self.quantile(_STABLE))
        own, nearer = (shares - shares.mean() for shares in map(self._shares, (size, stable)))
        effect = clusters.cautious_effect(nearer)
        if np.ptp(own) > _SLACK:
            effect = max(effect, clusters.design_effect(own))
        return max(worth / (effect * clusters.t_over_z(probability) ** 2), clusters.effective)

    def _shares(self, size: float) -> Array:
        """Of each subject's pairs that are within a size, for the subjects who have any."""
        subject, inside = self.pairs.subject, self.values <= size + self.rounding
        return np.bincount(subject, self.pairs.weight * inside)[np.bincount(subject) > 0]

    def _of_subjects(self, size: float, probability: float) -> float:
        """From how a share varies between them."""
        pairs, n = self.pairs, self.pairs.n_subjects
        if len(self.values) == n or n < 2:
            return n
        worth = []
        for limit in {size, min(size, self.quantile(_STABLE))}:
            own = self._shares(limit)
            mean, variance = own.mean(), own.var(ddof=1)
            if _SLACK < mean < 1 - _SLACK:
                worth.append(n * mean * (1 - mean) / max(variance, _SLACK))
        free = np.union1d(pairs.first, pairs.second).size - n  # independent differences
        tail = max(probability, 1 - probability, 0.6)
        return max(min([*(worth or [n]), free]) * (ndtri(tail) / stdtrit(n - 1, tail)) ** 2, n)


def rounding(items: Array) -> float:
    """How far rounding can move a difference between two of these."""
    return 8 * float(np.finfo(float).eps * np.abs(items).max())
