"""Laplace's approximation, adaptive quadrature or piecewise quadrature, as the data need."""

from copy import copy
from dataclasses import astuple, replace
from functools import cached_property

import numpy as np

from agreeglmm.core.errors import listing, warn
from agreeglmm.core.limits import MAX_QUADRATURE_NODES
from agreeglmm.core.types import Array
from agreeglmm.fitting.model import Estimates
from agreeglmm.inference.approximate import Strata, approximate_pivots
from agreeglmm.inference.panels import ORDER
from agreeglmm.inference.pivotal import Pivots
from agreeglmm.models.mixed.description import Description
from agreeglmm.models.mixed.engines.base import (
    TOLERATED_BIAS,
    Batch,
    Conditional,
    GeneralizedEngine,
    Unidentified,
    has_small_counts,
)
from agreeglmm.models.mixed.engines.nested import search
from agreeglmm.models.mixed.engines.nested.estimation import Local, evaluate, examine
from agreeglmm.models.mixed.engines.nested.layout import Reducer, disagreement
from agreeglmm.models.mixed.engines.nested.modes import Modes, find_modes
from agreeglmm.models.mixed.engines.nested.neighbours import Neighbours, neighbours
from agreeglmm.models.mixed.engines.nested.problem import PiecewiseProblem, Problem

_MANY = 10  # subjects


