"""The bivariate normal model of a pair of readings.

With independent standard normal z1 and z2, a pair's difference is `bias + spread * z1` and its
average is `centre + tied * z1 + free * z2`. Theta is (centre, bias, spread, tied, free). Unlike two
variances and a covariance, these keep their digits when the raters agree closely.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.fitting.censored import NO_CORRECTION
from agreeglmm.fitting.model import Estimates, Model
from agreeglmm.inference.pivotal import Pivots
from agreeglmm.measures.comparison import Comparison, Scope, normal_pair
from agreeglmm.measures.quantity import POSITIVE, Quantity
from agreeglmm.models.paired.deming import DemingLine


@dataclass(frozen=True, eq=False)
class BivariateNormal(Model):
    """What follows from the five moments, however they are estimated."""

    study: Study
    variance_ratio: float

    @cached_property
    def constant(self) -> list[str]:
        """The raters whose readings never vary."""
        pairs = self.study.y.reshape(-1, 2)
        flat = np.ptp(pairs, axis=0) <= 1e-13 * np.abs(pairs).max()
        return [name for name, own in zip(self.study.raters, flat, strict=True) if own]

    @abstractmethod
    def fit(self) -> Estimates:
        """Of the study's own readings."""

    @abstractmethod
    def pivots(self, theta: Array) -> Pivots:
        """Of the study's own estimates."""

    def for_limits(self) -> "BivariateNormal":
        """The model whose estimates give the limits of agreement."""
        return self

    def corrected(self, theta: Array, moments: Array) -> tuple[Array, Array]:
        """The (4, B) `second_moments` without their bias, and the (B,) variance of the bias."""
        raise DataError(NO_CORRECTION)

    def simulate(self, theta: Array, rng: np.random.Generator, size: int) -> Array:
        centre, bias, spread, tied, free = theta
        z1, z2 = rng.standard_normal((2, self.study.n_subjects, size))
        average, half = centre + tied * z1 + free * z2, (bias + spread * z1) / 2
        return np.stack([average - half, average + half], axis=1).reshape(-1, size)

    def comparisons(self, theta: Array, scope: Scope) -> list[Comparison]:
        _check_scope(scope)
        bias, moments = theta[:, 1], second_moments(theta)
        if scope.bias_correction:
            moments, variance = self.corrected(theta, moments)
            bias = np.sign(bias) * np.sqrt(np.maximum(bias**2 - variance, 0))
        if self.constant:
            moments[2] = 0
        raters = self.study.pair_label(0, 1) if scope.by_pair else None
        return [normal_pair("total", bias, *moments, raters=raters)]

    def line(self, theta: Array) -> DemingLine:
        first, second, covariance, _ = second_moments(theta)
        root_determinant = theta[:, 2] * theta[:, 4]
        return DemingLine.of(first, second, covariance, root_determinant, self.variance_ratio)

    def parameters(self, theta: Array) -> list[Quantity]:
        line, (a, b) = self.line(theta), self.study.raters
        first, second, covariance, _ = second_moments(theta)
        rows = {
            f"mean[{a}]": theta[:, 0] - theta[:, 1] / 2,
            f"mean[{b}]": theta[:, 0] + theta[:, 1] / 2,
            f"var[{a}]": first,
            f"var[{b}]": second,
            "covariance": covariance,
        }
        of_line = {
            "intercept": _intercept(theta, line.slope),
            "slope": line.slope,
            "var_subject": line.var_subject,
            f"var_residual[{a}]": line.var_error,
            f"var_residual[{b}]": line.var_error / self.variance_ratio,
        }
        return [
            Quantity("model", name, values, POSITIVE, "upper")
            if name.startswith("var")
            else Quantity("model", name, values)
            for name, values in (rows if self.constant else rows | of_line).items()
        ]

    def similarity(self, theta: Array, scope: Scope) -> list[Quantity]:
        _check_scope(scope)
        slope, raters = self.line(theta).slope, self.study.pair_label(0, 1)
        if self.constant:
            return [Quantity("total", "bias", theta[:, 1], raters=raters)]
        ratio = np.full(len(theta), self.variance_ratio)
        return [
            Quantity("total", "bias", theta[:, 1], raters=raters),
            Quantity("total", "intercept", _intercept(theta, slope), raters=raters),
            Quantity("total", "slope", slope, raters=raters),
            Quantity("total", "precision_ratio", ratio, POSITIVE, raters=raters, fixed=True),
        ]

    def bounds(self, size: int) -> tuple[Array, Array]:
        lower = np.full(size, -np.inf)
        lower[[2, 4]] = 0
        return lower, np.full(size, np.inf)


def scores(theta: Array, y: Array) -> tuple[Array, Array]:
    """z1 and z2 of (N,) readings at (P,) theta, or of (N, B) readings at (B, P)."""
    centre, bias, spread, tied, free = theta.T[:5]
    z1 = standardize(y[1::2] - y[::2] - bias, spread)
    return z1, standardize((y[::2] + y[1::2]) / 2 - centre - tied * z1, free)


def second_moments(theta: Array) -> Array:
    """(4, B) each rater's variance, their covariance, and the variance of their difference."""
    spread, tied, free = theta.T[2:5]
    first, second = tied - spread / 2, tied + spread / 2
    return np.array([first**2 + free**2, second**2 + free**2, first * second + free**2, spread**2])


def standardize(deviations: Array, sd: Array) -> Array:
    return deviations / np.where(sd > 0, sd, np.inf)


def influence(theta: Array) -> Array:
    """(5, 5) effect on theta of a pair's z1, z2, z1^2 / sqrt(2), z1 z2 and z2^2 / sqrt(2).

    For normal pairs these five are uncorrelated and have unit variance.
    """
    spread, tied, free = theta[2:5]
    root = np.sqrt(0.5)
    return np.array(
        [
            [tied, free, 0, 0, 0],
            [spread, 0, 0, 0, 0],
            [0, 0, root * spread, 0, 0],
            [0, 0, root * tied, free * (spread > 0), 0],
            [0, 0, 0, 0, root * free],
        ]
    )


def terms(z1: Array, z2: Array) -> Array:
    """(5, n) those five, of each pair."""
    return np.array([z1, z2, z1**2 / np.sqrt(2), z1 * z2, z2**2 / np.sqrt(2)])


def _check_scope(scope: Scope) -> None:
    if scope.at is not None:
        raise DataError(
            "For pairs, only .limits() and .regression() take at=. Use agreeglmm.fit for "
            "covariates, or agreeglmm.fit_measurement_error for agreement by magnitude."
        )
    if scope.replicates not in (None, 1):
        raise DataError(
            f"replicates={scope.replicates:g} needs repeated readings, and pairs have none. "
            "With repeated readings, use agreeglmm.fit."
        )


def _intercept(theta: Array, slope: Array) -> Array:
    return theta[:, 1] + (1 - slope) * (theta[:, 0] - theta[:, 1] / 2)
