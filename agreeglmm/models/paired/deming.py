"""The Deming line: the classical measurement-error model with a known ratio of error variances."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from agreeglmm.core.types import Array


@dataclass(frozen=True)
class DemingLine:
    """The long axis of B covariance ellipses, after stretching the second rater's readings until
    both errors have the same variance. Arrays are (B,).
    """

    stretch: float
    angle: Array
    var_along: Array  # of the true values along the axis, without error
    var_error: Array  # of the reference

    @classmethod
    def of(
        cls, first: Array, second: Array, covariance: Array, root_determinant: Array, ratio: float
    ) -> "DemingLine":
        """From the two variances. `ratio` is the first's error variance over the second's."""
        stretch = float(np.sqrt(ratio))
        across, level = 2 * stretch * covariance, first - ratio * second
        gap = np.hypot(across, level)
        longest = (first + ratio * second + gap) / 2
        shortest = ratio * root_determinant * (root_determinant / longest)
        return cls(stretch, np.arctan2(across, level) / 2, gap, shortest)

    @property
    def slope(self) -> Array:
        return np.tan(self.angle) / self.stretch

    @property
    def var_subject(self) -> Array:
        """The variance of the true values, on the reference's scale."""
        return self.var_along * np.cos(self.angle) ** 2

    def slope_bound(self, n: int, probability: float) -> float:
        """Creasy's exact confidence bound, for one line from n pairs; infinite if there is none.

        Along and across the true line, readings are uncorrelated. The bound is the direction at
        which the t test of that correlation just rejects.
        """
        t = stdtrit(n - 2, probability)
        along, error = float(self.var_along[0]), float(self.var_error[0])
        reach = 2 * t * np.sqrt(error / (n - 2)) * np.sqrt(along + error)
        if abs(reach) < along:
            turn = np.arcsin(reach / along) / 2
            # Past the vertical, slopes of both signs fit, and no finite interval holds them all.
            if abs(self.angle[0]) + abs(turn) < np.pi / 2:
                return float(np.tan(self.angle[0] + turn) / self.stretch)
        return float(np.copysign(np.inf, t))
