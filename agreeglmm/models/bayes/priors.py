"""Priors for a standard deviation, and their fit to SDs from earlier studies."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, ndtri, poch, stdtrit

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, count, warn
from agreeglmm.core.limits import MAX_MAGNITUDE
from agreeglmm.core.types import Array, Json
from agreeglmm.measures.roots import solve_increasing
from agreeglmm.results.record import Record

# At the upper shape the hierarchical prior is the half-normal, for all practical purposes.
_LEAST_SHAPE, _MOST_SHAPE = 0.01, 1e6


@dataclass(frozen=True)
class Prior(Record):
    """A prior for a standard deviation, in the unit of the readings."""

    _kind: ClassVar[str] = "prior"

    notes: tuple[str, ...] = field(default=(), init=False, repr=False, compare=False)

    def pdf(self, sd: ArrayLike) -> Array:
        """The density at one SD or an array of them."""
        sd = np.asarray(sd, dtype=float)
        with np.errstate(divide="ignore", over="ignore"):
            kernel = self._log_kernel(2 * np.log(np.abs(sd)))[0]
        return np.where(sd < 0, 0, np.exp(kernel + self._log_constant()))

    def quantile(self, probability: ArrayLike) -> Array:
        """The SD below which the prior has this probability, or each of an array of them."""
        probability = np.asarray(probability, dtype=float)
        if not np.all((probability >= 0) & (probability <= 1)):
            raise DataError("probability must lie from 0 to 1.")
        return np.where(probability == 1, np.inf, np.abs(self._signed((1 + probability) / 2)))

    @property
    def table(self) -> pd.DataFrame:
        """Some quantiles, to see what the prior says."""
        levels = [0.025, 0.25, 0.5, 0.75, 0.975]
        return pd.DataFrame({"probability": levels, "sd": self.quantile(levels)})

    def to_dict(self) -> Json:
        """The prior's name, parameters and notes, as builtins."""
        return {"prior": type(self).__name__, **asdict(self), "notes": list(self.notes)}

    @abstractmethod
    def _log_kernel(self, log_variance: Array) -> tuple[Array, Array]:
        """The SD's log density less its value at zero, and the slope of that in log variance."""

    @abstractmethod
    def _log_constant(self) -> float:
        """The log density at zero."""

    @abstractmethod
    def _signed(self, probability: Array) -> Array:
        """Quantiles of the symmetric distribution of which this is the upper half."""


@dataclass(frozen=True)
class HalfNormal(Prior):
    """The SD is distributed as the size of a normal variable with mean zero and SD `scale`."""

    scale: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale", _within(self.scale, "scale", MAX_MAGNITUDE))

    @classmethod
    def from_estimates(cls, sds: ArrayLike) -> "HalfNormal":
        """The maximum-likelihood fit to SDs from earlier studies: their root mean square."""
        return cls(float(np.sqrt(np.mean(_estimates(sds, 1) ** 2))))

    def _log_kernel(self, log_variance: Array) -> tuple[Array, Array]:
        value = -np.exp(log_variance - 2 * np.log(self.scale)) / 2
        return value, value

    def _log_constant(self) -> float:
        return float(np.log(np.sqrt(2 / np.pi) / self.scale))

    def _signed(self, probability: Array) -> Array:
        return self.scale * ndtri(probability)


@dataclass(frozen=True)
class HierarchicalHalfNormal(Prior):
    """A half-normal whose squared scale is inverse gamma with this `shape` and `scale`.

    That is a half-t with `2 * shape` degrees of freedom and the scale `sqrt(scale / shape)`.
    `scale` is therefore in the square of the unit of the readings.
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", _within(self.shape, "shape", 1e12))
        object.__setattr__(self, "scale", _within(self.scale, "scale", MAX_MAGNITUDE**3))

    @classmethod
    def from_estimates(cls, sds: ArrayLike) -> "HierarchicalHalfNormal":
        """The maximum-likelihood fit to SDs from earlier studies.

        If their tail is no heavier than a half-normal's, the likelihood has no maximum. The
        result is then that half-normal, as a very large shape, with a warning and a note.
        """
        from scipy.optimize import minimize_scalar

        values = _estimates(sds, 2)
        unit = np.mean(values**2)
        logs = np.log(values**2 / unit)
        grid = np.linspace(np.log(_LEAST_SHAPE), np.log(_MOST_SHAPE), 81)
        profile, log_scales = _profile(logs, np.exp(grid))
        best = int(np.argmax(profile))
        if profile[-1] > profile[best] - 1e-7 * len(logs):
            note = (
                "The likelihood keeps rising with the shape, so it has no maximum: the SDs have "
                f"no heavier a tail than a half-normal. The shape is set to {_MOST_SHAPE:g}, which "
                f"makes the prior HalfNormal({np.sqrt(unit):.4g})."
            )
            prior = cls(_MOST_SHAPE, float(unit * np.exp(log_scales[-1])))
            object.__setattr__(prior, "notes", (str(warn(note)),))
            return prior
        found = minimize_scalar(
            lambda log_shape: -_profile(logs, np.exp([log_shape]))[0][0],
            bounds=(grid[max(best - 1, 0)], grid[best + 1]),
            options={"xatol": 1e-8},
        )
        shape = np.exp([found.x])
        return cls(float(shape[0]), float(unit * np.exp(_profile(logs, shape)[1][0])))

    def _log_kernel(self, log_variance: Array) -> tuple[Array, Array]:
        relative, power = log_variance - np.log(2 * self.scale), self.shape + 0.5
        return -power * np.logaddexp(0, relative), -power * expit(relative)

    def _log_constant(self) -> float:
        return float(np.log(poch(self.shape, 0.5) * np.sqrt(2 / (np.pi * self.scale))))

    def _signed(self, probability: Array) -> Array:
        return np.sqrt(self.scale / self.shape) * stdtrit(2 * self.shape, probability)


def _profile(log_variances: Array, shapes: Array) -> tuple[Array, Array]:
    """For each of (S,) shapes, the best log-likelihood (less a constant) and its log scale."""
    halves = log_variances[:, None] - np.log(2)

    def excess(log_scale: Array) -> tuple[Array, Array]:
        share = expit(halves - log_scale)
        weighted = (2 * shapes + 1) * share
        return 1 - weighted.mean(axis=0), (weighted * (1 - share)).mean(axis=0)

    offset = np.log(2 * shapes)
    log_scale = solve_increasing(excess, halves.min() + offset, halves.max() + offset)
    kernel = (shapes + 0.5) * np.logaddexp(0, halves - log_scale)
    return (np.log(poch(shapes, 0.5)) - log_scale / 2 - kernel).sum(axis=0), log_scale


def _within(value: object, name: str, most: float) -> float:
    if not 1 / most <= (found := checks.positive(value, name)) <= most:
        raise DataError(f"{name} must lie from {1 / most:g} to {most:g}, not {value!r}.")
    return found


def _estimates(sds: ArrayLike, least: int) -> Array:
    if isinstance(sds, pd.DataFrame | Mapping):
        raise DataError("sds must be one column of SDs, such as table['sd'], not a whole table.")
    items = enumerate(checks.as_list(sds), 1)
    values = [_within(sd, f"SD number {i} in sds", MAX_MAGNITUDE) for i, sd in items]
    if len(values) < least:
        raise DataError(f"This prior needs at least {count(least, 'SD')}; sds has {len(values)}.")
    return np.array(values)
