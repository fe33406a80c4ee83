"""The default intervals: generalized pivots of the variances, and fixed effects given those."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from agreeglmm.core.types import Array
from agreeglmm.inference.curvature import adjusted_pivot
from agreeglmm.inference.pivots import pivot, widest
from agreeglmm.inference.uncertainty import IntervalOptions, Target, Uncertainty
from agreeglmm.models.mixed.blocks.pivots import Pivots
from agreeglmm.models.mixed.blocks.terms import matrix_root
from agreeglmm.models.mixed.structured.model import StructuredModel


class Draws:
    """Maps (B, dimensions) uniforms to (B, P) draws of theta. Without `fixed`, those stay put."""

    def __init__(self, model: StructuredModel, theta: Array, *, fixed: bool = True) -> None:
        self._model, self._beta = model, theta[: model.n_fixed]
        at, fitted = model.evaluate(theta, True), model.unit_variances(theta)
        # Only replicates on one occasion give each rater's error a mean square of its own.
        repeated = model.pairs.repeated
        apart = [e.by_reading and all(repeated[list(e.raters or ())]) for e in model.effects]
        self.pivots = Pivots(model.structure, fitted, at, apart)
        self._slopes = at.beta_slopes(model.layout)[: model.structure.n_linear] if fixed else None
        self.dimensions = len(theta) if fixed else len(fitted)
        self._at_edge = any(model.named_variances.edges(fitted))

    def intervals(
        self, adjusted: bool, cost: int, target: Target, options: IntervalOptions
    ) -> Uncertainty:
        """With a variance at zero, free pivots keep the level and held ones keep a usable width."""

        def around(centre: Array) -> Uncertainty:
            draw, probe = (partial(self._draw, centre, probing) for probing in (False, True))
            if adjusted:
                return adjusted_pivot(draw, probe, self.dimensions, cost, target, options)
            return pivot(draw, self.dimensions, cost, target, options)

        free = around(self.pivots.free)
        return widest(free, around(self.pivots.held)) if self._at_edge else free

    def _draw(self, centre: Array, probe: bool, uniforms: Array) -> Array:
        model, normal = self._model, ndtri(uniforms)
        variances = self.pivots.draw(centre, normal[:, : len(centre)], probe)
        beta = np.tile(self._beta, (len(normal), 1))
        if self._slopes is not None:
            usable = model.structure.admissible(variances)[:, : len(self._slopes)]
            root = _root(np.tensordot(usable, self._slopes, 1))
            beta += model.scale * np.einsum("bpq,bq->bp", root, normal[:, len(centre) :])
        return np.hstack([beta, variances * model.units])


def _root(covariance: Array) -> Array:
    """Cholesky's is the quicker, but fails where readings agree perfectly."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return matrix_root(covariance)
