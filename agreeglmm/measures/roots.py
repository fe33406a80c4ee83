"""A root finder for a batch of increasing functions."""

from collections.abc import Callable

import numpy as np

from agreeglmm.core.types import Array


def solve_increasing(
    function: Callable[[Array], tuple[Array, Array]],
    low: Array,
    high: Array,
    start: Array | None = None,
    tolerance: float = 1e-9,
) -> Array:
    """Find where `function` (value and slope) crosses zero between `low` and `high`.

    Newton's method, with bisection wherever a step would leave the bracket. `tolerance` is on
    the last Newton step, relative to the width of the bracket.
    """
    x = (low + high) / 2 if start is None else np.clip(start, low, high)
    small = tolerance * (high - low) + 1e-14 * np.abs(x)
    previous = 2 * (high - low)
    if np.all(previous == 0):
        return x
    for _ in range(100):
        value, slope = function(x)
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        with np.errstate(all="ignore"):
            newton = x - value / slope
        step = np.abs(newton - x)
        safe = (step <= small) | ((newton >= low) & (newton <= high) & (step < previous))
        new = np.where(safe, newton, (low + high) / 2)
        previous, x = np.abs(new - x), new
        # Newton's last step leaves an error near its square; a bisection's leaves the whole of it.
        if not np.any(previous > np.where(safe, small, 1e-5 * small)):
            break
    return np.where(np.isnan(value), np.nan, x)
