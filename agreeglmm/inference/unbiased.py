"""Intervals from generalized pivots, moved so that each end keeps its level. See `contours`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import fdtrc, ndtr, ndtri

from agreeglmm.core.types import Array
from agreeglmm.inference import contours
from agreeglmm.inference.contours import Directions
from agreeglmm.inference.pivotal import Pivots
from agreeglmm.inference.pivots import LEAST_DRAWS, on_its_side
from agreeglmm.inference.uncertainty import IntervalOptions, Target, Uncertainty, draw_sd
from agreeglmm.measures.quantity import Quantity

_KNOTS = np.array([0.3, 0.9, 1.5, 2.1, 2.7, 3.3])  # normal scores on each side, for the draws
# Freed from zero, a variance can put a whole interval outside its range. This share of the usual
# distance from the estimates keeps a usable width.
_HELD = 1 / 3
_FAR = 750.0  # stands for the end of a range, on its normalizing scale


@dataclass(frozen=True)
class Ends:
    """K bounds to find: of which study and row, and 1 for an upper one or -1 for a lower."""

    pivots: Pivots
    target: Target
    cost: int  # of one parameter vector
    study: Array
    row: Array
    sign: Array

    def directions(self, score: float) -> Directions:
        pivots, own = self.pivots, self.study if len(self.pivots.skew) > 1 else [0]
        every = np.arange(len(self.row))
        at_axes = self._steadied(self.at_axes, every)
        found = contours.least_favourable(
            self._heights, at_axes, pivots.skew[own], pivots.stretch[own], score
        )
        # Accuracy peaks at 1, where a contour shrinks to a point and any bias would be too much.
        wary = pivots.cautious | (self._measures == "accuracy")
        wary &= self.sign == guarding_signs(self.target)[self.row]
        return replace(found, bias=np.where(wary, np.minimum(found.bias, 0), found.bias))

    def bounds(self, directions: Directions, score: float) -> Array:
        """(K,) at a normal score, which is positive for a confidence above one half."""
        pivots, every = self.pivots, np.arange(len(self.row))
        theta = pivots.theta(directions.points(np.array([score])), self.study)
        if pivots.held is not None and score > 0:
            held = pivots.held(_HELD * score * directions.direction[:, None], self.study)
            theta = np.concatenate([theta, held], axis=1)
        values = self.values(theta, every, False) * self.sign[:, None]
        found = self.sign * values.max(axis=1)
        perfect = np.flatnonzero((self._measures == "accuracy") & (self.sign > 0))
        found[perfect[self._p_alike(perfect) > ndtr(-score)]] = 1
        return found

    def values(self, theta: Array, which: Array, rough: bool) -> Array:
        """(k, n) each problem's own row, at its (k, n, Q) parameters."""
        found, rows, parts = np.empty(theta.shape[:2]), self.row[which], self.target.parts
        for part in np.unique(parts[rows]):
            mine = np.flatnonzero(parts[rows] == part)
            wanted, place = np.unique(rows[mine], return_inverse=True)
            values = self._evaluate(theta[mine], wanted, rough)
            found[mine] = values[np.arange(len(mine)), :, place]
        return found

    @cached_property
    def at_axes(self) -> Array:
        """(K, 1 + 2P)."""
        studies, points = np.arange(len(self.pivots.skew)), contours.axes(self.pivots.skew.shape[1])
        theta = self.pivots.theta(np.broadcast_to(points, (len(studies), *points.shape)), studies)
        wanted, place = np.unique(self.row, return_inverse=True)
        return self._evaluate(theta, wanted, True)[self.study, :, place]

    def _evaluate(self, theta: Array, rows: Array, rough: bool) -> Array:
        values = self.target.some(theta.reshape(-1, theta.shape[2]), rows, rough, self.cost)
        return values.reshape(*theta.shape[:2], len(rows))

    def _heights(self, scores: Array, which: Array) -> Array:
        theta = self.pivots.theta(scores, self.study[which])
        return self._steadied(self.values(theta, which, True), which)

    def _steadied(self, values: Array, which: Array) -> Array:
        """On each row's normalizing scale, and signed so that its bound lies above."""
        found = np.empty_like(values)
        for name, row in {own.measure: own for own in self.target.rows}.items():
            mine = self._measures[which] == name
            found[mine] = _forward(row, values[mine])
        return np.nan_to_num(found * self.sign[which, None], nan=_FAR, posinf=_FAR, neginf=-_FAR)

    @cached_property
    def _measures(self) -> Array:
        return np.array([row.measure for row in self.target.rows])[self.row]

    def _p_alike(self, which: Array) -> Array:
        """The p-values of an accuracy of 1, where its inverse less one is squared noise."""
        shortfall = 1 / self.at_axes[which] - 1
        noises = np.maximum(contours.differences(shortfall)[1] / 2, 0)
        total, df = noises.sum(axis=1), 2 / (3 * np.abs(self.pivots.skew).max() + 1e-6) ** 2
        p_values = fdtrc(total**2 / (noises**2).sum(axis=1), df, shortfall[:, 0] / total)
        return np.where(total > 0, p_values, 0)


