"""The model's functions, and where their parameters lie in theta."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.measurement_error.calibration import Calibration
from agreeglmm.models.measurement_error.curves import Axis, Value
from agreeglmm.models.measurement_error.variance import Variance

MEAN, SUBJECT, INTERACTION = 0, 1, 2

# Log variances stay within this distance of the log variance between subjects.
_LOG_RANGE = 70.0


@dataclass(frozen=True)
class Structure:
    """Theta is free of the unit of measurement.

    It holds the mean and log variance of the true values, the interaction variance, the
    calibration's parameters, and for each method a log error variance and its curve's parameters.
    Methods take it as `t`, with the P parameters along the first axis.
    """

    calibration: Calibration
    variances: tuple[Variance, Variance]
    scaled: bool  # the test method's interaction is multiplied by the slope
    axis: Axis

    @cached_property
    def beta(self) -> slice:
        return slice(3, 3 + len(self.calibration.names))

    @cached_property
    def levels(self) -> tuple[int, int]:
        return self.beta.stop, self.beta.stop + 1 + len(self.variances[0].names)

    @cached_property
    def shapes(self) -> list[slice]:
        pairs = zip(self.levels, self.variances, strict=True)
        return [slice(level + 1, level + 1 + len(curve.names)) for level, curve in pairs]

    @property
    def size(self) -> int:
        return self.shapes[1].stop

    @property
    def unit(self) -> float:
        """The unit of variances."""
        return self.axis.spread**2

    def bounds(self) -> tuple[Array, Array]:
        rows = [(-np.inf, np.inf), (-20.0, _LOG_RANGE), (0.0, np.inf), *self.calibration.bounds()]
        for curve in self.variances:
            rows += [(-_LOG_RANGE, _LOG_RANGE), *curve.bounds()]
        lower, upper = np.array(rows).T
        return lower, upper

    def population(self, t: Array) -> tuple[Array, Array, Array]:
        """The mean and variance of the true values, and the interaction variance."""
        mean = self.axis.centre + self.axis.spread * t[MEAN]
        return mean, self.unit * np.exp(t[SUBJECT]), self.unit * t[INTERACTION]

    def calibrate(self, b: Array, t: Array, order: int = 0) -> Value:
        return self.calibration.value(b, t[self.beta], order)

    def log_error(self, method: int, b: Array, t: Array) -> Array:
        """The log error variance at true values b."""
        level = t[self.levels[method]] + np.log(self.unit)
        return level + self.variances[method].value(b, t[self.shapes[method]])

    def log_error_gradient(self, method: int, b: Array, t: Array) -> list[tuple[int, Value]]:
        """Its derivatives, each with the parameter's place in theta."""
        shape = self.variances[method].gradient(b, t[self.shapes[method]])
        return list(enumerate([1.0, *shape], self.levels[method]))

    def loading(self, slope: Value) -> Value:
        """The test method's interaction variance over the reference's."""
        return slope**2 if self.scaled else 1.0