class Nested(GeneralizedEngine):
    batches = True

    def __init__(self, parts: Description, reml: bool, nodes: int | None) -> None:
        self.parts, self.family, self.cost = parts, parts.family, len(parts.study.y)
        self.reducer = Reducer(parts.design, self.family, parts.offset, parts.trials.number)
        self.interaction = len(parts.effects) > 1
        self.strata = self._strata()
        self.automatic, self._free = nodes is None, nodes is None and not reml
        self._settle(self.solve(nodes, reml))

    def _settle(self, solution: search.Solution) -> None:
        self.solution, self.problem = solution, solution.problem
        self.reml, self.integration_error = self.problem.reml, solution.integration_error
        # The piecewise rule has about twenty panels.
        self.nodes = MAX_QUADRATURE_NODES if self.problem.piecewise else self.problem.nodes

    @property
    def method(self) -> str:
        if self.problem.piecewise:
            return "maximum likelihood with piecewise quadrature"
        if self.nodes > 1:
            return f"maximum likelihood with adaptive quadrature ({self.nodes} nodes)"
        return f"Laplace {super().method}"

    @property
    def y(self) -> Array:
        """(N, 1) the study's coded readings."""
        return self.parts.coded(self.parts.study.y[:, None])

    @property
    def apart(self) -> Array:
        """Marks where they show any `disagreement`."""
        return disagreement(self.reducer.whole(self.y)) > 0

    def solve(self, nodes: int | None, reml: bool) -> search.Solution:
        y = self.y[:, 0]
        small = has_small_counts(self.parts, y)
        found = search.solve(self.reducer, y, self.interaction, nodes, reml, small)
        return replace(
            found, loglik=found.loglik - found.problem.reml * self.parts.design.log_scale
        )

    def fit(self) -> Estimates:
        return _estimates(self.solution)

    def by_laplace(self) -> Estimates | None:
        found = self.solve(1, False)
        return _estimates(found) if found.converged and not found.problem.piecewise else None

    def ml_loglik(self, loglik: float) -> float:
        return self.solve(1, False).loglik if self.reml else loglik

    def loglik(self, theta: Array) -> float:
        value = evaluate(self.problem, self.reducer.reduce(self.y, np.inf), theta[None])[0]
        return float(value[0] - self.reml * self.parts.design.log_scale)

    def refit(self, y: Array, start: Array) -> Estimates:
        y = self.parts.coded(y)
        found = search.resampled(self.solution, self.reducer, y, start, self._free)
        return replace(found, loglik=found.loglik - self.reml * self.parts.design.log_scale)

    def batch(self, y: Array, start: Array) -> Batch["Nested"]:
        """All take the rule of integration that the study's own readings chose."""
        study, problem, reducer = self.parts.study, self.problem, self.reducer
        usable = self.family.usable(y, study.rater)
        y = np.where(usable, y, study.y[:, None])
        found, coded = self.refit(y, start), self.parts.coded(y)
        sound = usable & found.converged & ~search.needs_panels(problem, found.theta, self._free)
        sound &= ~problem.capped(found.theta).any(axis=1)

        def local(index: Array, own: Problem) -> list[Array]:
            data = reducer.reduce(coded[:, index], np.inf if own.reml else search.BLOCK_UNITS)
            size = search.batch_size(own, data)
            parts = [
                astuple(examine(own, data.take(some), found.theta[index[some]], size))
                for some in np.split(np.arange(len(index)), range(size, len(index), size))
            ]
            return list(map(np.concatenate, zip(*parts, strict=True)))

        def engine(i: int) -> "Nested":
            other, theta = copy(self), found.theta[i]
            other.parts = self.parts.with_readings(y[:, i])
            own = problem.centred_at(theta, reducer.whole(coded[:, [i]]))
            near = Local(*(each[0] for each in local(np.array([i]), own)))
            other._settle(search.Solution(own, theta, found.loglik[i], True, near))
            vars(other).pop("neighbours", None)
            return other

        def pivots() -> Pivots:
            theta, index = found.theta[sound], np.flatnonzero(sound)
            noise = problem.noise_at(theta, reducer.whole(coded[:, index]))
            return self._pivots(theta, Local(*local(index, problem)), noise)

        return Batch(
            replace(found, converged=sound), engine, None if self.family.graded else pivots
        )

    def covariance(self, theta: Array) -> Array:
        return self.solution.local.covariance

    def pivots(self, theta: Array) -> Pivots:
        return self._pivots(theta, self.solution.local, self.problem.noise)

    def _pivots(self, theta: Array, local: Local, noise: Array) -> Pivots:
        """Of (S, P) estimates, or one (P,)."""
        (df, lost, within), zeros = self.strata, int(self.family.inflated)
        df, lost, p = np.r_[df, [np.inf] * zeros], np.r_[lost, [0] * zeros], len(within)
        strata = Strata(df, lost * (not self.reml), within, noise, zeros)
        lower = self.bounds(theta.shape[-1])[0]

        def within_ranges(drawn: Array) -> Array:
            if self.interaction:
                # The data fix the sum of the two variances best. Cutting one alone at zero would
                # raise it, and with it the intra level's agreement.
                drawn[:, p : p + 2] += np.minimum(drawn[:, p : p + 2], 0)[:, ::-1]
            return np.maximum(drawn, lower)

        found = approximate_pivots(theta, local.covariance, local.step, strata)
        return replace(found.then(within_ranges), cautious=True)

    @cached_property
    def neighbours(self) -> Neighbours:
        solution = self.solution
        if self.reml or not solution.integration_error < TOLERATED_BIAS:
            solution = self.solve(None, False)
        data = self.reducer.reduce(self.y, search.BLOCK_UNITS)
        return neighbours(solution, data, self.reducer.whole(self.y))

    def bounds(self, size: int) -> tuple[Array, Array]:
        lower, upper = self.problem.bounds(size)
        return lower, np.full(size, np.inf) if self.family.bounded else upper

    def infinite(self, theta: Array) -> Array:
        if not self.family.bounded:
            return super().infinite(theta)
        return PiecewiseProblem.like(self.problem, ORDER).capped(theta)[:, : 1 + self.interaction]

    def modes(self, theta: Array, y: Array) -> Modes:
        """The likeliest random effects of (N, B) coded readings, at (B, P) theta."""
        if self.family.bounded:
            # With enough error for Newton's method to find modes, and too little to show.
            vast = self.problem.split(theta)[1].subject[:, None] > 1e4
            theta = np.where(
                vast, PiecewiseProblem.like(self.problem, ORDER).shrunk(theta, 100), theta
            )
        block, (beta, variances) = self.reducer.whole(y), self.problem.split(theta)
        fixed = block.layout.x @ beta.T + block.layout.offset
        with np.errstate(all="ignore"):
            return find_modes(self.family, block, fixed, variances, self.family.guess(block.sums))

    def conditional(self, theta: Array, y: Array) -> Conditional:
        modes, unit = self.modes(theta, y), self.reducer.unit
        curvature, at = modes.curvature, modes.curvature.variances
        cell = self.reducer.layout.cell[unit]
        posterior = at.interaction + at.subject * curvature.subject * curvature.cell
        leverage = (curvature.damped * posterior).reshape(-1, len(theta))[cell]
        information = float(curvature.h.sum()) / y.size
        return Conditional(
            modes.eta[unit], leverage / np.bincount(cell)[cell, None], information, at
        )

    def notes(self, theta: Array) -> list[str]:
        notes = []
        if (infinite := self.infinite(theta[None])[0]).any():
            notes.append(self._infinite_note(infinite))
        if self.problem.piecewise:
            notes.append(
                "The random effects are large beside the error, as when raters agree well. Other "
                "rules are then inexact, so this is a maximum likelihood fit by piecewise "
                "quadrature."
            )
        elif self.automatic and self.nodes > 1:
            notes.append(
                "Laplace's approximation can be biased for data like these, so the fit uses "
                f"adaptive quadrature with {self.nodes} nodes for each random effect."
            )
        return notes

    def _infinite_note(self, infinite: Array) -> str:
        note = (
            f"The estimate of {listing(np.array(self.parts.variances.names)[infinite])} is infinite"
            " (separation): no reading differs from another by chance error, the boundary of the "
            "model. The measures are their limits there."
        )
        if not self.family.graded:
            return warn(f"{note} Their intervals are unreliable; use .observed().")
        note += " The default intervals allow for errors that the study was too small to show."
        if infinite[1:].any() and self.apart[0].sum() >= _MANY:
            return warn(
                f"{note} Raters often differ and replicates never do: check for copied ratings."
            )
        return note

    def _strata(self) -> tuple[Array, Array, Array]:
        """Degrees of freedom of subjects, cells and readings, and how many fixed effects take.

        Also, for each fixed effect, whether it varies within subjects.
        """
        study, layout = self.parts.study, self.reducer.layout
        used = (layout.size > 0) * 1.0
        counts, sums = layout.to_cells(used), layout.to_cells(layout.x * used)
        cells = layout.x - layout.to_units(sums / np.maximum(counts, 1))
        means = sums.sum(axis=0) / counts.sum(axis=0)
        subjects = layout.x - means[layout.subject]
        in_cells, in_subjects = (
            int(np.sum(np.linalg.eigvalsh(x.T @ (x * used)) > 1e-8)) for x in (cells, subjects)
        )
        n, filled = study.n_subjects, int(np.count_nonzero(study.sizes))
        if not self.interaction:
            filled, in_cells = n, in_subjects
        df = np.array([n, filled - n, len(study.y) - filled])
        lost = np.array([layout.x.shape[1] - in_subjects, in_subjects - in_cells, in_cells])
        needed = [True, self.interaction, self.family.dispersed]
        if np.any((df <= lost) & needed):
            names = np.array(["var_subject", "var_interaction", "dispersion"])
            raise Unidentified(
                f"The design cannot estimate {listing(names[(df <= lost) & needed])}: too few "
                "subjects were read by several raters, or the covariates use up what the readings "
                "say about it. Add subjects, or use fewer covariates."
            )
        return df[needed], lost[needed], np.abs(subjects * used).max(axis=0) > 1e-8


def _estimates(found: search.Solution) -> Estimates:
    return Estimates(found.theta[None], np.array([found.loglik]), np.array([found.converged]))
