"""Functions of the true value with parameters, and the wrapper for a user's own."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.types import Array

Function: TypeAlias = Callable[..., ArrayLike]  # a user's own curve
Value: TypeAlias = Array | float  # a number stands for an array that is the same everywhere

_RESERVED = ("mean", "var_subject", "var_interaction", "var_residual")


@dataclass(frozen=True)
class Axis:
    """Where one method's subject means lie. It makes parameters free of the unit."""

    centre: float
    spread: float
    anchor: float  # a typical magnitude, away from zero
    one_sign: bool

    @classmethod
    def of(cls, means: Array) -> "Axis":
        size = np.abs(means[means != 0])
        anchor = np.exp(np.log(size).mean()) * (1 if np.median(means) >= 0 else -1)
        one_sign = means.min() > 0 or means.max() < 0
        return cls(float(means.mean()), float(means.std()), float(anchor), bool(one_sign))

    def standardize(self, b: Array) -> Array:
        return (b - self.centre) / self.spread


class Curve(ABC):
    """A function of the true value b. `p` holds its q parameters, which broadcast against b."""

    label: str
    names: tuple[str, ...]
    kinked = False  # it may not be smooth at b = 0

    @abstractmethod
    def value(self, b: Array, p: Array, order: int = 0) -> Value:
        """The function, or its derivative of that order in b."""

    @abstractmethod
    def gradient(self, b: Array, p: Array, order: int = 0) -> Sequence[Value]:
        """The q derivatives of `value` in the parameters."""

    def bounds(self) -> list[tuple[float, float]]:
        return [(-np.inf, np.inf)] * len(self.names)


class UserCurve(Curve):
    """`function(b, first=start, ...)`, differentiated numerically.

    Its own parameters are `origin + unit * p`, so that a step in p means the same in any unit.
    """

    kinked = True

    def __init__(self, function: Function, role: str, axis: Axis) -> None:
        self.function, self.role, self.axis = function, role, axis
        self.label = "the user's"
        starts = _starting_values(function, role)
        self.names = tuple(starts)
        self.origin = np.array(list(starts.values()), dtype=float)
        self.unit = np.ones(len(starts))

    def call(self, b: Array, own: Sequence[Array]) -> Array:
        """The user's function at its own parameters."""
        try:
            with np.errstate(all="ignore"):
                result = self.function(b, **dict(zip(self.names, own, strict=True)))
                if np.iscomplexobj(result):
                    raise TypeError("its values are complex")
                return np.asarray(result, dtype=float) + np.zeros_like(b)
        except Exception as error:
            raise DataError(
                f"The {self.role} function failed ({type(error).__name__}: {error}). It must "
                "work elementwise on NumPy arrays, for the true value and each parameter: use "
                "np.exp and np.where, not math.exp and if."
            ) from error

    def own(self, p: Array) -> list[Array]:
        return [start + unit * x for start, unit, x in zip(self.origin, self.unit, p, strict=True)]

    def plain(self, b: Array, p: Array) -> Array:
        """The curve itself."""
        return self.call(b, self.own(p))

    def value(self, b: Array, p: Array, order: int = 0) -> Array:
        if order == 0:
            return self.plain(b, p)
        # A function such as a logarithm bends on the scale of b itself, and ends at zero.
        reach = np.minimum(np.abs(b), self.axis.spread) if self.axis.one_sign else self.axis.spread
        step = 1e-3 * np.maximum(reach, 1e-9 * self.axis.spread)
        far_left, left, right, far_right = (self.plain(b + k * step, p) for k in (-2, -1, 1, 2))
        if order == 1:
            return (8 * (right - left) - (far_right - far_left)) / (12 * step)
        return (far_left + far_right - left - right) / (3 * step**2)

    def gradient(self, b: Array, p: Array, order: int = 0) -> list[Array]:
        # A slope is a difference already. Laplace's score differences it twice more, and would
        # turn the rounding of a short step into noise that stops the search. So would a step that
        # did not grow with a parameter that runs far out.
        steps = (5e-4 if order else 2e-5) * np.maximum(np.abs(p) / 10, 1)
        axes = np.eye(len(p)).reshape(len(p), len(p), *[1] * (np.ndim(p) - 1))
        rounding, slopes = 1e-11 * self._size / self.axis.spread**order, []
        for h, axis in zip(steps, axes, strict=True):
            change = self.value(b, p + h * axis, order) - self.value(b, p - h * axis, order)
            # Further out still, the curve stops moving, and all that is left is rounding.
            moves = ~(np.abs(change) < rounding).all(axis=-1, keepdims=True)
            slopes.append(moves * change / (2 * h))
        return slopes

    def set_units(self, b: Array, size: float) -> None:
        """Check the start at (n,) magnitudes; find the steps that move the curve by `size`."""
        count, self._size = len(self.names), size
        self.unit = np.ones(count)
        with np.errstate(all="ignore"):
            start = self.plain(b, np.zeros(count))
            if not np.isfinite(start).all():
                raise DataError(
                    f"At its starting values the {self.role} function gives no usable value at "
                    f"the magnitude {b[~np.isfinite(start)][0]:g}. Give better starting values "
                    "as the defaults of its parameters."
                )
            sample = np.quantile(b, np.linspace(0, 1, 9))
            steps = 10.0 ** np.arange(-120, 121, 0.5)
            base, units = self.plain(sample, np.zeros(count)), []
            for origin, direction in zip(self.origin, np.eye(count), strict=True):
                moved = self.plain(sample, direction[:, None, None] * steps[:, None])
                enough = ~(np.abs(moved - base).max(axis=-1) < 1e-3 * size)
                found = 1e3 * steps[enough][0] if enough.any() else abs(origin) or 1.0
                units.append(found)
        self.unit = np.array(units)

    def check_parameters(self, b: Array) -> None:
        """Refuse parameters named like the model's, or that (n,) magnitudes cannot separate."""
        if taken := [name for name in self.names if name in _RESERVED]:
            raise DataError(
                f"The model has its own parameter {listing(taken)}. Rename that of the "
                f"{self.role} function."
            )
        if not self.names:
            return
        # Away from the start too, as a factor that starts at zero hides the parameters it holds.
        lost = np.ones(len(self.names), dtype=bool)
        for shift in (0.0, 0.1, -0.1):
            with np.errstate(all="ignore"):
                columns = np.array(self.gradient(b, np.full(len(self.names), shift)))
            if not np.isfinite(columns).all():
                continue
            _, sizes, vectors = np.linalg.svd(columns.T, full_matrices=False)
            flat = sizes <= 1e-9 * max(sizes[0], self._size)
            lost &= (np.abs(vectors[flat]) > 0.01).any(axis=0)
        if lost.any():
            scale = " or from sigma, which multiplies it" if self.role == "variance" else ""
            raise DataError(
                f"The data cannot tell the parameters {listing(np.array(self.names)[lost])} of the "
                f"{self.role} function from the others{scale}. Leave one out, or give other "
                "starting values."
            )


def _starting_values(function: Function, role: str) -> dict[str, float]:
    """The parameters after the first, with their defaults; 1 where there is none."""
    if isinstance(function, np.ufunc) and function.nin == 1:
        return {}
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        arguments = []
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    if not arguments or any(argument.kind not in named for argument in arguments[1:]):
        raise DataError(
            f"The {role} function must take the true value and then each parameter by name, "
            "with its starting value as the default: lambda b, power=1.0: b**power."
        )
    return {
        argument.name: 1.0
        if argument.default is argument.empty
        else checks.number(argument.default, f"The starting value of {argument.name!r}")
        for argument in arguments[1:]
    }
