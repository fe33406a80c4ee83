"""Pairs in clusters: a cluster adds its own bivariate normal effect to each of its pairs.

The five moments are those of a pair from a new cluster, and are estimated as for independent pairs.
Theta goes on with the part of their covariance that lies between clusters. That is held for the
difference and the average, as its lower triangle, and its estimate may be below zero.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from agreeglmm.core.types import Array
from agreeglmm.fitting.guard.record import Check
from agreeglmm.fitting.guard.values import check_values
from agreeglmm.fitting.model import Estimates
from agreeglmm.inference.pivotal import Pivots
from agreeglmm.measures.comparison import Scope
from agreeglmm.measures.quantity import POSITIVE, Quantity
from agreeglmm.models.paired import wishart
from agreeglmm.models.paired.bivariate import (
    BivariateNormal,
    influence,
    scores,
    second_moments,
    standardize,
    terms,
)
from agreeglmm.models.paired.checks import check_clustered
from agreeglmm.models.paired.model import PairedModel
from agreeglmm.models.paired.strata import OneWay

OF_COVARIANCE = [0, 1, 3]  # among the five scores of `wishart.pivots`; the others move the means
_LOWER = np.tril_indices(2)


@dataclass(frozen=True, eq=False)
class ClusteredPairs(BivariateNormal):
    @property
    @abstractmethod
    def completed(self) -> PairedModel:
        """The pairs as if independent, with a number for every reading."""

    @cached_property
    def layout(self) -> OneWay:
        return OneWay(self.study.unit)

    def with_clusters(self, found: Estimates, within: Array) -> Estimates:
        """From the five moments, and the (B, 2, 2) mean squares of z1 and z2 within clusters."""
        root = _root(found.theta)
        between = root @ (np.eye(2) - within) @ root.swapaxes(1, 2)
        return replace(found, theta=np.hstack([found.theta, between[:, *_LOWER]]))

    def mean_squares(self, theta: Array) -> tuple[Array, Array]:
        """(B, 2, 2) between and within clusters, from estimates with the divisor n."""
        (between, within), layout = _components(theta), self.layout
        return (layout.n * between + layout.count * within) / (layout.count - 1), within

    def from_mean_squares(self, means: Array, between: Array, within: Array) -> Array:
        """(B, 8) theta of which these are the expectations, with this (B, 2) centre and bias."""
        own = (between - within) / self.layout.m0
        return np.hstack([means, _triangle(within + own), own[:, *_LOWER]])

    def pivots(self, theta: Array) -> Pivots:
        """Each stratum's are those of independent pairs with its degrees of freedom."""
        layout = self.layout
        outer, inner = (
            wishart.pivots(np.c_[0, 0, _triangle(squares)], df + 1, df)
            for squares, df in zip(self.mean_squares(theta[None]), layout.df, strict=True)
        )

        def drawn(normal: Array) -> Array:
            own, only = np.zeros((len(normal), 5)), np.zeros(1, dtype=int)
            own[:, OF_COVARIANCE] = normal[:, 5:]
            first, second = (
                pivots.theta(at[None], only)[0]
                for pivots, at in ((outer, normal[:, :5]), (inner, own))
            )
            between, within = _covariance(first), _covariance(second)
            # The means were drawn with the variance `between` / (df + 1), and take their own.
            variances = [np.einsum("baa->ba", each)[:, ::-1] for each in (between, within)]
            ratio = standardize(layout.variance_of_mean(*variances), variances[0])
            means = theta[:2] + first[:, :2] * np.sqrt(ratio * (layout.df[0] + 1))
            return self.from_mean_squares(means, between, within)

        skew = np.r_[outer.skew[0], inner.skew[0, OF_COVARIANCE]]
        stretch = block_diag(outer.stretch[0], inner.stretch[0][OF_COVARIANCE][:, OF_COVARIANCE])
        # Where clusters hardly differ, the full correction would leave a guarding bound too near.
        return replace(Pivots.of_one(drawn, skew, stretch), cautious=True)

    def covariance(self, theta: Array) -> Array:
        """That of the pivots, to first order."""
        steps = 0.1 * np.vstack([np.eye(8), -np.eye(8)])
        above, below = np.split(self.pivots(theta).theta(steps[None], np.zeros(1, int))[0], 2)
        slopes = (above - below) / 0.2
        return slopes.T @ slopes

    def simulate(self, theta: Array, rng: np.random.Generator, size: int) -> Array:
        shares, axes = intraclass(theta)
        shared = rng.standard_normal((self.layout.count, size, 2))[self.layout.cluster]
        z = np.sqrt(shares) * shared + np.sqrt(1 - shares) * rng.standard_normal(shared.shape)
        difference, average = np.moveaxis(theta[1::-1] + z @ axes.T, -1, 0)
        pairs = np.stack([average - difference / 2, average + difference / 2], axis=1)
        return pairs.reshape(-1, size)

    def parameters(self, theta: Array) -> list[Quantity]:
        """Both raters share one effect of a cluster, and a difference holds two of the other."""
        difference, _, average = theta.T[5:]
        own = {"var_cluster": average - difference / 4, "var_cluster_interaction": difference / 2}
        return super().parameters(theta) + [
            Quantity("model", name, np.maximum(values, 0), POSITIVE, "upper")
            for name, values in own.items()
        ]

    def checks(self, theta: Array) -> list[Check]:
        study = self.completed.study
        if not self.completed.has_errors(theta):
            return check_values(study.sample())
        return check_clustered(study, theta, self.layout)

    def residuals(self, theta: Array) -> dict[str, Array]:
        return self.completed.residuals(theta)


