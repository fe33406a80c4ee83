"""Each subject's most likely random effects.

A cell's effect e is the subject's effect plus the interaction, so a subject's cells have the
covariance S = subject 11' + interaction I. The search is for r in e = S r, which needs no division
by a variance and so works at zero.
"""

from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.engines.nested.layout import Block
from agreeglmm.models.mixed.engines.nested.variances import Variances
from agreeglmm.models.mixed.observations.family import Family


class Curvature:
    """The matrix I + diag(h) S of each subject, whose inverse and determinant have closed forms."""

    def __init__(self, h: Array, variances: Variances) -> None:
        self.h, self.variances = h, variances
        self.cell = 1 / (1 + variances.interaction * h)  # (c, n, B)
        self.damped = h * self.cell
        self.information = self.damped.sum(axis=0)  # (n, B), about the subject's effect
        self.subject = 1 / (1 + variances.subject * self.information)

    def solve(self, right: Array) -> Array:
        scaled = self.cell * right
        shared = scaled.sum(axis=-3, keepdims=True) * (self.subject * self.variances.subject)
        return scaled - self.damped * shared


@dataclass(frozen=True)
class Modes:
    eta: Array  # (U, B) predictors, with the random effects
    r: Array  # (c, n, B)
    derivatives: list[Array]  # four of (U, B)
    curvature: Curvature
    value: Array  # (n, B) penalized log-likelihood; NaN where the search failed


def find_modes(
    family: Family,
    block: Block,
    fixed: Array,
    variances: Variances,
    guess: Array,
    settled_at: float = 1e-12,
) -> Modes:
    """Newton's method with step halving. `fixed` and `guess` are (U, B) predictors.

    A step that promises less than `settled_at` is the last.
    """
    layout, sums = block.layout, block.sums

    def state(r: Array, order: int) -> tuple[Array, list[Array], Array]:
        effects = variances.spread(r)
        eta = fixed + layout.to_units(effects)
        terms = family.derivatives(eta, sums, variances, order)
        return eta, terms, (layout.to_cells(terms[0]) - 0.5 * r * effects).sum(axis=0)

    _, first, second = family.derivatives(guess, sums, variances, 2)
    h = np.maximum(-second, 0)
    r = Curvature(layout.to_cells(h), variances).solve(layout.to_cells(first + h * (guess - fixed)))
    previous, floor = np.zeros_like(r), np.full(r.shape[1:], -1e300)
    for iteration in range(100):
        _, (_, first, second), value = state(r, 2)
        pull = layout.to_cells(first) - r
        step = _positive(-layout.to_cells(second), variances, family).solve(pull)
        settled = (pull * variances.spread(step)).sum(axis=0) < settled_at
        better = value >= floor
        if better.all():
            previous, floor, r = r, value - 1e-7 * (1 + np.abs(value)), r + step
        else:
            settled &= better
            floor = np.where(better, value - 1e-7 * (1 + np.abs(value)), floor)
            previous, r = (
                np.where(better, r, previous),
                np.where(better, r + step, (r + previous) / 2),
            )
        hopeless = iteration > 12 and (floor == -1e300).any(axis=0)
        if np.all(settled.all(axis=0) | hopeless):
            break
    eta, terms, value = state(r, 3)
    curvature = Curvature(-layout.to_cells(terms[2]), variances)
    return Modes(eta, r, terms, curvature, np.where(settled, value, np.nan))


def _positive(h: Array, variances: Variances, family: Family) -> Curvature:
    """The curvature, raised where a power link or a mixture makes a Newton step unsafe."""
    curvature = Curvature(h, variances)
    if family.concave and not family.link.power:
        return curvature
    most = 10 if family.link.power else 1e4  # a mixture's mode can be that flat
    cells = ((curvature.cell > 0) & (curvature.cell < most)).all(axis=0)
    safe = cells & (curvature.subject > 0) & (curvature.subject < most)
    return Curvature(np.where(safe, h, np.maximum(h, 0)), variances)
