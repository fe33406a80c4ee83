"""Residuals from the predicted effects, and whether they scatter as the model says."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.fitting import scatter
from agreeglmm.models.mixed.blocks import likelihood
from agreeglmm.models.mixed.blocks.layout import Layout
from agreeglmm.models.mixed.structured.effects import Effect


@dataclass(frozen=True)
class Solved:
    """(N,) each, in the engine's units. W is the inverse covariance within subjects."""

    marginal: Array  # readings less the fixed part
    own: Array  # and less the predicted crossed effects
    solved: Array  # W own
    ones: Array  # W 1
    diagonal: Array  # of W
    errors: Array  # predicted

    def columns(self, study: Study, scale: float) -> dict[str, Array]:
        exact = self.diagonal * likelihood.FLOOR > 1e-3
        return {
            "fitted": study.y - scale * self.errors,
            "standardized": np.where(exact, 0, self.solved / np.sqrt(self.diagonal)),
            "marginal": scale * self.marginal,
        }

    def notes(self, study: Study, scale: float, shared_variances: bool) -> list[str]:
        sizes = study.sizes.sum(axis=1)
        squares, total, weight = (
            np.bincount(study.subject, values)
            for values in (self.own * self.solved, self.solved, self.ones)
        )
        # The subject's weighted mean is independent of what is left without it.
        level = (
            np.bincount(study.subject, study.y - scale * self.own) / sizes + scale * total / weight
        )
        notes = scatter.uneven(np.maximum(squares - total**2 / weight, 0), sizes - 1, level)
        if shared_variances:
            # A rater's residuals within a subject hang together, so each cell counts once.
            sums = np.bincount(study.cell, self.solved**2 / self.diagonal, study.sizes.size)
            cells = sums.reshape(study.sizes.shape) / np.maximum(study.sizes, 1)
            notes += scatter.unequal(cells.sum(axis=0), (study.sizes > 0).sum(axis=0), study.raters)
        return notes


def solve(
    layout: Layout, effects: Sequence[Effect], theta: Array, marginal: Array, crossed: Array
) -> Solved:
    """At (V,) theta, with the (q,) predicted crossed effects."""
    structure, own = layout.structure, marginal.copy()
    for term, owned in zip(structure.crossed, layout.owner.T, strict=True):
        own -= crossed[owned > 0][term.group]

    def blocks(values: Array) -> list[Array]:
        return [likelihood.covariance(structure, stack, values[None])[0] for stack in layout.stacks]

    inverses = [likelihood.invert(block)[0] for block in blocks(theta)]
    solved, ones = layout.multiply(inverses, np.column_stack([own, np.ones(len(own))])).T
    errors = own  # without replicates, an unstructured model cannot tell error from subject
    if any(effect.is_error for effect in effects):
        only = theta.copy()
        for effect, part in zip(effects, structure.slices, strict=True):
            only[part] *= effect.is_error
        errors = layout.multiply(blocks(only), solved[:, None])[:, 0]
    return Solved(marginal, own, solved, ones, layout.diagonal(inverses), errors)
