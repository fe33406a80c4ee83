"""Calibration functions: the test method's true value, given the reference's."""

from abc import abstractmethod
from collections.abc import Sequence
from math import perm
from typing import Literal, TypeAlias, get_args

import numpy as np

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array
from agreeglmm.measures.roots import solve_increasing
from agreeglmm.models.measurement_error.curves import Axis, Curve, Function, UserCurve, Value

CalibrationName: TypeAlias = Literal["shift", "linear", "quadratic", "exponential"]


class Calibration(Curve):
    straight = False

    @abstractmethod
    def start(self, x: Array, y: Array) -> Array:
        """(q,) parameters that fit the (n,) subject means roughly."""

    @abstractmethod
    def reported(self, p: Array) -> list[Array]:
        """The parameters that `names` lists."""


class Shift(Calibration):
    label, names, straight = "shift", ("beta0",), True

    def __init__(self, axis: Axis) -> None:
        self.unit = axis.spread

    def value(self, b: Array, p: Array, order: int = 0) -> Value:
        return b + self.unit * p[0] if order == 0 else float(order == 1)

    def gradient(self, b: Array, p: Array, order: int = 0) -> Sequence[Value]:
        return [self.unit * (order == 0)]

    def start(self, x: Array, y: Array) -> Array:
        return np.array([np.mean(y - x) / self.unit])

    def reported(self, p: Array) -> list[Array]:
        return [self.unit * p[0]]


class Polynomial(Calibration):
    def __init__(self, degree: int, axis: Axis, test: Axis) -> None:
        self.axis, self.test, self.straight = axis, test, degree == 1
        self.label = "linear" if degree == 1 else "quadratic"
        self.names = tuple(f"beta{k}" for k in range(degree + 1))

    def value(self, b: Array, p: Array, order: int = 0) -> Value:
        terms = zip(p[order:], self.gradient(b, p, order)[order:], strict=True)
        return sum(a * term for a, term in terms) + self.test.centre * (order == 0)

    def gradient(self, b: Array, p: Array, order: int = 0) -> Sequence[Value]:
        unit = self.test.spread / self.axis.spread**order
        z = self.axis.standardize(b) if len(p) > order + 1 else 0.0
        return [
            unit * perm(k, order) * (z ** (k - order) if k > order else 1) for k in range(len(p))
        ]

    def start(self, x: Array, y: Array) -> Array:
        powers = np.vander(self.axis.standardize(x), len(self.names), increasing=True)
        return np.linalg.lstsq(powers, self.test.standardize(y), rcond=None)[0]

    def reported(self, p: Array) -> list[Array]:
        zero = np.zeros(1)
        return [np.asarray(self.value(zero, p, k)) / perm(k) for k in range(len(p))]


class Exponential(Calibration):
    """beta0 * exp(-beta1 * b)."""

    label, names = "exponential", ("beta0", "beta1")

    def __init__(self, axis: Axis, test: Axis) -> None:
        self.axis, self.unit = axis, float(np.hypot(test.centre, test.spread))

    def value(self, b: Array, p: Array, order: int = 0) -> Array:
        rate = p[1] / self.axis.spread
        return self.unit * p[0] * rate**order * np.exp(p[1] * self.axis.standardize(b))

    def gradient(self, b: Array, p: Array, order: int = 0) -> Sequence[Value]:
        z = self.axis.standardize(b)
        growth = self.unit * np.exp(p[1] * z) / self.axis.spread**order
        if order == 0:
            return [growth, p[0] * z * growth]
        return [p[1] * growth, p[0] * (1 + p[1] * z) * growth]

    def start(self, x: Array, y: Array) -> Array:
        z, y = self.axis.standardize(x), y / self.unit
        sizes = np.geomspace(1e-3, 1, 25) * 10 / np.abs(z).max()
        # The last suits readings that are far from zero, where the curve is nearly a line.
        rates = np.array([*sizes, *-sizes, np.clip(np.mean(z * y) * y.mean(), -1, 1)])
        curves = np.exp(rates[:, None] * z)
        levels = curves @ y / (curves**2).sum(axis=1)
        best = np.argmin(((levels[:, None] * curves - y) ** 2).sum(axis=1))
        return np.array([levels[best], rates[best]])

    def reported(self, p: Array) -> list[Array]:
        return [self.value(np.zeros(1), p), -p[1] / self.axis.spread]


