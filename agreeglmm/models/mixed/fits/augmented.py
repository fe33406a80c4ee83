"""Intervals for binary and graded readings that hold when disagreements are few or absent.

See `inference.beta`. The added subjects are those of `neighbours`, and the standard errors come
from the delta method. A quantile's bound is the first step whose share is shown, as for counts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from agreeglmm.core.errors import warn
from agreeglmm.core.types import Array
from agreeglmm.inference.beta import beta_above, beta_quantile, draws_at, outermost
from agreeglmm.inference.delta import invert_information
from agreeglmm.inference.pivots import covariance_root, on_its_side, uniform_points
from agreeglmm.inference.uncertainty import (
    IntervalOptions,
    Target,
    Uncertainty,
    draw_sd,
    wald_bound,
)
from agreeglmm.measures.agreement import from_moments, lin
from agreeglmm.measures.comparison import Comparison
from agreeglmm.measures.quantity import POSITIVE, Quantity, Scale
from agreeglmm.models.mixed.engines.nested.neighbours import Neighbours
from agreeglmm.models.mixed.engines.nested.search import Solution
from agreeglmm.models.mixed.pairs.lattice import Lattice
from agreeglmm.results.result import Settings

_DRAWS = 4096
# A variance of the effects matters beside that of the error, which is about one.
_VARIANCE = Scale(np.log1p, np.expm1, lambda v: 1 / (1 + v), 0, np.inf)


@dataclass(frozen=True)
class Stencil:
    """S parameter vectors about each of F fits, and their values' standard errors."""

    theta: Array  # (F S, P)
    loadings: Array  # (F, P, S) from the values at a fit's points to their whitened slopes
    contrasts: int  # the last points of a fit lie along so many differences between raters

    @classmethod
    def of(cls, fits: list[Solution], raters: int) -> "Stencil":
        points, loadings = [], []
        for fit in fits:
            problem, information = fit.problem, fit.local.information
            x, size = problem.to_search(fit.theta), len(fit.theta)
            step = np.diag(np.minimum(1e-3 / np.sqrt(np.diag(information)), 1e-3))
            above, below = x + step, np.maximum(x - step, problem.search_bounds(size)[0])
            across = np.zeros((raters - 1, size))
            if raters > 1:
                own = invert_information(information[1:raters, 1:raters])
                across[:, 1:raters] = covariance_root(own).T / 10
            points.append(problem.from_search(np.vstack([x, above, below, x + across, x - across])))
            root = covariance_root(invert_information(information)).T / np.diag(above - below)
            loadings.append(np.pad(np.hstack([root, -root]), ((0, 0), (1, 2 * len(across)))))
        return cls(np.vstack(points), np.array(loadings), raters - 1)

    def linear(self, values: Array) -> tuple[Array, Array]:
        """From (F S, M) values: the (F, M) at the fits, and their (F, P, M) whitened slopes."""
        values = values.reshape(len(self.loadings), -1, values.shape[1])
        with np.errstate(invalid="ignore"):
            return values[:, 0], np.nan_to_num(self.loadings @ (values - values[:, :1]))

    def bends(self, values: Array) -> Array:
        """(F, contrasts) how much noise in each difference between raters adds to (F S,) values."""
        values, size = values.reshape(len(self.loadings), -1), self.contrasts
        ends = values[:, values.shape[1] - 2 * size :].reshape(len(values), 2, size)
        return np.maximum(100 * (ends.mean(axis=1) - values[:, :1]), 0)


def augmented(
    near: Neighbours,
    raters: int,
    at_stencil: Callable[[Array], tuple[list[Quantity], list[Comparison]]],
    settings: Settings,
    target: Target,
    options: IntervalOptions,
) -> Uncertainty:
    """`at_stencil` gives the target's rows, with the comparisons that they came from."""
    fits = [*near.adverse, near.favourable]
    stencil = Stencil.of(fits, raters)
    rows, comparisons = at_stencil(stencil.theta)
    pairs = {(pair.level, pair.raters): pair for pair in comparisons}
    kinds = _Kinds(stencil, settings, near.finite)
    parts = [kinds.of(row, pairs.get((row.level, row.raters))) for row in rows]
    centre, slopes = stencil.linear(np.column_stack([part.smooth for part in parts]))
    se = np.linalg.norm(slopes, axis=1)

    def quantile(probability: float) -> Array:
        bounds = [part.bound(centre[:, i], se[:, i], probability) for i, part in enumerate(parts)]
        return np.clip(on_its_side(np.array(bounds), probability, target), *target.ranges)

    # Draws have each row's own distribution, and the correlations of the delta method.
    seed = options.seed or 0
    points = uniform_points(slopes.shape[1], max(options.n_boot, _DRAWS), seed)
    scores = ndtri(points) @ (slopes[0] / np.maximum(se[0], 1e-300))
    draws = draws_at(scores, quantile)
    for i, part in enumerate(parts):
        if part.drawn:
            draws[:, i] = part.drawn(ndtr(scores[:, i]))
    notes: tuple[str, ...] = ()
    if not all(fit.converged for fit in fits):
        notes = (warn("A refit behind these intervals did not converge. Do not rely on them."),)
    description = "beta bounds from refits with one more subject, who agrees or disagrees"
    return Uncertainty(description, draw_sd(draws), quantile, draws, seed, notes=notes)


