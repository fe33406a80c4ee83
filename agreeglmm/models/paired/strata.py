"""The one-way analysis of variance of subjects in clusters, for one variable or for two."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agreeglmm.core.types import Array

# With fewer, so few subjects share a cluster that their stratum is a small part of any variance.
# The far tail of its chi-square would then widen a bound beyond what the total variance allows.
_LEAST_WITHIN = 4


@dataclass(frozen=True, eq=False)
class OneWay:
    """n subjects in G clusters of sizes m. Subjects weigh alike.

    With variances b between clusters and w within them, the mean squares have the expectations
    w + m0 b and w.
    """

    cluster: Array  # (n,) rising codes

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.cluster)

    @property
    def n(self) -> int:
        return len(self.cluster)

    @property
    def count(self) -> int:
        return len(self.sizes)

    @cached_property
    def m0(self) -> float:
        """(n - sum of m^2 / n) / (G - 1), which is m for equal clusters."""
        return float(self.n - self.sizes @ self.sizes / self.n) / (self.count - 1)

    @cached_property
    def df(self) -> tuple[float, float]:
        """Of the two mean squares.

        The first is Satterthwaite's tr(A)^2 / tr(A^2), with A = diag(m) - m m' / n. That takes all
        variance to lie between clusters, where unequal sizes cost most. For equal ones it is G - 1.
        """
        shares = self.sizes / self.n
        second, third = np.sum(shares**2), np.sum(shares**3)
        between = (1 - second) ** 2 / (second - 2 * third + second**2)
        return float(between), max(self.n - self.count, _LEAST_WITHIN)

    def means(self, values: Array) -> Array:
        """(G, ...) of (n, ...) values."""
        totals = np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes)
        return (totals.T / self.sizes).T

    def mean_squares(self, values: Array) -> tuple[Array, Array]:
        """(..., k, k) between and within clusters, of (n, ..., k) values."""
        means = self.means(values)[self.cluster]
        between, within = (
            np.einsum("n...a,n...b->...ab", own, own)
            for own in (means - values.mean(axis=0), values - means)
        )
        return between / (self.count - 1), within / (self.n - self.count)

    def variance_of_mean(self, between: Array, within: Array) -> Array:
        """(w + b sum of m^2 / n) / n from the mean squares, and no less than for equal clusters."""
        b = (between - within) / self.m0
        return np.maximum(within + b * (self.sizes @ self.sizes) / self.n, between) / self.n

    def whitened(self, values: Array) -> tuple[Array | None, Array]:
        """The (n,) values and their (G,) cluster means, each as independent standard normals.

        The first is (x - mean) / sqrt(w) + mean / sqrt(w + m b), about the mean of all. It is None
        if the subjects of a cluster never differ.
        """
        values = values - values.mean()
        between, within = (float(own[0, 0]) for own in self.mean_squares(values[:, None]))
        w = min(within, float(values.var(ddof=1)))
        means = self.means(values)
        scaled = means / np.sqrt(w + self.sizes * max(between - within, 0) / self.m0)
        if w <= 1e-20 * between:
            return None, scaled * np.sqrt(self.sizes)
        own = (values - means[self.cluster]) / np.sqrt(w) + scaled[self.cluster]
        return own, scaled * np.sqrt(self.sizes)
