"""A number to report, with what an interval for it needs to know."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.special import expit, logit

from agreeglmm.core.types import Array, Side

# What tells one comparison from another: its level, raters, magnitude and time.
Place: TypeAlias = tuple[str, str | None, float | None, float | None]


@dataclass(frozen=True)
class Scale:
    """A range, and a transformation of it on which estimates are nearer to normal."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]  # derivative of `forward`
    least: float
    most: float


LINEAR = Scale(np.asarray, np.asarray, np.ones_like, -np.inf, np.inf)
POSITIVE = Scale(np.log, np.exp, np.reciprocal, 0, np.inf)
PROPORTION = Scale(logit, expit, lambda p: 1 / (p * (1 - p)), 0, 1)
CORRELATION = Scale(np.arctanh, np.tanh, lambda r: 1 / (1 - r**2), -1, 1)


def up_to(most: float) -> Scale:
    """As `PROPORTION`, for a range from zero to `most`."""
    return Scale(
        lambda x: logit(x / most),
        lambda z: most * expit(z),
        lambda x: 1 / x + 1 / (most - x),
        0,
        most,
    )


@dataclass(frozen=True)
class Quantity:
    """One row of a result, evaluated at B parameter vectors."""

    level: str
    measure: str
    values: Array  # (B,)
    scale: Scale = LINEAR
    bound: Side | None = None  # the side that a one-sided interval guards
    raters: str | None = None
    magnitude: float | None = None
    fixed: bool = False  # set by the model or by definition, not estimated
    time: float | None = None
    stepped: bool = False  # a quantile of counts or grades, which takes only some values

    @property
    def place(self) -> Place:
        return self.level, self.raters, self.magnitude, self.time


# Maps (B, P) parameter vectors to the rows of a result.
Estimand: TypeAlias = Callable[[Array], list[Quantity]]


def evaluate(estimand: Estimand, theta: Array) -> Array:
    """(B, M) values of the M rows."""
    return np.column_stack([np.broadcast_to(q.values, len(theta)) for q in estimand(theta)])


def with_values(rows: list[Quantity], values: Array) -> list[Quantity]:
    """The M rows with (B, M) other values."""
    return [replace(row, values=column) for row, column in zip(rows, values.T, strict=True)]
