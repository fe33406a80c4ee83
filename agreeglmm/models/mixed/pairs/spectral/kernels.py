"""Chances of a difference within T thresholds, given the level and gap, transformed in the gap.

Each returns (level nodes, T, 1 + gap modes) means over the window of kernel exp(i frequency gap).
"""

import math

import numpy as np
from scipy.special import ndtr

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.pairs.spectral.effects import Sizes, waves
from agreeglmm.models.mixed.pairs.spectral.grid import Grid
from agreeglmm.models.mixed.pairs.spectral.law import Law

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


def of_counts(law: Law, grid: Grid, thresholds: Array, absolute: bool, sizes: Sizes) -> Array:
    """For means of counts. In units of a step, their difference is a whole number."""
    level, gap = (axis.centre + axis.offsets for axis in (grid.level, grid.gap))
    unit, size = math.lcm(*sizes), np.array(sizes)
    eta = (level[:, None, None] + np.outer(gap, [-0.5, 0.5])).reshape(-1, 2)
    totals, variances = (each * size for each in law.moments(eta))
    jumps = unit // size * [-1, 1]
    steps = np.floor(thresholds * unit * (1 + 1e-9 * np.sign(thresholds)))
    mean = np.abs(totals @ jumps) if absolute else totals @ jumps
    sd = np.sqrt(variances @ jumps**2)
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
    kind = np.log2(variances[doubtful].sum(axis=1) + 2) // 2
    for some in (doubtful[kind == each] for each in np.unique(kind)):
        low, high = np.floor((mean - reach)[some].min()), np.ceil((mean + reach)[some].max())
        near = np.clip(steps, 0 if absolute else low, high)
        furthest = high + near[-1] if absolute else max(high - near[0], near[-1] - low)
        angles, each = _angles(variances[some], jumps, 2 * int(furthest / 2 + 1))
        chances[some] = _inverted(law.log_wave(totals[some], size, each), angles, near, absolute)

    turns = np.ascontiguousarray(waves(grid.gap.offsets, grid.gap.frequencies).T) / len(gap)
    found = chances.reshape(len(level), len(gap), -1).swapaxes(1, 2) @ turns.view(np.float32)
    return found.view(np.complex64)


def _angles(variances: Array, jumps: Array, span: int) -> tuple[Array, Array]:
    """Those of a rule for a lattice within `span`, at which any (n, 2) counts' wave is not lost.

    Also exp(i angle) - 1 for the jump of each count. The rule's spacing is twice the first angle.
    """
    angles = np.pi / span * np.arange(1, span, 2)
    each, whole = np.expm1(1j * np.outer(jumps, angles)), variances.sum(axis=1)
    share = variances[:, 0] / np.maximum(whole, 1e-300)
    ends = np.array([share.min(), share.max()])
    kept = whole.min() * (np.c_[ends, 1 - ends] @ each.real).max(axis=0) > -13
    kept[0] = True
    return angles[kept], each[:, kept]


def _inverted(logs: tuple[Array, Array], angles: Array, steps: Array, absolute: bool) -> Array:
    """(n, T) by Gil-Pelaez's formula, which the midpoint rule gives exactly on a lattice."""
    size, phase = (part.astype(np.float32) for part in logs)
    size, weights = np.exp(np.maximum(size, -30)), angles[0] / np.pi / np.sin(angles / 2)
    turns = waves(steps + 0.5, angles) * weights.astype(np.float32)[:, None]
    even = (size * np.cos(phase)) @ np.ascontiguousarray(turns.imag)
    if absolute:
        return 2 * even
    return 0.5 + even - (size * np.sin(phase)) @ np.ascontiguousarray(turns.real)
