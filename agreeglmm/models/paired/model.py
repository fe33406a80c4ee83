"""Independent pairs whose readings were all measured, by their moments."""

from dataclasses import dataclass, replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.fitting.guard.record import Check
from agreeglmm.fitting.guard.values import check_values
from agreeglmm.fitting.model import Estimates
from agreeglmm.inference.pivotal import Pivots
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.paired import wishart
from agreeglmm.models.paired.bivariate import BivariateNormal, influence, scores, standardize, terms
from agreeglmm.models.paired.checks import check_pairs, levels


@dataclass(frozen=True, eq=False)
class PairedModel(BivariateNormal):
    ddof: int = 0  # sums of squares are divided by n - ddof

    @property
    def divisor(self) -> int:
        return self.study.n_subjects - self.ddof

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
        z = standardize(difference, spread)
        tied = (average * z).sum(axis=0) / self.divisor
        free = sd(average - tied * z)
        for name in self.constant:  # exactly, so that the covariance is zero
            tied, free = spread / (2 if name == self.study.raters[0] else -2), 0 * free
        with np.errstate(divide="ignore"):
            loglik = -n * (np.log(2 * np.pi * spread) + np.log(free)) - self.divisor
        theta = np.column_stack([centre, bias, spread, tied, free])
        return Estimates(theta, loglik, np.ones(len(theta), dtype=bool))

    def for_limits(self) -> "PairedModel":
        return replace(self, ddof=1)

    def corrected(self, theta: Array, moments: Array) -> tuple[Array, Array]:
        n = self.study.n_subjects
        moments = moments * (self.divisor / (n - 1))
        return moments, moments[3] / n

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
        return wishart.draws(theta, self.study.n_subjects, self.divisor, conditional, uniforms)

    def pivots(self, theta: Array) -> Pivots:
        """Of (5,) estimates, or the (S, 5) of several studies."""
        return wishart.pivots(theta, self.study.n_subjects, self.divisor)

    def covariance(self, theta: Array) -> Array:
        """With Lin's n - 2; for limits of agreement, with Bland and Altman's n and n - 1."""
        n, effects = self.study.n_subjects, influence(theta)
        sizes = np.array([n, n, n - 1, n - 1, n - 1]) if self.ddof else n - 2
        return effects / sizes @ effects.T

    def sandwich(self, theta: Array) -> Array:
        """A (5, 5) covariance from the observed third and fourth moments."""
        observed, effects = np.cov(terms(*scores(theta, self.study.y)), ddof=0), influence(theta)
        return effects @ observed @ effects.T / (self.study.n_subjects - 2)

    def has_errors(self, theta: Array) -> bool:
        """Whether both raters' readings and their differences vary, as the checks need."""
        return not self.constant and bool(theta[2] > 1e-12 * np.abs(self.study.y).max())

    def checks(self, theta: Array) -> list[Check]:
        if not self.has_errors(theta):
            return check_values(self.study.sample())
        level = levels(self.study, theta, z := scores(theta, self.study.y)[0])
        return check_pairs(self.study, z, level, level)

    def residuals(self, theta: Array) -> dict[str, Array]:
        """Each pair's nearest point on the Deming line, and its distance from it."""
        line, pairs = self.line(theta[None]), self.study.y.reshape(-1, 2)
        stretch = np.array([1, line.stretch])
        normal = np.concatenate([-np.sin(line.angle), np.cos(line.angle)])
        distance = (pairs - pairs.mean(axis=0)) * stretch @ normal
        standardized = standardize(distance, np.sqrt(line.var_error))
        return {
            "fitted": (pairs - np.outer(distance, normal / stretch)).ravel(),
            "standardized": np.outer(standardized, np.copysign(1, normal)).ravel(),
        }

    def scope_notes(self, scope: Scope) -> list[str]:
        return ["With bias_correction, variances have the divisor n - 1."] * scope.bias_correction

    def cost(self, scope: Scope) -> int:
        return 16
