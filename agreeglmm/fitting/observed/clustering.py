"""What subjects in clusters are worth beside independent ones, with no model of how they differ."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from agreeglmm.core.types import Array

_UNSEEN = 2.0  # subjects' worth of belief that those of a cluster are alike


@dataclass(frozen=True)
class Clustering:
    """Of the n subjects behind one estimate, in G clusters.

    Methods take the subjects' (n,) influence values u, whose sum is the estimate's error.
    """

    of_subject: Array  # (n,) codes from 0
    sizes: Array  # (G,)

    @classmethod
    def of(cls, labels: Array) -> "Clustering":
        _, codes, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        return cls(codes, sizes)

    @property
    def count(self) -> int:
        return len(self.sizes)

    @property
    def mean_size(self) -> float:
        """Of a subject's cluster. It is the design effect if those of a cluster are alike."""
        return float(self.sizes @ self.sizes / self.sizes.sum())

    @property
    def effective(self) -> float:
        """Kish's number of equal clusters, (sum of sizes)^2 / sum of squared sizes."""
        return len(self.of_subject) / self.mean_size

    @property
    def df(self) -> float:
        return max(self.effective - 1, 1)

    def variance(self, influence: Array) -> float:
        """G / (G - 1) times the sum of the clusters' squared totals; NaN for one cluster."""
        totals = np.bincount(self.of_subject, influence)
        return float(totals @ totals * self.count / (self.count - 1)) if self.count > 1 else np.nan

    def design_effect(self, influence: Array) -> float:
        """The variance over that of independent subjects, and at least 1.

        A total is divided by one less its cluster's share, as it was centred on a mean that holds
        that share. With no variation to judge by, the subjects of a cluster count as one.
        """
        n, squares = len(influence), float(influence @ influence)
        if self.count < 2 or not squares > 1e-26:
            return self.mean_size
        totals = np.bincount(self.of_subject, influence)
        return max(float(totals**2 @ (1 / (n - self.sizes))) * (n - 1) / squares, 1)

    def cautious_effect(self, influence: Array) -> float:
        """The same, drawn towards its largest value where few subjects carry the variance.

        One or two disagreements cannot show whether they come in clusters. The number of subjects
        who carry it is (sum of u^2)^2 / sum of u^4.
        """
        squares = influence**2
        seen = squares.sum() ** 2 / (squares @ squares) if squares.sum() > 1e-26 else 0
        effect = self.design_effect(influence)
        return effect + max(self.mean_size - effect, 0) * _UNSEEN / (seen + _UNSEEN)

    def t_over_z(self, probability: float) -> float:
        """Korn and Graubard's allowance, in a standard error, for its being an estimate."""
        tail = max(probability, 1 - probability, 0.6)
        return float(stdtrit(self.df, tail) / ndtri(tail))
