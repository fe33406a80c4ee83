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
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import gammainccinv, ndtr, ndtri

from agreeglmm.core.types import Array
from agreeglmm.inference.chart import Chart, Scaled
from agreeglmm.inference.delta import invert_information
from agreeglmm.inference.pivots import pivot, widest
from agreeglmm.inference.uncertainty import IntervalOptions, Target, Uncertainty
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.mixed.gaussian import information, likelihood
from agreeglmm.models.mixed.gaussian.layout import Reduced
from agreeglmm.models.mixed.gaussian.likelihood import FLOOR
from agreeglmm.models.mixed.gaussian.model import GaussianModel
from agreeglmm.models.mixed.mean_squares import GRID, even_out, strata_root

_NUDGE = 1e-5


class Pivots:
    """Of S data sets that were fitted at (S, P) `theta`."""

    def __init__(self, model: GaussianModel, theta: Array, data: Reduced) -> None:
        self._model, self._beta = model, theta[:, : model.n_fixed]
        layout, components, k = model.layout, model.components, model.study.n_raters
        fitted = np.maximum(model.unit_variances(theta), FLOOR * components.is_residual)
        covariance = invert_information(information.information(layout, components, fitted, True))
        # One scoring step frees estimates held at zero, and turns ML estimates into REML ones.
        score = likelihood.evaluate(layout, components, data, fitted, True).gradient

        # Raters take their scores in the order of their means, so that labels change nothing.
        order = np.argsort(np.concatenate([[0], self._beta[0, 1:k]]), kind="stable")
        self._order_fixed_effects(order)
        basis = self._strata_basis(order)
        lower = strata_root(basis, covariance)
        self._sd = np.einsum("svv->sv", lower)
        self._to_variances = np.linalg.inv(basis) @ (lower / self._sd[:, None])
        centres = np.stack([fitted, fitted + (covariance @ score[..., None])[..., 0]], axis=-1)
        self.held, self.free = np.linalg.solve(self._to_variances, centres).transpose(2, 0, 1)
        self._df = np.maximum(2 * (self.held / self._sd)[:, : self._n_scales] ** 2, 1)

    def draw(self, strata: Array, uniforms: Array) -> Array:
        """(B, P) draws for the first data set, around `held` or `free`."""
        model, scales, size = self._model, self._n_scales, strata.shape[1]
        normal, centre = ndtri(uniforms), strata[0, :, None]
        half = self._df[0, :, None] / 2
        logs = np.log(half / gammainccinv(half, ndtr(GRID)))
        factor = np.exp([np.interp(normal[:, s], GRID, logs[s]) for s in range(scales)])
        spread = self._sd[0, scales:, None] * np.sqrt(factor[-2:].prod(axis=0))
        shift = np.vstack(
            [np.maximum(centre[:scales], 0) * (factor - 1), spread * normal.T[scales:size]]
        )
        variances = self._tidied((self._to_variances[0] @ (centre + shift)).T)

        root = model.beta_root(np.maximum(variances, 0), self._layout)
        beta = np.einsum("bq,bqp->bp", normal[:, size:][:, ::-1], root) @ self._to_beta.T
        return np.hstack([self._beta[0] + beta, variances * model.scale**2])

    def chart(self) -> Chart:
        """The same pivots, with each fixed effect's variance taken as linear in the strata."""
        model, scales, p = self._model, self._n_scales, self._model.n_fixed
        size, count = self.held.shape
        nudged = self.held[:, None] * (1 + _NUDGE * np.eye(1 + scales, count, -1))
        variances = (nudged @ self._to_variances.swapaxes(1, 2)).reshape(-1, count)
        roots = model.beta_root(variances, self._layout).reshape(size, 1 + scales, p, p)
        spread = np.einsum("svpp->svp", roots) ** 2
        shares = np.zeros((size, scales, count - scales + p))
        shares[:, :, -p:] = np.maximum(spread[:, 1:] - spread[:, :1], 0)
        shares[:, -2:, :-p] = 1  # contrasts between raters' variances go with cells and subjects
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)

        def around(strata: Array) -> Scaled:
            sizes = np.maximum(strata[:, :scales], 0)
            root = np.zeros((size, p + count, p + count))
            root[:, p:, :count] = self._to_variances * np.c_[sizes, self._sd[:, scales:]][:, None]
            root[:, :p, count:] = self._to_beta @ roots[:, 0].swapaxes(1, 2)
            centre = np.c_[self._beta, (self._to_variances @ strata[..., None])[..., 0]]
            ratio = sizes / np.maximum(self.held[:, :scales], FLOOR)
            return Scaled(centre, root, self._df, self._df, shares * ratio[..., None])

        def finish(theta: Array) -> Array:
            return np.c_[theta[:, :p], self._tidied(theta[:, p:]) * model.scale**2]

        return replace(around(self.free).chart(), held=around(self.held)).then(finish)

    def _tidied(self, variances: Array) -> Array:
        if variances.shape[1] > self._n_scales:
            variances[:, self._of_cells] = even_out(variances[:, self._of_cells].T).T
        return np.where(np.abs(variances) < 1e4 * FLOOR, 0, variances)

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
    model: GaussianModel, theta: Array, scope: Scope, target: Target, options: IntervalOptions
) -> Uncertainty:
    """With a variance at zero, free pivots keep the level and held ones keep a usable width."""
    pivots = Pivots(model, theta[None], model.data)
    settings = len(theta), model.measure_cost(scope), target, options
    free = pivot(partial(pivots.draw, pivots.free), *settings)
    if theta[model.n_fixed :].all():
        return free
    return widest(free, pivot(partial(pivots.draw, pivots.held), *settings))
