"""Chances of a difference within T thresholds, given the level and gap, transformed in the gap.

Each returns (level nodes, T, 1 + gap modes) means over the window of kernel exp(i frequency gap).
"""

import math

import numpy as np
from scipy.special import ndtr

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.generalized.spectral.effects import Sizes, waves
from agreeglmm.models.mixed.generalized.spectral.grid import Grid

_NORMAL = 200  # an SD, in steps, from which a difference of counts is normal to four digits


def of_means(grid: Grid, thresholds: Array, absolute: bool) -> Array:
    """For Gamma readings, whose difference is 2 exp(level) sinh(gap / 2)."""
    gap, half = grid.gap, grid.gap.width / 2
    edge = 2 * np.arcsinh(np.outer(np.exp(-grid.level.centre - grid.level.offsets), thresholds / 2))
    high = np.clip(edge - gap.centre, -half, half)
    low = np.clip(-edge - gap.centre, -half, half) if absolute else np.full((1, 1), -half)
    frequencies = gap.frequencies[1:]
    rest = (waves(high, frequencies) - waves(low, frequencies)).swapaxes(1, 2)
    rest *= (-1j / (frequencies * gap.width)).astype(np.complex64)
    return np.concatenate([((high - low) / gap.width).astype(np.float32)[..., None], rest], axis=2)


def of_counts(grid: Grid, thresholds: Array, absolute: bool, sizes: Sizes) -> Array:
    """For means of Poisson counts. In units of a step, their difference is a whole number."""
    level, gap = (np.clip(axis.centre + axis.offsets, -99, 99) for axis in (grid.level, grid.gap))
    unit, size = math.lcm(*sizes), np.array(sizes)
    totals = np.exp(level[:, None, None] + np.outer(gap, [-0.5, 0.5])).reshape(-1, 2) * size
    jumps, steps = (
        unit // size * [-1, 1],
        np.floor(thresholds * unit * (1 + 1e-9 * np.sign(thresholds))),
    )
    mean = np.abs(totals @ jumps) if absolute else totals @ jumps
    sd = np.sqrt(totals @ jumps**2)
    reach = 5 * sd + 2.5 * np.abs(jumps).max()

    chances = np.zeros((len(totals), len(steps)), np.float32)
    inside = mean + reach < steps[0]
    chances[inside] = 1
    doubtful = np.flatnonzero(~inside & (mean - reach < steps[-1]))
    large, doubtful = doubtful[sd[doubtful] > _NORMAL], doubtful[sd[doubtful] <= _NORMAL]
    centre, spread = mean[large, None], sd[large, None]
    chances[large] = ndtr((steps + 0.5 - centre) / spread)
    if absolute:
        chances[large] -= ndtr((-steps - 0.5 - centre) / spread)
    kind = np.log2(totals[doubtful].sum(axis=1) + 2) // 2
    for some in (doubtful[kind == each] for each in np.unique(kind)):
        low, high = np.floor((mean - reach)[some].min()), np.ceil((mean + reach)[some].max())
        near = np.clip(steps, 0 if absolute else low, high)
        furthest = high + near[-1] if absolute else max(high - near[0], near[-1] - low)
        chances[some] = _inverted(totals[some], jumps, near, 2 * int(furthest / 2 + 1), absolute)

    turns = np.ascontiguousarray(waves(grid.gap.offsets, grid.gap.frequencies).T) / len(gap)
    found = chances.reshape(len(level), len(gap), -1).swapaxes(1, 2) @ turns.view(np.float32)
    return found.view(np.complex64)


def _inverted(totals: Array, jumps: Array, steps: Array, span: int, absolute: bool) -> Array:
    """(n, T) by Gil-Pelaez's formula, which is exact for a lattice within `span` of each step."""
    angles = np.pi / span * np.arange(1, span, 2)
    logs = np.expm1(1j * np.outer(jumps, angles))  # of the characteristic function, per count
    whole = totals.sum(axis=1)
    share = totals[:, 0] / whole
    ends = np.array([share.min(), share.max()])
    kept = whole.min() * (np.c_[ends, 1 - ends] @ logs.real).max(axis=0) > -13
    angles, logs = angles[kept], logs[:, kept]
    size, phase = ((totals @ part).astype(np.float32) for part in (logs.real, logs.imag))
    size = np.exp(np.maximum(size, -30))
    turns = waves(steps + 0.5, angles) / (span * np.sin(angles / 2)).astype(np.float32)[:, None]
    even = (size * np.cos(phase)) @ np.ascontiguousarray(turns.imag)
    if absolute:
        return 2 * even
    return 0.5 + even - (size * np.sin(phase)) @ np.ascontiguousarray(turns.real)
