"""The two general engines: for any family, and for censored readings."""

from dataclasses import replace

import numpy as np

from agreeglmm.core.errors import listing, warn
from agreeglmm.core.types import Array
from agreeglmm.fitting.model import Estimates
from agreeglmm.inference.parallel import chunks
from agreeglmm.inference.pivotal import Pivots
from agreeglmm.models.mixed.description import Description
from agreeglmm.models.mixed.engines.base import (
    MOST_DISPERSION,
    MOST_SHAPE,
    TOLERATED_BIAS,
    Conditional,
    Engine,
    ExactEngine,
    GeneralizedEngine,
    Unidentified,
    has_small_counts,
    on_spike,
)
from agreeglmm.models.mixed.engines.blocks.engine import Blocks
from agreeglmm.models.mixed.engines.censored.base import LEAST_ERROR, CensoredEngine
from agreeglmm.models.mixed.engines.mean_squares import Plan
from agreeglmm.models.mixed.engines.sites.geometry import Geometry
from agreeglmm.models.mixed.engines.sites.likelihood import Rule
from agreeglmm.models.mixed.engines.sites.pivots import pivots
from agreeglmm.models.mixed.engines.sites.readings import Limited, Smooth
from agreeglmm.models.mixed.engines.sites.search import Local, Problem, climb
from agreeglmm.models.mixed.observations.family import LEAST_DISPERSION

_WORK = 500_000  # readings times points, in one evaluation
_RESAMPLED = 64  # points