def unbiased(pivots: Pivots, cost: int, target: Target, options: IntervalOptions) -> Uncertainty:
    """The intervals of one study. No bound rests on random numbers; the seed is for `draws`."""
    size, every = len(target.rows), np.arange(2 * len(target.rows))
    ends = Ends(pivots, target, cost, 0 * every, every % size, np.repeat([-1, 1], size))
    directions = cache(np.errstate(all="ignore")(ends.directions))

    @cache
    @np.errstate(all="ignore")
    def both(score: float) -> Array:
        return ends.bounds(directions(score), score).reshape(2, size)

    def quantile(probability: float) -> Array:
        found = both(_score(probability))[int(probability >= 0.5)]
        return on_its_side(found, probability, target)

    seed, usual = options.seed or 0, directions(_score((1 - options.confidence) / 2))
    with np.errstate(all="ignore"):
        knots = ends.values(pivots.theta(usual.points(_KNOTS), ends.study), every, False)
        draws = _draws(target, knots, usual.direction, max(options.n_boot, LEAST_DRAWS), seed)
    return Uncertainty(
        "approximately unbiased generalized pivots", draw_sd(draws), quantile, draws, seed
    )


def default(methods: Iterable[str], target: Target) -> str:
    """The first. But for a bias or a parameter, plain pivots are often exact as they stand."""
    leans = any(row.bound and row.level != "model" for row in target.rows)
    return next(name for name in methods if leans or name != "pivot_unbiased")


def guarding_bounds(pivots: Pivots, cost: int, target: Target, confidence: float) -> Array:
    """(S, M) one-sided bounds of S studies, each on its row's own side."""
    size, score = len(target.rows), float(ndtri(confidence))
    study, row = np.divmod(np.arange(len(pivots.skew) * size), size)
    ends = Ends(pivots, target, cost, study, row, guarding_signs(target)[row])
    with np.errstate(all="ignore"):
        return ends.bounds(ends.directions(score), score).reshape(-1, size)


def guarding_signs(target: Target) -> Array:
    """(M,) the sign of the end that guards each row, or 0."""
    return np.array([(row.bound == "upper") - (row.bound == "lower") for row in target.rows])


def _score(probability: float) -> float:
    """The same number for both ends of an interval."""
    return round(abs(float(ndtri(probability))), 9)


def _forward(row: Quantity, values: Array) -> Array:
    if row.measure == "accuracy":  # this is linear in a bias
        return -np.sqrt(np.maximum(1 / values - 1, 0))
    return row.scale.forward(np.maximum(values, 0) if row.scale.forward is np.log else values)


def _draws(target: Target, knots: Array, directions: Array, count: int, seed: int) -> Array:
    """(count, M) with each row's own distribution, correlated as the rows' directions are."""
    size, count = len(target.rows), 1 << (count - 1).bit_length()
    knots = np.clip(np.sort(np.hstack([knots[:size], knots[size:]])).T, *target.ranges).T
    normal = np.random.default_rng(seed).standard_normal((count, directions.shape[1]))
    grid = ndtri((np.arange(count) + 0.5) / count)
    place = np.interp(grid, np.r_[-_KNOTS[::-1], _KNOTS], np.arange(knots.shape[1]))
    draws = np.empty((count, size))
    for i, row in enumerate(target.rows):
        ranks = np.argsort(normal @ (directions[size + i] - directions[i]))
        at = np.round(place) if row.stepped else place
        draws[ranks, i] = np.interp(at, np.arange(knots.shape[1]), knots[i])
    return draws
