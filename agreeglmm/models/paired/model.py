"""The bivariate normal model of a pair of readings.

With independent standard normal z1 and z2, a pair's difference is `bias + spread * z1` and its
average is `centre + tied * z1 + free * z2`. Theta is (centre, bias, spread, tied, free). Unlike two
variances and a covariance, these keep their digits when the raters agree closely.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.fitting.guard.errors import FOR_SCALES, Scatter
from agreeglmm.fitting.guard.normal import Residuals, normal_checks
from agreeglmm.fitting.guard.record import TAILS, Check
from agreeglmm.fitting.guard.values import check_values
from agreeglmm.fitting.model import Estimates, Model
from agreeglmm.inference.pivotal import Pivots, Scaled, gamma_factor
from agreeglmm.measures.comparison import Comparison, Scope, normal_pair
from agreeglmm.measures.quantity import POSITIVE, Quantity
from agreeglmm.models.paired.deming import DemingLine


@dataclass(frozen=True, eq=False)
class PairedModel(Model):
    study: Study
    variance_ratio: float
    ddof: int = 0  # sums of squares are divided by n - ddof

    @property
    def divisor(self) -> int:
        return self.study.n_subjects - self.ddof

    @cached_property
    def constant(self) -> list[str]:
        """The raters whose readings never vary."""
        pairs = self.study.y.reshape(-1, 2)
        flat = np.ptp(pairs, axis=0) <= 1e-13 * np.abs(pairs).max()
        return [name for name, own in zip(self.study.raters, flat, strict=True) if own]

    def describe(self) -> str:
        divisor = "n - 1" if self.ddof else "n"
        return f"Bivariate normal pairs, by moments with the divisor {divisor}."

    def fit(self) -> Estimates:
        return self.refit(self.study.y[:, None], np.zeros(5))

    def refit(self, y: Array, start: Array) -> Estimates:
        n = self.study.n_subjects
        average, difference = (y[::2] + y[1::2]) / 2, y[1::2] - y[::2]
        centre, bias = average.mean(axis=0), difference.mean(axis=0)
        average, difference = average - centre, difference - bias
        rounding = 4 * np.finfo(float).eps * np.abs(y).max(axis=0)

        def sd(deviations: Array) -> Array:
            value = np.sqrt(np.square(deviations).sum(axis=0) / self.divisor)
            return np.where(value > rounding, value, 0)

        spread = sd(difference)
        z = _standardize(difference, spread)
        tied = (average * z).sum(axis=0) / self.divisor
        free = sd(average - tied * z)
        for name in self.constant:  # exactly, so that the covariance is zero
            tied, free = spread / (2 if name == self.study.raters[0] else -2), 0 * free
        with np.errstate(divide="ignore"):
            loglik = -n * (np.log(2 * np.pi * spread) + np.log(free)) - self.divisor
        theta = np.column_stack([centre, bias, spread, tied, free])
        return Estimates(theta, loglik, np.ones(len(theta), dtype=bool))

    def simulate(self, theta: Array, rng: np.random.Generator, size: int) -> Array:
        centre, bias, spread, tied, free = theta
        z1, z2 = rng.standard_normal((2, self.study.n_subjects, size))
        average, half = centre + tied * z1 + free * z2, (bias + spread * z1) / 2
        return np.stack([average - half, average + half], axis=1).reshape(-1, size)

    def resample(self, theta: Array, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Draw the estimates from their exact (Wishart) distribution, without any readings."""
        n = self.study.n_subjects
        centre, bias, spread, tied, free = theta
        z1, z2, z3 = rng.standard_normal((3, size))
        first, second = np.sqrt(rng.chisquare([[n - 1], [n - 2]], (2, size)) / self.divisor)
        estimates = [
            centre + (tied * z1 + free * z2) / np.sqrt(n),
            bias + spread * z1 / np.sqrt(n),
            spread * first,
            tied * first + free * z3 / np.sqrt(self.divisor),
            free * second,
        ]
        return np.column_stack(estimates), np.ones(size, dtype=bool)

    def draws(self, theta: Array, conditional: bool, uniforms: Array) -> Array:
        """(B, 5) generalized pivots, from Bartlett's factors of the Wishart distribution.

        No single kind is exact for everything. The marginal kind is exact for the mean and
        variance of either rater, of the difference and of any other weighted sum. The
        `conditional` kind is exact for the correlation and for the scatter about a line.
        """
        n, z = self.study.n_subjects, ndtri(uniforms).T
        _, bias, spread, tied, free = theta
        # Signs are taken out and put back, so that draws mirror when the raters change places.
        bias_sign, tied_sign = np.copysign(1, [bias, tied])
        root = np.array([[spread, 0], [abs(tied), free]])  # of the difference and the average
        if conditional:
            lead = root[1] + root[0] / 2  # the rater whose readings vary more
            root = root @ np.array([lead, [-lead[1], lead[0]]]).T / np.hypot(*lead)
        first = np.sqrt(self.divisor / _chi_square(n - 1, z[0]))
        second = np.sqrt(self.divisor / _chi_square(n - 2 * conditional, z[2]))
        along = (root[:, :1] + root[:, 1:] * second * z[3] / np.sqrt(self.divisor)) * first
        across = root[:, 1:] * second

        new_spread = np.hypot(along[0], across[0])
        new_tied = tied_sign * _standardize(along[0] * along[1] + across[0] * across[1], new_spread)
        new_free = _standardize(spread * free * first * second, new_spread)
        if spread == 0:
            new_free = free * first
        shift, other = bias_sign * z[1] / np.sqrt(n), z[4] / np.sqrt(n)
        centre = theta[0] + new_tied * shift + new_free * other
        return np.column_stack([centre, bias + new_spread * shift, new_spread, new_tied, new_free])

    def pivots(self, theta: Array) -> Pivots:
        """Of (S, 5) or (5,) estimates: the differences, and the averages' regression on them."""
        theta, n = theta.reshape(-1, 5), self.study.n_subjects
        (spread, tied, free), each = theta.T[2:], np.ones((len(theta), 1, 1))
        # Scores: the two variances, the bias, the slope, the centre. The variances' factors ride
        # along as two more parameters.
        root, shares = np.zeros((len(theta), 7, 5)), np.array([[1, 0, 0], [0, 1, 1]]) * each
        root[:, 0, 2], root[:, 1, 2], root[:, 0, 4] = np.array([tied, spread, free]) / np.sqrt(n)
        root[:, 3, 3], root[:, 5:, :2] = free * (spread > 0) / np.sqrt(self.divisor), np.eye(2)
        df, left = self.divisor * np.ones(2) * each[:, 0], (n - np.array([1, 2])) * each[:, 0]
        found = Scaled(np.c_[theta, np.ones((len(theta), 2))], root, df, left, shares).pivots()
        # A wider spread fixes the slope better, which its draws, given the readings, do not show.
        found.stretch[:, 0, 3] = found.stretch[:, 0, 2]
        return found.then(lambda q: np.c_[q[:, :2], q[:, 2:5] * np.sqrt(q[:, [5, 5, 6]])])

    def comparisons(self, theta: Array, scope: Scope) -> list[Comparison]:
        _check_scope(scope)
        n, bias, var_difference = self.study.n_subjects, theta[:, 1], theta[:, 2] ** 2
        moments = np.array([*_second_moments(theta), var_difference])
        if self.constant:
            moments[2] = 0
        if scope.bias_correction:
            moments *= self.divisor / (n - 1)
            bias = np.sign(bias) * np.sqrt(np.maximum(bias**2 - moments[3] / n, 0))
        raters = self.study.pair_label(0, 1) if scope.by_pair else None
        return [normal_pair("total", bias, *moments, raters=raters)]

    def line(self, theta: Array) -> DemingLine:
        first, second, covariance = _second_moments(theta)
        root_determinant = theta[:, 2] * theta[:, 4]
        return DemingLine.of(first, second, covariance, root_determinant, self.variance_ratio)

    def parameters(self, theta: Array) -> list[Quantity]:
        line, (a, b) = self.line(theta), self.study.raters
        first, second, covariance = _second_moments(theta)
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

    def covariance(self, theta: Array) -> Array:
        """With Lin's n - 2; for limits of agreement, with Bland and Altman's n and n - 1."""
        n = self.study.n_subjects
        sizes = np.array([n, n, n - 1, n - 1, n - 1]) if self.ddof else n - 2
        influence = _influence(theta)
        return influence / sizes @ influence.T

    def sandwich(self, theta: Array) -> Array:
        """A (5, 5) covariance from the observed third and fourth moments."""
        n = self.study.n_subjects
        z1, z2 = self._scores(theta)
        terms = np.cov([z1, z2, z1**2 / np.sqrt(2), z1 * z2, z2**2 / np.sqrt(2)], ddof=0)
        influence = _influence(theta)
        return influence @ terms @ influence.T / (n - 2)

    def checks(self, theta: Array) -> list[Check]:
        study, (spread, tied) = self.study, theta[2:4]
        if self.constant or spread <= 1e-12 * np.abs(study.y).max():
            return check_values(study.sample())
        z, average = self._scores(theta)[0], (study.y[::2] + study.y[1::2]) / 2
        # Unequal errors alone tie the difference to the average. This level is clear of that.
        level = average - np.clip(tied, -spread / 2, spread / 2) * z
        scatter = Scatter(z**2, np.ones(len(z)), level)
        found = normal_checks(study, Residuals(scatter, None, np.array([-z, z]), level))
        # The moments allow for unequal scales. What fails is one TDI for the whole range.
        remedy = "See .regression() and .limits(at=); if the bias is a ratio, use transform='log'."
        return [
            replace(check.reworded(FOR_SCALES, remedy), affects=TAILS)
            if check.name == "proportional_bias"
            else check
            for check in found
        ]

    def residuals(self, theta: Array) -> dict[str, Array]:
        """Each pair's nearest point on the Deming line, and its distance from it."""
        line, pairs = self.line(theta[None]), self.study.y.reshape(-1, 2)
        stretch = np.array([1, line.stretch])
        normal = np.concatenate([-np.sin(line.angle), np.cos(line.angle)])
        distance = (pairs - pairs.mean(axis=0)) * stretch @ normal
        standardized = _standardize(distance, np.sqrt(line.var_error))
        return {
            "fitted": (pairs - np.outer(distance, normal / stretch)).ravel(),
            "standardized": np.outer(standardized, np.copysign(1, normal)).ravel(),
        }

    def bounds(self, size: int) -> tuple[Array, Array]:
        return np.array([-np.inf, -np.inf, 0, -np.inf, 0]), np.full(size, np.inf)

    def scope_notes(self, scope: Scope) -> list[str]:
        return ["With bias_correction, variances have the divisor n - 1."] * scope.bias_correction

    def cost(self, scope: Scope) -> int:
        return 16

    def _scores(self, theta: Array) -> tuple[Array, Array]:
        centre, bias, spread, tied, free = theta
        first, second = self.study.y.reshape(-1, 2).T
        z1 = _standardize(second - first - bias, spread)
        return z1, _standardize((first + second) / 2 - centre - tied * z1, free)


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


def _chi_square(df: int, scores: Array) -> Array:
    """Quantiles of its upper tail, at normal scores."""
    return df * gamma_factor(np.array([df / 2]), 0, -scores, (6.2, 249))


def _second_moments(theta: Array) -> tuple[Array, Array, Array]:
    """Each rater's (B,) variance, and their covariance."""
    half, tied, free = theta[:, 2] / 2, theta[:, 3], theta[:, 4]
    first, second = tied - half, tied + half
    return first**2 + free**2, second**2 + free**2, first * second + free**2


def _intercept(theta: Array, slope: Array) -> Array:
    return theta[:, 1] + (1 - slope) * (theta[:, 0] - theta[:, 1] / 2)


def _standardize(deviations: Array, sd: Array) -> Array:
    return deviations / np.where(sd > 0, sd, np.inf)


def _influence(theta: Array) -> Array:
    """(5, 5) effect on theta of a pair's z1, z2, z1^2 / sqrt(2), z1 z2 and z2^2 / sqrt(2).

    For normal pairs these five are uncorrelated and have unit variance.
    """
    _, _, spread, tied, free = theta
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