@dataclass(frozen=True)
class _Row:
    smooth: Array  # (F S,) values, or for a quantile those of something that moves with it
    bound: Callable[[Array, Array, float], float]  # from their (F,) centres and standard errors
    drawn: Callable[[Array], Array] | None = None  # a quantile's bounds, at many probabilities


@dataclass(frozen=True)
class _Kinds:
    """Chooses how each row gets its bounds."""

    stencil: Stencil
    settings: Settings
    finite: bool  # if not, the favourable fit's parameters rest on its trace of disagreement

    def of(self, row: Quantity, pair: Comparison | None) -> _Row:
        name, values = row.measure, np.broadcast_to(row.values, len(self.stencil.theta))
        if pair is None or name == "bias":
            return self._normal(row, values)
        if name in ("tdi", "cp") and self.settings.get("tdi") == "approximate":
            return self._from_msd(name, pair)
        if name == "accuracy":
            return self._accuracy(values)
        if name in ("msd", "ccc", "precision", "cp"):
            return _beta(values, -1 if name in ("ccc", "precision") else 0, row.scale.most)
        return self._stepped(name, pair)

    def _normal(self, row: Quantity, values: Array) -> _Row:
        if row.level == "model" and row.scale is POSITIVE:
            row = replace(row, scale=_VARIANCE)

        def bound(centre: Array, se: Array, probability: float) -> float:
            found = wald_bound([row] * len(centre), centre, se, ndtri(probability))
            return float(outermost(found if self.finite else found[:-1], probability))

        return _Row(values, bound)

    def _from_msd(self, name: str, pair: Comparison) -> _Row:
        msd = _beta(from_moments(pair.moments, False)["msd"], 0, pair.largest**2)
        coverage, margin = self.settings["coverage"], self.settings["margin"] or 0

        def bound(centre: Array, se: Array, probability: float) -> float:
            if name == "tdi":
                law = lin(np.array([msd.bound(centre, se, probability)]))
                return float(law.absolute_quantile(coverage)[0])
            return float(lin(np.array([msd.bound(-centre, se, 1 - probability)])).within(margin)[0])

        return _Row(msd.smooth if name == "tdi" else -msd.smooth, bound)

    def _accuracy(self, values: Array) -> _Row:
        """Its shortfall is a sum of squared biases, so the root of that is near normal."""
        bends = self.stencil.bends(1 - values)
        least, most = bends.max(axis=1, initial=0), bends.sum(axis=1)

        def bound(centre: Array, se: Array, probability: float) -> float:
            short = np.maximum(1 - centre, 1e-12)
            sd = np.sqrt(np.maximum(np.minimum(se**2 / (4 * short), se + least), least))
            root = np.sqrt(np.maximum(short - (probability > 0.5) * (most - least), 0))
            found = 1 - np.maximum(root - ndtri(probability) * sd, 0) ** 2
            return float(outermost(found if self.finite else found[:-1], probability))

        return _Row(values, bound)

    def _stepped(self, name: str, pair: Comparison) -> _Row:
        assert isinstance(pair.difference, Lattice)
        coverage, signed = self.settings["coverage"], name.startswith("limit")
        share = (1 + (coverage if name == "limit_upper" else -coverage)) / 2 if signed else coverage
        steps, below = pair.difference.steps(absolute=not signed)
        centre, slopes = self.stencil.linear(below)
        shown = beta_above(centre, np.linalg.norm(slopes, axis=1), share)  # (F, steps)

        def drawn(probability: Array) -> Array:
            sure = np.where(probability[:, None] < 0.5, shown.max(axis=0), shown.min(axis=0))
            return steps[np.argmax(sure >= probability[:, None], axis=1)]

        nearest = np.argmin(np.abs(centre[0, :-1] - share))
        return _Row(-below[:, nearest], lambda _, __, p: float(drawn(np.array([p]))[0]), drawn)


def _beta(values: Array, least: float, most: float) -> _Row:
    def bound(centre: Array, se: Array, probability: float) -> float:
        return float(outermost(beta_quantile(centre, se, probability, least, most), probability))

    return _Row(values, bound)
