"""The default intervals: generalized pivots of the variances, and fixed effects given those."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from agreeglmm.core.types import Array
from agreeglmm.inference.chart import Chart
from agreeglmm.inference.pivots import pivot, widest
from agreeglmm.inference.uncertainty import IntervalOptions, Target, Uncertainty
from agreeglmm.models.mixed.blocks.pivots import Pivots
from agreeglmm.models.mixed.blocks.terms import matrix_root
from agreeglmm.models.mixed.structured.model import StructuredModel


class Draws:
    """Maps (B, dimensions) normal scores to (B, P) theta. Without `fixed`, those stay put."""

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

    def intervals(self, cost: int, target: Target, options: IntervalOptions) -> Uncertainty:
        """With a variance at zero, free pivots keep the level and held ones keep a usable width."""

        def around(centre: Array) -> Uncertainty:
            return pivot(
                lambda u: self._draw(centre, False, ndtri(u)),
                self.dimensions,
                cost,
                target,
                options,
            )

        free = around(self.pivots.free)
        return widest(free, around(self.pivots.held)) if self._at_edge else free

    def chart(self) -> Chart:
        pivots, count = self.pivots, len(self.pivots.free)
        skew, stretch = pivots.shape(self.dimensions)
        if self._slopes is not None:
            variances = pivots.draw(pivots.free, np.eye(1 + count, count, -1) / 10, True)
            sds = np.abs(np.einsum("bpp->bp", self._beta_root(variances)))
            stretch[:count, count:] = 10 * np.log((sds[1:] + 1e-150) / (sds[0] + 1e-150)).clip(
                -0.1, 0.1
            )
        free, held = (partial(self._draw, centre, True) for centre in (pivots.free, pivots.held))
        return Chart.of_one(free, skew, stretch, held if self._at_edge else None)

    def _draw(self, centre: Array, conditional: bool, normal: Array) -> Array:
        variances = self.pivots.draw(centre, normal[:, : len(centre)], conditional)
        beta = np.tile(self._beta, (len(normal), 1))
        if self._slopes is not None:
            moves = np.einsum("bpq,bq->bp", self._beta_root(variances), normal[:, len(centre) :])
            beta += self._model.scale * moves
        return np.hstack([beta, variances * self._model.units])

    def _beta_root(self, variances: Array) -> Array:
        """Upper triangular, so that the intercept's score moves no other effect."""
        assert self._slopes is not None
        usable = self._model.structure.admissible(variances)[:, : len(self._slopes)]
        return _root(np.tensordot(usable, self._slopes[:, ::-1, ::-1], 1))[:, ::-1, ::-1]


def _root(covariance: Array) -> Array:
    """Cholesky's is the quicker, but fails where readings agree perfectly."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return matrix_root(covariance)
