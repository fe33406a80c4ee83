"""The likelihood of binomial or graded readings whose random effects are of any size.

The rule is accurate, so a derivative is a posterior mean. For a shift of a whole cell or subject
there are two: of the readings' scores, and of the effect over its variance. The first loses its
digits when the variance is large, and the second when it is small.
"""

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.inference.beyond import posterior
from agreeglmm.inference.panels import Edge, normal_rule
from agreeglmm.models.mixed.engines.nested.layout import Block, Layout
from agreeglmm.models.mixed.engines.nested.variances import Variances
from agreeglmm.models.mixed.observations.discrete import Bounded

_ELEMENTS = 60_000  # in a working array, so that it stays in cache


def marginal(
    family: Bounded, block: Block, fixed: Array, at: Variances, order: int
) -> tuple[Array, Array]:
    """As `likelihood.marginal`, from (U, B) fixed parts of the predictor."""
    layout, (cells, _) = block.layout, block.layout.counts.shape
    low, high = family.plateau(block.sums, at)
    low, high = layout.to_cells(low - fixed, np.maximum), layout.to_cells(high - fixed, np.minimum)
    trials, units = float(layout.to_cells(layout.size).max()), int(layout.counts.max())
    within = family.link.edge(trials, units=units)
    between = family.link.edge(trials, at.interaction, cells, units)
    edges = _finite(low.max(axis=0), high.min(axis=0))
    effect, weight = normal_rule(np.sqrt(at.subject), edges, between, order)

    edges, parts = _finite(low, high)[:, None], []
    size = max(_ELEMENTS // (fixed.size * (8 * order if at.interaction.any() else 1)), 1)
    for start in range(0, len(effect), size):
        shared = effect[start : start + size, None]
        parts.append(_given_subject(family, block, fixed, at, shared, edges, within, order))
    value, shift, by_interaction, score, *own = map(np.concatenate, zip(*parts, strict=True))

    weight, value = posterior(value.sum(axis=1), weight)
    by_cell = (weight[:, None] * shift).sum(axis=0)
    wide = at.subject > between.spacing**2
    total, by_subject = _shifted(weight, effect, shift.sum(axis=1), at.subject, wide)
    sizes = (weight[:, None] * np.abs(shift)).sum(axis=0) + 1e-300
    by_cell += (total - by_cell.sum(axis=0)) * sizes / sizes.sum(axis=0)

    by_interaction = (weight * by_interaction.sum(axis=1)).sum(axis=0)
    weight = weight.take(layout.subject, axis=1)
    sizes = (weight * np.abs(score)).sum(axis=0)
    by_eta = _summing_to(layout, (weight * score).sum(axis=0), sizes, by_cell)
    by_own = [(weight * term).sum(axis=0) for term in own]
    variances = np.array([by_subject, by_interaction])
    return value, block.gradient(family, by_eta, by_own, variances)


def _given_subject(
    family: Bounded,
    block: Block,
    fixed: Array,
    at: Variances,
    shared: Array,
    edges: Array,
    edge: Edge,
    order: int,
) -> list[Array]:
    """At (Q, 1, n, B) effects of the subjects, each cell's log-likelihood and its derivatives.

    Those in its predictor and the interaction variance are (Q, c, n, B); the rest are (Q, U, B).
    """
    layout = block.layout
    effect, weight = normal_rule(np.sqrt(at.interaction), edges - shared, edge, order)
    total = shared + effect
    total = np.broadcast_to(total, (*total.shape[:2], *layout.counts.shape, fixed.shape[1]))
    value, *terms = family.at_nodes(fixed + layout.to_units(total), block.sums, at)
    weight, value = posterior(layout.to_cells(value), weight)
    wide = at.interaction > edge.spacing**2
    slopes = _shifted(weight, effect, layout.to_cells(terms[0]), at.interaction, wide)
    weight = layout.to_units(weight)
    return [value, *slopes, *(np.einsum("i...,i...->...", weight, term) for term in terms)]


def _shifted(
    weight: Array, effect: Array, score: Array, variance: Array, wide: Array
) -> tuple[Array, Array]:
    """Derivatives in the mean and the variance of an effect."""
    tilted, variance = weight * effect, np.maximum(variance, 1e-100)

    def total(first: Array, second: Array) -> Array:
        return np.einsum("i...,i...->...", first, second)

    narrow = (0, 0) if wide.all() else (total(weight, score), total(tilted, score))
    broad: tuple[Array | int, Array | int] = (0, 0)
    if wide.any():
        broad = tilted.sum(axis=0) / variance, total(tilted, effect) / variance - 1
    return np.where(wide, broad[0], narrow[0]), np.where(wide, broad[1], narrow[1]) / (2 * variance)


def _summing_to(layout: Layout, units: Array, sizes: Array, cells: Array) -> Array:
    """The units' derivatives, mended in proportion to their sizes so as to add up to the cells'."""
    sizes = sizes + 1e-300 * layout.size
    gap = (cells - layout.to_cells(units)) / np.maximum(layout.to_cells(sizes), 1e-300)
    return units + layout.to_units(gap) * sizes


def _finite(low: Array, high: Array) -> Array:
    """Both ends of a plateau. One that it lacks is put on the other."""
    both = np.array([np.where(np.isinf(low), high, low), np.where(np.isinf(high), low, high)])
    return np.where(np.isinf(both), 0, both)