class Sites(Engine):
    local: Local
    found: Estimates
    plan: Plan
    integration_error = 0.0

    def fit(self) -> Estimates:
        return self.found

    def loglik(self, theta: Array) -> float:
        problem = self.local.problem.by(tolerance=1e-6)
        return float(problem.evaluate(theta[None], self.local.sites)[0][0])

    def covariance(self, theta: Array) -> Array:
        return self.local.covariance

    def pivots(self, theta: Array) -> Pivots:
        return pivots(self.local, self.plan)

    def refit(self, y: Array, start: Array) -> Estimates:
        problem = self.local.problem
        problem = problem.by(points=min(problem.rule.points, _RESAMPLED), tolerance=0.01)
        parts = [
            climb(replace(problem, readings=self._readings(some.T)), self.local, len(some), 1e-3)[0]
            for some in chunks(y.T, problem.cost)
        ]
        return Estimates.joined(parts)

    def _readings(self, y: Array) -> Smooth | Limited:
        raise NotImplementedError

    def _problem(
        self, readings: Smooth | Limited, bounds: tuple[Array, Array], rule: Rule
    ) -> Problem:
        x = self.parts.means.matrix(np.arange(len(self.parts.study.y)))
        problem = Problem(self.parts, Geometry(self.parts.structure), x, readings, bounds, rule)
        self.cost = problem.cost
        return problem

    def _start(self, problem: Problem, starts: Array) -> None:
        """At the best of (B, P)."""
        sites = [problem.first_sites(theta[None]) for theta in starts]
        values = (
            [
                problem.evaluate(theta[None], own)[0][0]
                for theta, own in zip(starts, sites, strict=True)
            ]
            if len(starts) > 1
            else [0]
        )
        best = int(np.argmax(np.nan_to_num(values, nan=-np.inf)))
        self.local = Local(problem, starts[best], sites[best])

    def _climb(self, problem: Problem, tolerance: float) -> None:
        """From the last estimates. If the search fails, it is tried again from where it ended."""
        for _ in range(2):
            self.found, sites = climb(problem, self.local, 1, tolerance)
            if not np.isfinite(self.found.loglik[0]):
                raise self.parts.family.unfit()
            self.local = Local(problem, self.found.theta[0], sites)
            if self.found.converged[0]:
                break

    def _sample(self) -> None:
        """With the points that the study can afford, and more if a quarter give another answer."""
        problem = self.local.problem
        points = int(np.clip(2 ** np.floor(np.log2(_WORK / len(problem.x))), 128, 1024))
        for more in (1, 4, 16):
            self._climb(problem.by(points=more * points), 1e-4)
            self.integration_error = self.local.movement(problem.by(points=more * points // 4)) / 2
            if self.integration_error < TOLERATED_BIAS / 2:
                break


class CensoredSites(Sites, CensoredEngine):
    def __init__(self, exact: ExactEngine) -> None:
        super().__init__(exact)
        assert isinstance(exact, Blocks)
        parts, structure, start = self.parts, self.parts.structure, exact.start()
        free, (lower, upper) = np.full(parts.n_fixed, np.inf), structure.bounds
        errors = np.repeat(
            [e.is_error for e in parts.effects], [s.stop - s.start for s in structure.slices]
        )
        self._errors = parts.n_fixed + np.flatnonzero(errors & structure.diagonal)
        lower = np.r_[-free, lower]
        lower[self._errors] = LEAST_ERROR * self.scale**2
        readings = Limited(parts.study.y[None], self.censoring.side[None], self.scale**2)
        problem = self._problem(readings, (lower, np.r_[free, upper]), Rule(nodes=2))
        self.plan = exact.plan()
        self._start(problem, np.maximum(start, lower)[None])
        self._climb(problem, 1e-4)
        self._sample()

    def _readings(self, y: Array) -> Limited:
        readings, sides = self.censoring.cut(y)
        return Limited(readings.T, sides.T, self.scale**2)

    def refit(self, y: Array, start: Array) -> Estimates:
        found, measured = super().refit(y, start), self.censoring.cut(y)[1] == 0
        rater = self.parts.study.rater
        seen = np.all([measured[rater == j].any(axis=0) for j in np.unique(rater)], axis=0)
        return replace(found, converged=found.converged & seen)

    def unbounded(self, theta: Array) -> bool:
        errors = theta[self._errors]
        return bool(len(errors) and np.all(errors < 100 * LEAST_ERROR * self.scale**2))

    def imputed(self, theta: Array) -> Array:
        readings = self.local.problem.readings
        assert isinstance(readings, Limited)
        with np.errstate(all="ignore"):
            return readings.imputed(replace(self.local, theta=theta).state)


class GeneralizedSites(Sites, GeneralizedEngine):
    def __init__(self, parts: Description, nodes: int | None) -> None:
        self.parts, self.automatic, family = parts, nodes is None, parts.family
        # A bounded family's shape is a place on the predictor, not a variance.
        own = family.dispersed + family.n_shape * (not family.bounded) + family.graded
        self.plan = Plan.of(parts.structure, [False] * len(parts.effects), own)
        y, unit = parts.study.y, parts.clock.occasion if parts.clock else parts.study.subject
        readings = self._readings(y[:, None])
        self._starts = self._first_guesses(readings.sums.total[:, 0])
        if not family.discrete and np.all(y == y[np.unique(unit, return_index=True)[1]][unit]):
            raise family.errorless()
        problem = self._problem(readings, self.bounds(self._starts.shape[1]), Rule())
        sparse = family.inflated or has_small_counts(parts, readings.sums.total[:, 0])
        if nodes == 1 or (nodes is None and not sparse):
            self._start(problem, self._starts)
            self._climb(problem, 1e-9)
            self.integration_error = self.local.movement(self._finer())
            if family.inflated:
                finer = self._finer().evaluate(self.found.theta, self.local.sites)[0]
                self.found.converged[0] &= not self._spiked(self.found.loglik - finer)
            if nodes == 1 or self.integration_error < TOLERATED_BIAS:
                return
        else:
            self._start(problem.by(nodes=12), self._starts)
        self._climb(self._finer(), 1e-3)
        if self._finer().rule.nodes > self.nodes:
            self._climb(self._finer(), 1e-3)
        self._sample()

    @property
    def nodes(self) -> int:  # type: ignore[override]
        return self.local.problem.rule.nodes

    @property
    def method(self) -> str:
        if points := self.local.problem.rule.points:
            return f"maximum likelihood with importance sampling ({points:,} points)"
        return "Laplace maximum likelihood"

    @property
    def unsettled(self) -> str:
        return f"With {self.local.problem.rule.points:,} points the sampling has not settled"

    def _finer(self) -> Problem:
        """With enough nodes to follow a density within the SD of its predictor."""
        step = min(self.parts.family.link.step, 1)
        ratio = (
            0
            if self.parts.family.link.power
            else np.sqrt(np.nanmax(self.local.state.posterior.variance)) / step
        )
        return self.local.problem.by(
            nodes=12 if ratio < 1 else int(min(8 * np.ceil(2 + ratio), 128))
        )

    def _readings(self, y: Array) -> Smooth:
        return Smooth.of(self.parts.family, self.parts.coded(y), self.parts.trials.number)

    def _first_guesses(self, y: Array) -> Array:
        """From a linear model on the scale of the link, which also checks the design."""
        parts, family, found = self.parts, self.parts.family, []
        for readings, shape in family.first_readings(y, parts.study.subject):
            sums = family.sums(parts.trials.number[:, None], readings[:, None])
            try:
                normal = Blocks(parts.as_normal(family.guess(sums)[:, 0] - parts.offset), False)
            except Unidentified as refusal:  # that model's residual stands for the family's error
                words = str(refusal).replace("'var_residual'", "the error of a reading")
                raise Unidentified(words) from None
            start, last = normal.start(), next(i for i, e in enumerate(parts.sources) if e.is_error)
            error = parts.n_fixed + normal.structure.slices[last].start
            eta = parts.fixed(start)
            with np.errstate(all="ignore"):
                means = family.link.inverse(np.array([eta + np.sqrt(start[error]), eta]))
                dispersion = np.clip(
                    np.nan_to_num(family.first_dispersion(*means), nan=1), 1e-10, 3
                )
            found.append(np.r_[np.delete(start, error), [dispersion] * family.dispersed, shape])
        if family.graded:  # a reading's own guess lies too near the middle
            powers = np.ones(len(found[0]))
            powers[parts.n_fixed :][: parts.structure.size] = 2
            found += [found[0] * factor**powers for factor in (2, 4)]
        return np.minimum(found, self.bounds(len(found[0]))[1] / 2)

    def bounds(self, size: int) -> tuple[Array, Array]:
        parts, family, structure = self.parts, self.parts.family, self.parts.structure
        free, dispersed = np.full(parts.n_fixed, np.inf), family.dispersed
        most = np.full(structure.size, family.link.most_variances[1])
        most[0] = family.link.most_variances[0]
        least = [LEAST_DISPERSION * (not family.discrete)] * dispersed + [0] * family.n_shape
        upper = np.r_[free, most, [MOST_DISPERSION] * dispersed, [MOST_SHAPE] * family.n_shape]
        return np.r_[-free, structure.bounds[0], least], upper

    def ceiling(self, size: int) -> Array:
        """None for grades, where only the variances' ratios matter and a cut would change them."""
        return np.full(size, np.inf) if self.parts.family.graded else super().ceiling(size)

    def by_laplace(self) -> Estimates | None:
        problem = self.local.problem.by(nodes=1, points=0)
        near = Local(problem, self.local.theta, problem.first_sites(self.local.theta[None]))
        found = climb(problem, near, 1, 1e-9)[0]
        sound = found.converged[0] and not self._spiked(found.loglik - self.found.loglik)
        return found if sound and not self._capped(found.theta).any() else None

    def _spiked(self, excess: Array) -> bool:
        return on_spike(self.parts.family, excess[0], self.parts.study.n_subjects)

    def refit(self, y: Array, start: Array) -> Estimates:
        found = super().refit(y, start)
        sound = self.parts.family.bounded | ~self._capped(found.theta).any(axis=1)
        return replace(found, converged=found.converged & sound)

    def conditional(self, theta: Array, y: Array) -> Conditional:
        """At the posterior means, unless the fit is by Laplace's approximation."""
        readings = Smooth.of(self.parts.family, y, self.parts.trials.number)
        problem = replace(self.local.problem, readings=readings)
        with np.errstate(all="ignore"):
            sites = problem.first_sites(theta)
            state = problem.likelihood(sites, len(theta)).state(theta, np.arange(len(theta)))[0]
        h = state.posterior.h
        return Conditional(
            state.mean.T,
            (h * state.posterior.variance).T,
            float(h.mean()),
            self.parts.split(theta).own,
        )

    def notes(self, theta: Array) -> list[str]:
        notes = []
        if self.parts.family.bounded and (capped := self._capped(theta[None])[0]).any():
            names = np.array(self.parts.variances.names)[
                capped[self.parts.n_fixed :][: self.parts.structure.size]
            ]
            notes.append(
                warn(
                    f"The estimate of {listing(names)} stopped at the largest that this model can "
                    "integrate, as when readings hardly ever differ (separation). Agreement "
                    "may be higher than it reports. Compare .observed()."
                )
            )
        if self.automatic and self.nodes > 1:
            notes.append(
                "Laplace's approximation can be biased for data like these, so the fit uses "
                "expectation propagation, corrected by importance sampling."
            )
        return notes

    def _capped(self, theta: Array) -> Array:
        return theta >= self.bounds(theta.shape[1])[1] * (1 - 1e-9)