class UserCalibration(UserCurve, Calibration):
    def __init__(self, function: Function, x: Array, y: Array) -> None:
        from scipy.optimize import least_squares

        super().__init__(function, "calibration", Axis.of(x))
        spread = y.std()
        self.set_units(x, spread)
        if self.names:
            # The user's starting values may be rough, and the units depend on them.
            with np.errstate(all="ignore"):
                near = least_squares(
                    lambda p: np.nan_to_num((self.plain(x, p - 1) - y) / spread, nan=1e6).clip(
                        -1e50, 1e50
                    ),
                    np.ones(len(self.names)),
                    x_scale="jac",
                )
            self.origin = np.array(self.own(near.x - 1))
            self.set_units(x, spread)

    def start(self, x: Array, y: Array) -> Array:
        return np.zeros(len(self.names))

    def reported(self, p: Array) -> list[Array]:
        return self.own(p)


def make_calibration(choice: object, x: Array, y: Array) -> Calibration:
    """From a name or a function, and the (n,) means of subjects that both methods read."""
    if callable(choice):
        return UserCalibration(choice, x, y)
    name = checks.choice(choice, "Unless it is a function, calibration", get_args(CalibrationName))
    if name == "shift":
        return Shift(Axis.of(x))
    if name == "exponential":
        return Exponential(Axis.of(x), Axis.of(y))
    return Polynomial(1 if name == "linear" else 2, Axis.of(x), Axis.of(y))


def invert(curve: Calibration, p: Array, values: Array, low: float, high: float) -> Array:
    """The true values that give (M,) `values`, on the branch through the range `low` to `high`."""
    outward = (high - low) * np.geomspace(1e-3, 1e9, 1200)
    inward = np.geomspace(1e-12, 1, 100)  # a user's function may end at zero
    inside = np.linspace(low, high, 257)
    extra = np.concatenate([low - outward, high + outward, low * inward, high * inward])
    gap = 5e-4 * (high - low)
    grid = np.sort(np.concatenate([inside, extra[(extra < low - gap) | (extra > high + gap)]]))
    first, last = np.searchsorted(grid, [low, high])
    with np.errstate(all="ignore"):
        height = np.asarray(curve.value(grid, p))
        sign = np.sign(height[last] - height[first])
        rising = (sign * np.diff(height) > 0) & np.isfinite(np.diff(height))
    if not rising[first:last].all():
        raise DataError(
            f"The fitted calibration is flat or turns between the magnitudes {low:g} and "
            f"{high:g}, so a reading does not point to one true value. Use another calibration."
        )
    breaks = np.concatenate([[-1], np.flatnonzero(~rising), [len(rising)]])
    branch = slice(breaks[breaks < first].max() + 1, breaks[breaks >= last].min() + 1)
    grid, height, wanted = grid[branch], sign * height[branch], sign * values
    beyond = (wanted < height[0]) | (wanted > height[-1])
    if beyond.any():
        least, most = np.sort(sign * height[[0, -1]])
        raise DataError(
            f"No true value gives the reading {values[beyond][0]:g}: the fitted calibration "
            f"reaches only from {least:g} to {most:g}."
        )
    above = np.clip(np.searchsorted(height, wanted), 1, len(grid) - 1)

    def excess(b: Array) -> tuple[Array, Array]:
        return sign * curve.value(b, p) - wanted, sign * curve.value(b, p, 1)

    return solve_increasing(excess, grid[above - 1], grid[above])
