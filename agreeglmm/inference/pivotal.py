"""Generalized pivots as functions of independent normal scores, for S studies at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy.special import gammainccinv, ndtr, ndtri

from agreeglmm.core.types import Array

# From (k, n, P) scores and the (k,) numbers of their studies to (k, n, Q) parameters.
Placed = Callable[[Array, Array], Array]

# Exact quantiles are slow, so their logs are interpolated between normal scores. A grid is its
# reach and its number of points. Each pivot keeps the one that its released bounds came from.
Grid = tuple[float, int]
_USUAL: Grid = (6, 193)


@dataclass(frozen=True)
class Pivots:
    theta: Placed
    skew: Array  # (S, P) the second derivative of a log variance in its score, over the first
    stretch: Array  # (S, P, P) how a row's score raises the log SD of a column's parameter
    # About the estimates as they are held in their ranges, if `theta` lets them go.
    held: Placed | None = None
    # It cuts variances at zero, and that kink can pass for a bend. So a bound that guards an
    # allowance takes only half the correction.
    cautious: bool = False

    @classmethod
    def of_one(
        cls,
        theta: Callable[[Array], Array],
        skew: Array,
        stretch: Array,
        held: Callable[[Array], Array] | None = None,
    ) -> "Pivots":
        """From one study's maps of (B, P) scores."""
        return cls(partial(_flat, theta), skew[None], stretch[None], held and partial(_flat, held))

    def then(self, change: Callable[[Array], Array]) -> "Pivots":
        """With a change to each (B, Q) batch of parameters."""

        def changed(theta: Placed) -> Placed:
            return lambda scores, study: _flat(change, theta(scores, study), study)

        return replace(self, theta=changed(self.theta), held=self.held and changed(self.held))

    def draw(self, uniforms: Array) -> Array:
        """(B, Q) parameters of the first study, from (B, P) uniforms."""
        return self.theta(ndtri(uniforms)[None], np.zeros(1, dtype=int))[0]


@dataclass(frozen=True)
class Scaled:
    """V variances that are scaled inverse chi-squares, then parameters that are normal."""

    centre: Array  # (S, Q)
    root: Array  # (S, Q, P) moves of theta, for each variance's factor less one and each normal
    df: Array  # (S, V) a factor is this over a chi-square,
    left: Array  # (S, V) which has these degrees of freedom
    shares: Array  # (S, V, P - V) of each factor in the variance of each normal
    direct: int = 0  # so many of the first factors are the chi-square over `df` instead

    def __call__(self, scores: Array, study: Array) -> Array:
        count, own = self.df.shape[1], study[:1] if len(self.df) == 1 else study
        sign = self._signs
        if len(self.df) == 1:
            ratio = gamma_factor(self.left[0] / 2, np.arange(count), -sign * scores[..., :count])
        else:
            half = self.left[own, None] / 2
            ratio = gammainccinv(half, ndtr(sign * scores[..., :count].clip(-6, 6))) / half
        factors = ((self.df / self.left)[own, None] / np.maximum(ratio, 1e-300)) ** sign
        normals = scores[..., count:] * np.sqrt(np.minimum(factors, 1e4) @ self.shares[own])
        moves = np.concatenate([factors - 1, normals], axis=-1)
        return self.centre[own, None] + moves @ self.root[own].swapaxes(1, 2)

    def pivots(self) -> Pivots:
        (size, count), dimensions = self.df.shape, self.root.shape[2]
        skew, stretch = np.zeros((size, dimensions)), np.zeros((size, dimensions, dimensions))
        skew[:, :count] = self._signs * skew_of(self.left)
        shares = self.shares / np.maximum(self.shares.sum(axis=1, keepdims=True), 1e-300)
        stretch[:, :count, count:] = shares / np.sqrt(2 * self.left)[..., None]
        return Pivots(self, skew, stretch)

    @property
    def _signs(self) -> Array:
        return np.where(np.arange(self.df.shape[1]) < self.direct, -1, 1)


def skew_of(df: Array) -> Array:
    """Of a variance whose pivot is an inverse chi-square."""
    return np.sqrt(2 / df) / 3


def gamma_factor(shapes: Array, which: Array | int, score: Array, grid: Grid = _USUAL) -> Array:
    """Quantiles of Gamma variables of mean one, whose shapes are `shapes[which]`."""
    reach, points = grid
    table = np.concatenate([_log_quantiles(min(float(shape), 1e14), grid) for shape in shapes])
    place = np.clip((score + reach) * ((points - 1) / (2 * reach)), 0, points - 1.001)
    below = place.astype(np.intp)
    place -= below
    below = below + which * points
    return np.exp(table[below] + place * np.diff(table)[below])


@lru_cache(maxsize=256)
def _log_quantiles(shape: float, grid: Grid) -> Array:
    chances = ndtr(np.linspace(grid[0], -grid[0], grid[1]))
    return np.log(np.maximum(gammainccinv(shape, chances) / shape, 1e-300))


def _flat(change: Callable[[Array], Array], values: Array, _: Array) -> Array:
    return change(values.reshape(-1, values.shape[-1])).reshape(*values.shape[:-1], -1)
