"""Generalized pivots, adjusted for the curvature of a measure in the parameters.

A measure such as MSD is convex in a bias and in each mean square. Noise then raises its estimate,
and raises the draws around that estimate as much again, so the interval leans to one side.

Among the draws' normal scores, let a bound's contour lie r from the centre. The draws put
Phi(r - k) below it, where k measures how it bends, while its confidence is Phi(r + k), to second
order. So the quantile is moved by 2k.

In small studies that overshoots by a point or two, since k is largest when the estimate is lowest.
The bound that an allowance is judged on therefore moves inward by k only, to stay safe.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from agreeglmm.core.types import Array
from agreeglmm.inference.pivots import evaluate_draws, on_its_side, pivot, uniform_points
from agreeglmm.inference.uncertainty import IntervalOptions, Target, Uncertainty, draw_quantile
from agreeglmm.measures.quantity import Quantity

_BENDS = np.array([-1, -0.5, -0.25, 0, 0.25, 0.5, 1])


def adjusted_pivot(
    transform: Callable[[Array], Array],
    probe: Callable[[Array], Array],
    dimensions: int,
    cost: int,
    target: Target,
    options: IntervalOptions,
) -> Uncertainty:
    """As `pivot`, whose draws it keeps. `probe` is the transform in which r is measured."""
    plain = pivot(transform, dimensions, cost, target, options)
    rows = np.flatnonzero(list(map(_is_curved, target.rows)))
    if not len(rows):
        return plain
    assert plain.draws is not None
    draws, ordered = plain.draws[:, rows], np.sort(plain.draws, axis=0)
    scores = ndtri(uniform_points(dimensions, len(draws), options.seed or 0))

    @cache
    def quantile(probability: float) -> Array:
        z, bounds = ndtri(probability), draw_quantile(ordered, probability)[rows]
        # The mean score of the draws beyond a bound points to the nearest part of its contour.
        toward = (draws > bounds).T @ scores if z > 0 else -((draws < bounds).T @ scores)
        toward /= np.maximum(np.linalg.norm(toward, axis=1, keepdims=True), 1e-300)
        rays = (toward[:, None] * (z + _BENDS)[:, None]).reshape(-1, dimensions)
        along = evaluate_draws(lambda u: target.truth(probe(u)), ndtr(rays.clip(-6, 6)), cost)
        along = along.reshape(len(rows), len(_BENDS), -1)[np.arange(len(rows)), :, rows]
        moved = np.full(len(target.rows), z)
        bends = np.array(list(map(_bend, along, bounds)))
        guarding = np.array([target.rows[i].bound == ("upper" if z > 0 else "lower") for i in rows])
        moved[rows] -= np.where(guarding & (bends * z > 0), 1, 2) * bends
        return on_its_side(draw_quantile(ordered, ndtr(moved)), probability, target)

    return replace(plain, description=f"adjusted {plain.description}", quantile=quantile)


def _is_curved(row: Quantity) -> bool:
    """Measures of agreement, but not accuracy: it is flat near 1, where k has no meaning."""
    return row.bound is not None and row.level != "model" and row.measure != "accuracy"


def _bend(along: Array, bound: float) -> float:
    """How far past its own score a ray meets a bound. Zero if it is flat there, as at a floor."""
    along = np.maximum.accumulate(along)
    if not np.isfinite(along).all() or np.sum(along == bound) > 1 or along[0] == along[-1]:
        return 0.0
    return float(np.interp(bound, along, _BENDS))
