"""Nested adaptive Gauss-Hermite quadrature, as a correction to Laplace's approximation.

Laplace's normal puts a cell's effect at the mode plus `shared` z plus `own` z', where z belongs
to the subject and z' to the cell. Under it, the correction is the mean of the exponential of all
that a quadratic leaves out of the log-likelihood. Given z the cells are independent, so the cost
grows with the square of the nodes, whatever the number of raters.
"""

from dataclasses import dataclass, replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.inference.panels import hermite
from agreeglmm.models.mixed.engines.nested.layout import Block
from agreeglmm.models.mixed.engines.nested.modes import Modes
from agreeglmm.models.mixed.observations.family import Family
from agreeglmm.models.mixed.observations.special import exponents

_ELEMENTS = 40_000  # in a working array, so that it stays in cache


@dataclass(frozen=True)
class Correction:
    """The log of the correction, and the posterior means that its gradient needs."""

    value: Array  # (n, B)
    shift: Array  # (c, n, B) distance of the cell's effect from its mode
    square: Array  # (c, n, B) the square of that
    shared: Array  # (c, n, B) derivative of `value` in log(shared)
    own: Array  # (c, n, B) and in log(own)
    score: Array  # (U, B) derivative of a unit's log-likelihood in its predictor
    by_own: list[Array]  # (U, B) and in each of the family's own parameters


@dataclass(frozen=True)
class Rule:
    outer: int  # nodes for the subject's effect
    inner: int  # and for the interaction
    single: bool = False  # precision, which is three times as fast


LAPLACE = Rule(1, 1)


def correct(family: Family, block: Block, modes: Modes, rule: Rule) -> Correction:
    layout, curvature = block.layout, modes.curvature
    variances, h = curvature.variances, curvature.h
    shared = curvature.cell * np.sqrt(variances.subject * curvature.subject)
    own = np.sqrt(variances.interaction * curvature.cell)
    level, slope = (layout.to_cells(term) for term in modes.derivatives[:2])
    outer, inner, mode, sums = rule.outer, rule.inner, modes.eta, block.sums
    (points, weights), nodes = hermite(inner), np.array(hermite(outer))
    powers: Array = weights * points ** np.arange(3)[:, None]
    if rule.single:
        arrays = shared, own, h, level, slope, mode, points, powers, nodes
        shared, own, h, level, slope, mode, points, powers, nodes = (
            a.astype(np.float32) for a in arrays
        )
        sums = replace(sums, size=sums.size.astype(np.float32), total=sums.total.astype(np.float32))
    within = points[:, None, None, None, None] * own

    def average(values: Array, order: int) -> Array:
        """Sums over the inner nodes, times their first `order` powers."""
        return (powers[:order] @ values.reshape(inner, -1)).reshape(order, *values.shape[1:])

    totals: list[Array] = []
    size = max(1, _ELEMENTS * (1 + rule.single) // (inner * modes.eta.size))
    for start in range(0, outer, size):
        z, weight = (a[start : start + size, None, None, None] for a in nodes)
        centre = z * shared
        shift = centre + within  # (inner, outer, c, n, B)
        eta = mode + layout.to_units(shift)
        value, *terms = family.at_nodes(eta, sums, variances)
        if family.link.power:  # a node outside the range of means has no likelihood
            value = np.where(np.isnan(value), -np.inf, value)
            terms = [np.where(np.isfinite(term), term, 0) for term in terms]
        density = shift * (0.5 * h)
        density -= slope
        density *= shift
        density += layout.to_cells(value)
        density -= level
        np.exp(np.clip(density, *exponents(density), out=density), out=density)

        mass, first, second = average(density, 3)
        weight = weight * np.exp(np.log(mass).sum(axis=1, keepdims=True))
        share = weight / mass
        by_unit = layout.to_units(density)
        score, tilted = average(by_unit * terms[0], 2)
        others = [average(by_unit * term, 1)[0] for term in terms[1:]]
        unit_share, mean = layout.to_units(share), centre * mass + own * first
        parts = [
            weight[:, 0],
            share * mean,
            share * (centre * mean + own * (centre * first + own * second)),
            share * centre * (layout.to_cells(score) - slope * mass + h * mean),
            share
            * own
            * (layout.to_cells(tilted) - slope * first + h * (centre * first + own * second)),
            *(unit_share * term for term in (score, *others)),
        ]
        added = [part.sum(axis=0, dtype=float) for part in parts]
        totals = [a + b for a, b in zip(totals, added, strict=True)] if totals else added

    mass, shift, square, by_shared, by_own, *by_units = totals
    score, *others = (term / mass[layout.subject] for term in by_units)
    return Correction(
        np.log(mass), shift / mass, square / mass, by_shared / mass, by_own / mass, score, others
    )
