"""Variance functions. The error SD is sigma * g(b).

Each curve here is log g(b)^2, less its value at a typical magnitude. The level that goes with it
is then the log error variance there, which unlike sigma is nearly uncorrelated with the rest.
"""

from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np

from agreeglmm.core import checks
from agreeglmm.core.types import Array
from agreeglmm.models.measurement_error.curves import Axis, Curve, Function, UserCurve, Value

VarianceName: TypeAlias = Literal["constant", "power", "constant_plus_power", "exponential"]

# No assay is this steep. A search that gets here is following a likelihood without a maximum.
_STEEPEST = 10.0


class Variance(Curve):
    """The constant variance, and the defaults of the others."""

    label = "constant"
    names: tuple[str, ...] = ()
    log_linear = True  # in the parameters

    def value(self, b: Array, p: Array, order: int = 0) -> Value:
        return 0.0

    def gradient(self, b: Array, p: Array, order: int = 0) -> Sequence[Value]:
        return []

    def starts(self) -> list[list[float]]:
        return [[0.0] * len(self.names)]

    def flat(self, b: Array) -> Array | None:
        """Parameters that make the variance constant over (n,) magnitudes, if any are known."""
        return np.zeros(len(self.names))

    def reported(self, level: Array, p: Array) -> list[Array]:
        """Sigma squared, then the parameters that `names` lists."""
        return [np.exp(level)]


class Power(Variance):
    """g = |b|^delta."""

    label, names, kinked = "power", ("delta",), True

    def __init__(self, axis: Axis) -> None:
        self.anchor = abs(axis.anchor)
        # Far from zero, a visible change in variance takes a high power.
        self.unit = max(1.0, self.anchor / axis.spread / 3)

    def value(self, b: Array, p: Array, order: int = 0) -> Array:
        return p[0] * self.gradient(b, p, order)[0]

    def gradient(self, b: Array, p: Array, order: int = 0) -> Sequence[Value]:
        return [2 * self.unit * (np.log(np.abs(b) / self.anchor) if order == 0 else 1 / b)]

    def bounds(self) -> list[tuple[float, float]]:
        return [(-_STEEPEST, _STEEPEST)]

    def starts(self) -> list[list[float]]:
        return [[0.0], [1.0]]

    def reported(self, level: Array, p: Array) -> list[Array]:
        delta = self.unit * p[0]
        return [np.exp(level - 2 * delta * np.log(self.anchor)), delta]


class Exponential(Variance):
    """g = exp(delta * b)."""

    label, names = "exponential", ("delta",)

    def __init__(self, axis: Axis) -> None:
        self.axis = axis

    def value(self, b: Array, p: Array, order: int = 0) -> Array:
        return p[0] * self.gradient(b, p, order)[0]

    def gradient(self, b: Array, p: Array, order: int = 0) -> Sequence[Value]:
        return [2 * self.axis.standardize(b) if order == 0 else 2 / self.axis.spread]

    def bounds(self) -> list[tuple[float, float]]:
        return [(-_STEEPEST, _STEEPEST)]

    def reported(self, level: Array, p: Array) -> list[Array]:
        delta = p[0] / self.axis.spread
        return [np.exp(level - 2 * delta * self.axis.centre), delta]


class ConstantPlusPower(Variance):
    """g = delta0 + |b|^delta1. `p` is the constant's share of g at the anchor, and delta1."""

    label, names, log_linear = "constant plus power", ("delta0", "delta1"), False
    kinked = True

    def __init__(self, axis: Axis) -> None:
        self.anchor = abs(axis.anchor)

    def _parts(self, b: Array, p: Array) -> tuple[Array, Array, Array]:
        log = np.log(np.maximum(np.abs(b) / self.anchor, 1e-300))
        power = np.exp(p[1] * log)
        return log, power, p[0] + (1 - p[0]) * power

    def value(self, b: Array, p: Array, order: int = 0) -> Array:
        _, power, g = self._parts(b, p)
        if order == 0:
            return 2 * np.log(g)
        return 2 * (1 - p[0]) * p[1] * power / (g * np.where(b == 0, np.inf, b))

    def gradient(self, b: Array, p: Array, order: int = 0) -> Sequence[Value]:
        log, power, g = self._parts(b, p)
        return [2 * (1 - power) / g, 2 * (1 - p[0]) * power * log / g]

    def bounds(self) -> list[tuple[float, float]]:
        return [(0.0, 1 - 1e-6), (0.0, _STEEPEST)]

    def starts(self) -> list[list[float]]:
        return [[0.5, 1.0], [0.05, 0.5], [0.9, 3.0]]

    def reported(self, level: Array, p: Array) -> list[Array]:
        factor = self.anchor ** p[1] / (1 - p[0])
        return [np.exp(level) / factor**2, p[0] * factor, p[1]]


class UserVariance(UserCurve, Variance):
    log_linear = False

    def __init__(self, function: Function, magnitudes: Array) -> None:
        super().__init__(function, "variance", Axis.of(magnitudes))
        self.anchor = np.sort(magnitudes)[[len(magnitudes) // 2]]
        self.set_units(magnitudes, 1.0)

    def _log_square(self, b: Array, p: Array) -> Array:
        with np.errstate(all="ignore"):
            return 2 * np.log(np.abs(self.call(b, self.own(p))))

    def plain(self, b: Array, p: Array) -> Array:
        return self._log_square(b, p) - self._log_square(self.anchor, p)

    def flat(self, b: Array) -> Array | None:
        zeroed = -self.origin / self.unit
        with np.errstate(all="ignore"):
            for p in (0 * zeroed, zeroed, *np.diag(zeroed)):
                if np.all(np.abs(self.plain(b, p)) < 1e-9):
                    return p
        return None

    def reported(self, level: Array, p: Array) -> list[Array]:
        return [np.exp(level - self._log_square(self.anchor, p)), *self.own(p)]


def make_variance(choice: object, magnitudes: Array) -> Variance:
    """From a name or a function, and the subjects' (n,) magnitudes."""
    if callable(choice):
        return UserVariance(choice, magnitudes)
    name = checks.choice(choice, "Unless it is a function, variance", get_args(VarianceName))
    if name == "constant":
        return Variance()
    kinds = {"power": Power, "constant_plus_power": ConstantPlusPower, "exponential": Exponential}
    return kinds[name](Axis.of(magnitudes))
