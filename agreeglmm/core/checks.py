"""Checks of arguments. They accept what R sends: 200.0 for an integer, one string for a list."""

import math
import sys
from collections.abc import Callable, Collection, Iterable
from contextvars import ContextVar
from numbers import Integral, Real
from typing import TypeVar

import numpy as np

from agreeglmm.core.errors import DataError, listing

S = TypeVar("S", bound=str)

R_INTEGER_NA = -(2**31)

# Where a seed comes from when the user gives none. The R package sets it, so that set.seed() rules.
FRESH_SEED: ContextVar[Callable[[], int] | None] = ContextVar("fresh_seed", default=None)


def inside_r() -> bool:
    """Whether this interpreter is embedded in R by reticulate."""
    return "rpycall" in sys.modules


def number(value: object, name: str) -> float:
    """A finite real number."""
    if isinstance(value, Real) and value == R_INTEGER_NA:
        raise DataError(f"{name} must be a finite number, not R's NA ({R_INTEGER_NA}).")
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise DataError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: object, name: str) -> float:
    if (found := number(value, name)) <= 0:
        raise DataError(f"{name} must be above zero, not {value!r}.")
    return found


def probability(value: object, name: str) -> float:
    if not 0 < (found := number(value, name)) < 1:
        raise DataError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")
    return found


def whole(value: object, name: str, least: int = 1, most: int | None = None) -> int:
    if not (found := number(value, name)).is_integer() or found < least:
        raise DataError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    exact = int(value if isinstance(value, Integral) else found)  # a seed can outgrow a float
    if most is not None and exact > most:
        raise DataError(f"{name} is {exact:,}; the limit is {most:,}.")
    return exact


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(value: object, name: str, allowed: Collection[S]) -> S:
    if not isinstance(value, str) or value not in allowed:
        raise DataError(f"{name} must be one of {listing(allowed, 20)}, not {value!r}.")
    return next(option for option in allowed if option == value)


def as_list(value: object) -> list[object]:
    """The items of a collection, or one item alone in a list."""
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def seed_value(seed: object) -> int:
    """The user's seed, or a fresh one small enough to write down and to pass through R."""
    if seed is None:
        source = FRESH_SEED.get()
        return source() if source else int(np.random.default_rng().integers(2**31 - 1))
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**31 - 1))
    return whole(int(seed) if isinstance(seed, Integral) else seed, "seed", least=0)
