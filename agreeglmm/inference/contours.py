"""Where a bound lies among the pivots' normal scores, from the shape of a measure's contour.

Let the contour through a bound lie r from the centre, and let k measure how it bends towards it.
The pivots put Phi(r - k) on its near side. Its confidence is Phi(r + k - c), to second order, where
c allows for skewed variances and for means whose noise follows them. Wherever the pivots are exact,
c = 2k. For a squared bias or a sum of variances it is less, and the pivots are biased.

So the bound at the normal score z lies on the contour with r = z - k + c. Everything here works on
K problems at once. Each asks how large one function of P scores can be.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.inference.parallel import chunk_size

# From (k, n, P) scores and the (k,) numbers of their problems to (k, n) finite values.
Heights = Callable[[Array, Array], Array]

REACH = 1.645  # of the first probes, along the axes
_ALONG = np.array([-1.0, -0.4, 0, 0.4, 1.0])
_MOST_BIAS = 0.9
_AIMED = 0.04  # a ray that falls short of the nearest contour by less is not turned again


@dataclass(frozen=True)
class Directions:
    direction: Array  # (K, P) of length one, towards the nearest point of each contour
    bias: Array  # (K,) k - c
    elongation: Array  # (K,) how much further the contour is along the ray, as a factor
    top: Array  # (K,) the distance past which the function falls again, if it does

    def points(self, scores: Array) -> Array:
        """(K, n, P) places of the bounds at (n,) normal scores."""
        distance = (scores - self.bias[:, None]) * self.elongation[:, None]
        return np.minimum(distance, self.top[:, None])[..., None] * self.direction[:, None]


def axes(size: int) -> Array:
    """(1 + 2P, P) the first probes, which all problems of a study share."""
    return REACH * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])


def differences(at_axes: Array) -> tuple[Array, Array]:
    """(K, P) first and second differences, from (K, 1 + 2P) values at the `axes`."""
    above, below = np.split(at_axes[:, 1:] - at_axes[:, :1], 2, axis=1)
    return (above - below) / (2 * REACH), (above + below) / REACH**2


def least_favourable(
    heights: Heights, at_axes: Array, skew: Array, stretch: Array, score: float
) -> Directions:
    """For bounds near a normal `score`. `skew` and `stretch` are those of `Pivots`, by problem."""
    reach = max(score, 1.0)
    first, second = differences(at_axes)
    direction = _highest(first, second, reach)
    size, dimensions = direction.shape
    bias, elongation, top = np.zeros(size), np.ones(size), np.full(size, np.inf)
    todo, batch = np.arange(size), chunk_size(dimensions**2 // 2, most=4000)
    for attempt in range(3):
        again = []
        for some in np.split(todo, range(batch, len(todo), batch)):
            across = _across(direction[some])
            slope, bend, top[some] = _probe(heights, some, direction[some], across, reach)
            room = np.maximum(1 - reach * bend, 0.25)
            short = (slope**2 / room).sum(axis=1) / 2
            bias[some], elongation[some] = (
                -np.log(room).sum(axis=1) / (2 * reach),
                1 + short.clip(0, 0.3),
            )
            turn = (short > _AIMED) & (attempt < 2)
            step = np.einsum("kq,kqp->kp", (slope / np.maximum(room, 0.7))[turn], across[turn])
            direction[some[turn]] = _unit(direction[some[turn]] + step)
            again.append(some[turn])
        if not len(todo := np.concatenate(again)):
            break
    square = direction**2
    # A squared bias near zero folds the contour. As for a folded normal, the chance of the far
    # branch is then taken from that of the near one.
    vertex = np.minimum(np.abs(first) / np.maximum(second, 1e-300), 10)
    far = np.exp(-2 * vertex * (vertex + reach * np.abs(direction))) * (second > 0)
    bias -= np.log1p(-np.minimum((far * square).sum(axis=1), 0.9)) / reach
    allowed = direction * (skew * (1 - square) - (stretch @ square[..., None])[..., 0])
    return Directions(
        direction, (bias - allowed.sum(axis=1)).clip(-_MOST_BIAS, _MOST_BIAS), elongation, top
    )


def _probe(
    heights: Heights, which: Array, direction: Array, across: Array, reach: float
) -> tuple[Array, Array, Array]:
    """(k, P - 1) slopes and bends across each ray, in distances along it, and where it peaks."""
    radii = reach + _ALONG
    middle = reach * direction[:, None]
    points = [radii[:, None] * direction[:, None], middle + across, middle - across]
    values = heights(np.concatenate(points, axis=1), which)
    ray, beside = values[:, : len(radii)], values[:, len(radii) :]
    falls = ray[:, -1] < ray.max(axis=1)
    top = np.where(falls, radii[ray.argmax(axis=1)], np.inf)

    # Each value becomes the distance at which the ray has it, so the measure's scale drops out.
    rises = np.diff(np.maximum.accumulate(ray, axis=1))
    rising = (rises[:, 1:3] > 1e-9 * np.abs(ray[:, 2:3]) + 1e-300).all(axis=1, keepdims=True)
    shares = (beside[:, None] - ray[:, :-1, None]) / np.maximum(rises, 1e-300)[..., None]
    moved = (np.diff(radii) @ shares.clip(0, 1) + _ALONG[0]) * rising
    above, below = np.split(moved, 2, axis=1)
    return (above - below) / 2, above + below, top


def _highest(slope: Array, bend: Array, reach: float) -> Array:
    """(K, P) directions in which sum(slope z + bend z^2 / 2) is highest at this distance."""
    size = np.maximum(np.abs(np.hstack([slope, bend])).max(axis=1, keepdims=True), 1e-300)
    slope, bend = slope / size, bend / size
    slope = slope + np.copysign(1e-9, slope)  # so that a bias of exactly zero can be left
    gap = bend.max(axis=1, keepdims=True) - bend
    # The answer is slope / (gap + x), for the x that gives it that length.
    low, high = np.full_like(size, 1e-10), np.linalg.norm(slope, axis=1, keepdims=True) / reach
    for _ in range(20):
        x = np.sqrt(low * high)
        long = np.square(slope / (gap + x)).sum(axis=1, keepdims=True) > reach**2
        low, high = np.where(long, x, low), np.where(long, high, x)
    return _unit(slope / (gap + high))


def _across(direction: Array) -> Array:
    """(k, P - 1, P) orthonormal directions across each, as near to the axes as can be."""
    size, dimensions = direction.shape
    main = np.arange(dimensions) == np.abs(direction).argmax(axis=1)[:, None]
    mirror = _unit(direction + np.copysign(main, direction))
    basis = np.eye(dimensions) - 2 * mirror[:, :, None] * mirror[:, None]
    return basis[~main].reshape(size, dimensions - 1, dimensions)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