@dataclass(frozen=True, eq=False)
class MeasuredClusters(ClusteredPairs):
    by_components: bool = False  # the variances are sums of unbiased components

    @cached_property
    def completed(self) -> PairedModel:
        return PairedModel(self.study, self.variance_ratio)

    def describe(self) -> str:
        how = "moments with the divisor n"
        how = "variances between and within them" if self.by_components else how
        return f"Bivariate normal pairs in clusters, by {how}."

    def fit(self) -> Estimates:
        return self.refit(self.study.y[:, None], np.zeros(8))

    def refit(self, y: Array, start: Array) -> Estimates:
        found = self.completed.refit(y, start)
        within = self.layout.mean_squares(np.stack(scores(found.theta, y), axis=-1))[1]
        found = self.with_clusters(found, within)
        if not self.by_components:
            return found
        squares = super().mean_squares(found.theta)
        return replace(found, theta=self.from_mean_squares(found.theta[:, :2], *squares))

    def mean_squares(self, theta: Array) -> tuple[Array, Array]:
        if not self.by_components:
            return super().mean_squares(theta)
        between, within = _components(theta)
        return within + self.layout.m0 * between, within

    def for_limits(self) -> "MeasuredClusters":
        """Bland and Altman's, for several pairs of a person whose true value varies."""
        return replace(self, by_components=True)

    def corrected(self, theta: Array, moments: Array) -> tuple[Array, Array]:
        between, within = self.mean_squares(theta)
        unbiased = self.from_mean_squares(theta[:, :2], between, within)
        variance = self.layout.variance_of_mean(between[:, 0, 0], within[:, 0, 0])
        return second_moments(unbiased), variance

    def sandwich(self, theta: Array) -> Array:
        """(8, 8) G / (G - 1) times the sum of squares of the clusters' total influence.

        Of the part between clusters it says nothing, so that keeps the model's covariance.
        """
        layout, own = self.layout, (influence(theta) @ terms(*scores(theta, self.study.y))).T
        totals = layout.sizes[:, None] * layout.means(own - own.mean(axis=0)) / layout.n
        moments = totals.T @ totals * layout.count / (layout.count - 1)
        return block_diag(moments, self.covariance(theta)[5:, 5:])

    def scope_notes(self, scope: Scope) -> list[str]:
        note = (
            "With bias_correction, each variance is the sum of those between and within clusters."
        )
        return [note] * scope.bias_correction


def intraclass(theta: Array) -> tuple[Array, Array]:
    """Of (8,) theta: the clusters' shares in two independent standard normals, from 0 to 1, and
    the (2, 2) map from those to a pair's difference and average.
    """
    root = _root(theta[None])[0]
    inverse = np.linalg.pinv(root)
    shares, turn = np.linalg.eigh(inverse @ _components(theta[None])[0][0] @ inverse.T)
    return shares.clip(0, 1), root @ turn


def _root(theta: Array) -> Array:
    """(B, 2, 2) from z1 and z2 to the difference and the average."""
    root = np.zeros((len(theta), 2, 2))
    root[:, *_LOWER] = theta[:, 2:5]
    return root


def _covariance(theta: Array) -> Array:
    return (root := _root(theta)) @ root.swapaxes(1, 2)


def _components(theta: Array) -> tuple[Array, Array]:
    """(B, 2, 2) between and within clusters."""
    between = theta[:, [[5, 6], [6, 7]]]
    return between, _covariance(theta) - between


def _triangle(covariance: Array) -> Array:
    """(B, 3) spread, tied and free of (B, 2, 2), which may be singular up to rounding."""
    spread, whole = np.sqrt(np.maximum(np.einsum("baa->ab", covariance), 0))
    tied = standardize(covariance[:, 1, 0], spread).clip(-whole, whole)
    return np.column_stack([spread, tied, np.sqrt(whole**2 - tied**2)])
