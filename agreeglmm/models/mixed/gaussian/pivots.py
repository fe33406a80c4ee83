"""Generalized pivots for the linear mixed model, balanced or not.

In a balanced study the mean squares are independent scaled chi-squares, and inverting them gives
the classical generalized pivots. Here their part is played by combinations of the estimated
variances that are uncorrelated under the restricted likelihood (residuals first, then
interactions, then subjects), each with Satterthwaite's degrees of freedom. For balanced data these
are the mean squares and their exact degrees of freedom.
"""

import numpy as np
from scipy.special import gammainccinv, ndtr, ndtri

from agreeglmm.core.types import Array
from agreeglmm.inference.delta import invert_information
from agreeglmm.models.mixed.gaussian import information, likelihood
from agreeglmm.models.mixed.gaussian.likelihood import FLOOR
from agreeglmm.models.mixed.gaussian.model import GaussianModel

_GRID = np.linspace(-6.2, 6.2, 125)


class Pivots:
    """Maps (B, P) uniforms to (B, P) draws of theta."""

    def __init__(self, model: GaussianModel, theta: Array) -> None:
        self._model, self._beta = model, theta[: model.n_fixed]
        layout, components = model.layout, model.components
        variances = model.unit_variances(theta)
        covariance = invert_information(
            information.information(layout, components, variances, True)
        )
        # One scoring step frees estimates held at zero, and turns ML estimates into REML ones.
        at = likelihood.evaluate(layout, components, model.data, variances[None], True)
        free = np.maximum(variances, FLOOR * components.is_residual) + covariance @ at.gradient[0]

        own = components.is_residual & (
            components.expansion[1 + model.study.n_raters :].T @ layout.within_df > 0
        )
        self._cell = ~own & (np.arange(len(own)) > 0)
        unit = np.eye(len(own))
        scales = [*unit[own], *([self._cell * 1.0] if self._cell.any() else []), unit[0]]
        contrasts = unit[self._cell][1:] - unit[self._cell][:-1]
        basis = np.vstack([*scales, contrasts])
        spread = basis @ covariance @ basis.T
        root = np.sqrt(np.diag(spread))
        lower = root[:, None] * np.linalg.cholesky(
            spread / np.outer(root, root) + 1e-12 * np.eye(len(root))
        )
        self._sd = np.diag(lower)
        self._back = np.linalg.solve(basis, lower / self._sd)
        forward = np.linalg.inv(self._back)
        self._n_scales = len(scales)
        fitted = forward @ np.maximum(variances, FLOOR * components.is_residual)
        self._df = np.maximum(2 * (fitted / self._sd)[: len(scales)] ** 2, 1)
        self._strata = forward @ free
        self._size = np.maximum(self._strata[: len(scales)], 0)

    def __call__(self, uniforms: Array) -> Array:
        model, scales = self._model, self._n_scales
        normal = ndtri(uniforms)
        size = len(self._strata)
        factor = np.column_stack(
            [_inverse_chi_square(df, z) for df, z in zip(self._df, normal.T, strict=False)]
        )
        shift = np.hstack([self._size * (factor - 1), self._sd[scales:] * normal[:, scales:size]])
        if size > scales:
            shift[:, scales:] *= np.sqrt(factor[:, -1:] * factor[:, -2:-1])
        variances = (self._strata + shift) @ self._back.T
        variances[:, self._cell] = _keep_sum(variances[:, self._cell])
        variances = np.where(variances > 1e4 * FLOOR, variances, 0) * model.scale**2
        theta = np.hstack([np.tile(self._beta, (len(normal), 1)), variances])
        theta[:, : model.n_fixed] += np.einsum(
            "bq,bqp->bp", normal[:, size:], model.beta_root(theta)
        )
        return theta


def _inverse_chi_square(df: float, normal: Array) -> Array:
    """df over a chi-square, by interpolation in the normal score: the exact quantile is slow."""
    return np.exp(np.interp(normal, _GRID, np.log(df / 2 / gammainccinv(df / 2, ndtr(_GRID)))))


def _keep_sum(variances: Array) -> Array:
    """Raise negative variances to zero at the others' cost: it is their sum that data pin down."""
    kept = np.maximum(variances, 0)
    total = kept.sum(axis=1, keepdims=True)
    wanted = np.maximum(variances.sum(axis=1, keepdims=True), 0)
    return kept * (wanted / np.where(total > 0, total, 1))
