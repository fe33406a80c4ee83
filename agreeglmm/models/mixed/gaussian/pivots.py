"""Generalized pivots for the linear mixed model, balanced or not.

In a balanced study the mean squares are independent scaled chi-squares, and inverting them gives
the classical generalized pivots. Here their part is played by strata: combinations of the
estimated variances that are uncorrelated under the restricted likelihood (residuals first, then
interactions, then subjects), each with Satterthwaite's degrees of freedom. For balanced data
these are the mean squares and their exact degrees of freedom.

A drawn variance may be negative. Only the measures are cut to their ranges, since cutting each
variance would bias their sums.
"""

from copy import copy

import numpy as np
from scipy.special import gammainccinv, ndtr, ndtri

from agreeglmm.core.types import Array
from agreeglmm.inference.delta import invert_information
from agreeglmm.inference.pivots import pivot, widest
from agreeglmm.inference.uncertainty import IntervalOptions, Target, Uncertainty
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.mixed.blocks.pivots import GRID, even_out, strata_root
from agreeglmm.models.mixed.gaussian import information, likelihood
from agreeglmm.models.mixed.gaussian.layout import Reduced
from agreeglmm.models.mixed.gaussian.likelihood import FLOOR
from agreeglmm.models.mixed.gaussian.model import GaussianModel


class Pivots:
    """Maps (B, P) uniforms to (B, P) draws of theta, for one data set fitted at `theta`."""

    def __init__(self, model: GaussianModel, theta: Array, data: Reduced) -> None:
        self._model, self._beta = model, theta[: model.n_fixed]
        layout, components, k = model.layout, model.components, model.study.n_raters
        fitted = np.maximum(model.unit_variances(theta), FLOOR * components.is_residual)
        covariance = invert_information(information.information(layout, components, fitted, True))
        # One scoring step frees estimates held at zero, and turns ML estimates into REML ones.
        score = likelihood.evaluate(layout, components, data, fitted[None], True).gradient[0]

        # Raters take their uniforms in the order of their means, so that labels change nothing.
        order = np.argsort(np.concatenate([[0], self._beta[1:k]]), kind="stable")
        self._order_fixed_effects(order)
        basis = self._strata_basis(order)
        lower = strata_root(basis, covariance)
        self._sd = np.diag(lower)
        self._to_variances = np.linalg.solve(basis, lower / self._sd)
        to_strata = np.linalg.inv(self._to_variances)
        self._held, self._free = to_strata @ fitted, to_strata @ (fitted + covariance @ score)
        half_df = np.maximum((self._held / self._sd)[: self._n_scales, None] ** 2, 0.5)
        self._log_factors = np.log(half_df / gammainccinv(half_df, ndtr(GRID)))

    def free(self, uniforms: Array) -> Array:
        """Draws around the estimates without their constraint to be zero or more."""
        return self._draw(self._free, uniforms)

    def held(self, uniforms: Array) -> Array:
        """Draws around the constrained estimates. Free draws can all lie below zero."""
        return self._draw(self._held, uniforms)

    def _draw(self, strata: Array, uniforms: Array) -> Array:
        model, scales, size = self._model, self._n_scales, len(strata)
        normal = ndtri(uniforms)
        factor = np.exp(
            [np.interp(normal[:, s], GRID, self._log_factors[s]) for s in range(scales)]
        )
        shift = np.vstack(
            [
                np.maximum(strata[:scales, None], 0) * (factor - 1),
                self._sd[scales:, None] * normal.T[scales:size] * np.sqrt(factor[-2:].prod(axis=0)),
            ]
        )
        variances = self._to_variances @ (strata[:, None] + shift)
        if size > scales:
            variances[self._of_cells] = even_out(variances[self._of_cells])
        variances[np.abs(variances) < 1e4 * FLOOR] = 0

        root = model.beta_root(np.maximum(variances.T, 0), self._layout)
        beta = np.einsum("bq,bqp->bp", normal[:, size:][:, ::-1], root) @ self._to_beta.T
        return np.hstack([self._beta + beta, variances.T * model.scale**2])

    def _strata_basis(self, order: Array) -> Array:
        """(V, V) rows: residuals with replicates, the sum of the variances of cells, the subject
        variance, and last the contrasts between raters' cells, which are not chi-square-like.
        """
        model, k = self._model, len(order)
        expansion = model.components.expansion
        owner = (expansion[1 : 1 + k] + expansion[1 + k :])[order].argmax(axis=0)
        replicated = expansion[1 + k :].T @ model.layout.within_df > 0
        self._of_cells = ~replicated & (np.arange(len(owner)) > 0)
        ranked = np.argsort(owner, kind="stable")
        unit = np.eye(len(owner))
        cells = unit[ranked][self._of_cells[ranked]]
        scales = [
            *unit[ranked][replicated[ranked]],
            *([cells.sum(0)] if len(cells) else []),
            unit[0],
        ]
        self._n_scales = len(scales)
        return np.vstack([*scales, np.diff(cells, axis=0)])

    def _order_fixed_effects(self, order: Array) -> None:
        """Recode the design with rater differences last, where they need the fewest uniforms."""
        k, p = len(order), self._model.n_fixed
        means = np.zeros(
            (p, p)
        )  # from the new coefficients to raters' means and covariates' slopes
        means[:k, 0] = 1
        means[k:, 1 : p - k + 1] = np.eye(p - k)
        means[order[1:], np.arange(p - k + 1, p)] = 1
        means[1:k] -= means[0]
        self._to_beta = means
        self._layout = copy(self._model.layout)
        self._layout.x = np.tensordot(means.T, self._layout.x, 1)
        self._layout.within_x = self._layout.within_x @ means


def pivot_intervals(
    model: GaussianModel,
    theta: Array,
    data: Reduced,
    scope: Scope,
    target: Target,
    options: IntervalOptions,
) -> Uncertainty:
    """With a variance at zero, free pivots keep the level and held ones keep a usable width."""
    pivots = Pivots(model, theta, data)
    settings = len(theta), model.measure_cost(scope), target, options
    free = pivot(pivots.free, *settings)
    return free if theta[model.n_fixed :].all() else widest(free, pivot(pivots.held, *settings))
