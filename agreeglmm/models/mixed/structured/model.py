"""Theta holds the fixed effects, the variances and covariances, and a serial correlation if any.

The engine sees readings less their least-squares fit, in units of what that leaves.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.limits import MAX_VARIANCES
from agreeglmm.core.types import Array, At
from agreeglmm.data.covariates import Covariates
from agreeglmm.data.study import Study
from agreeglmm.fitting.guard import raters as rater_checks
from agreeglmm.fitting.guard.record import Check
from agreeglmm.fitting.guard.values import check_values
from agreeglmm.fitting.model import Estimates
from agreeglmm.fitting.observed.matching import Matching
from agreeglmm.inference.delta import invert_information
from agreeglmm.measures.comparison import Comparison, Scope
from agreeglmm.measures.quantity import LINEAR, POSITIVE, Quantity
from agreeglmm.models.mixed import guard
from agreeglmm.models.mixed.blocks import likelihood, search
from agreeglmm.models.mixed.blocks.layout import Layout
from agreeglmm.models.mixed.blocks.stacks import Sums
from agreeglmm.models.mixed.blocks.terms import Structure
from agreeglmm.models.mixed.levels import Level
from agreeglmm.models.mixed.model import LinearModel
from agreeglmm.models.mixed.spec import Spec
from agreeglmm.models.mixed.structured import wording
from agreeglmm.models.mixed.structured.clock import Clock
from agreeglmm.models.mixed.structured.effects import Effect, candidates, refuse_copies
from agreeglmm.models.mixed.structured.means import Means
from agreeglmm.models.mixed.structured.pairs import Pairs, Planned, planned
from agreeglmm.models.mixed.structured.parameters import Parameters
from agreeglmm.models.mixed.structured.residuals import Solved, solve
from agreeglmm.results.result import Terms

NO_PAIRS = "Random raters are a sample, so there is no result for each pair."


class StructuredModel(LinearModel):
    terms = Terms(levels={"retest": "Retest: one rater on two occasions"})
    effects: list[Effect]
    notes: list[str]  # on effects that the design made it give up
    structure: Structure
    layout: Layout
    named_variances: Parameters

    def __init__(self, study: Study, covariates: Covariates, spec: Spec, *, reml: bool) -> None:
        for name in (spec.occasion, spec.time):
            if name in (study.response_name, study.subject_name, study.rater_name):
                raise DataError(f"Column {name!r} cannot also be the occasion or the time.")
        if spec.raters == "random" and study.n_raters == 1:
            raise DataError(f"raters='random' needs several, and {study.rater_name!r} holds one.")
        self.study, self.spec, self.reml = study, spec, reml
        self.clock = Clock.of(study, spec)
        self.means = Means(study, covariates, spec, self.clock.time if self.clock else None)
        self.design, self.n_fixed = self.means.design, len(self.means.names)
        self.pooled = spec.raters != "fixed"
        self._choose_effects()
        self.pairs = Pairs(study, self.clock, self.effects, self.structure)
        refuse_copies(self.pairs.units, self.effects)
        if not self.pairs.levels(Scope(), self.pooled):
            raise DataError(
                f"Column {study.rater_name!r} holds one rater, who never read a subject twice at "
                "one time, so there is nothing to compare. For test-retest, use occasion=."
            )
        self._plans: dict[str, list[Planned]] = {}

    def describe(self) -> str:
        return wording.describe(self.spec, self.reml, self.design)

    def reduce(self, y: Array) -> list[Sums]:
        return self.layout.reduce((y - self._fitted[:, None]) / self.scale)

    def with_readings(self, y: Array) -> Self:
        other = copy(self)
        other.study, other.data = replace(self.study, y=y), self.reduce(y[:, None])
        vars(other).pop("beta_slopes", None)
        return other

    def fit(self) -> Estimates:
        return self._in_units(search.fit(self.layout, self.data, self.reml))

    def refit(self, y: Array, start: Array) -> Estimates:
        starts = np.tile(self.unit_variances(start), (y.shape[1], 1))
        return self._in_units(search.climb(self.layout, self.reduce(y), starts, self.reml, 1e-6))

    def evaluate(self, theta: Array, reml: bool | None = None) -> likelihood.Evaluation:
        """The study's likelihood at (P,) theta, in the engine's units."""
        restricted = self.reml if reml is None else reml
        with np.errstate(all="ignore"):
            return likelihood.evaluate(
                self.layout, self.data, self.unit_variances(theta[None]), restricted
            )

    def unit_variances(self, theta: Array) -> Array:
        return theta[..., self.n_fixed :] / self.units

    def simulate(self, theta: Array, rng: np.random.Generator, size: int) -> Array:
        return self.simulate_copies(theta, rng, size, [np.arange(len(self.study.y))])

    def simulate_copies(
        self, theta: Array, rng: np.random.Generator, size: int, copies: list[Array]
    ) -> Array:
        """The copies have new subjects, but share their batches and raters."""
        rows, variances = np.concatenate(copies), theta[self.n_fixed :]
        y = np.vstack([self.structure.draw(variances, rng, size, own) for own in copies])
        y += self.structure.draw_crossed(variances, rng, size, rows)
        return y + self.means.predict(theta[: self.n_fixed])[rows, None]

    def plan(self, scope: Scope) -> list[Planned]:
        # Every chunk of draws asks again, and planning costs more than the chunk.
        if scope.only:
            every = self.plan(replace(scope, only=None))
            return [
                own
                for own in every
                if (own.level.name, own.level.raters, None, own.time) == scope.only
            ]
        times, at = self._times(scope.at)
        key = repr((times, at, scope.by_pair, scope.replicates))
        if key not in (known := self._plans):
            found = [
                (level, time) for level in self.pairs.levels(scope, self.pooled) for time in times
            ]
            known = self._plans = {key: [self.planned(level, at, time) for level, time in found]}
        return known[key]

    def planned(self, level: Level, at: At, time: float | None, pooled: bool = False) -> Planned:
        pooled |= self.pooled
        powers = self.means.powers(np.array([time or 0.0]))
        kinds = [self.pairs.kinds(level, pair, powers, pooled) for pair in level.pairs]
        contrasts = [
            self.means.contrast(*((0, 0) if pooled else pair), at, time, level.name == "inter")
            for pair in level.pairs
        ]
        return planned(level, time, kinds, contrasts)

    def comparisons(self, theta: Array, scope: Scope) -> list[Comparison]:
        beta, variances = np.hsplit(theta, [self.n_fixed])
        covariance = None
        if scope.bias_correction:
            linear = self.structure.n_linear
            covariance = np.tensordot(variances[:, :linear], self.beta_slopes[:linear], 1)
        signed = self.effects[0].raters is not None or self.spec.serial
        return [
            plan.compare(
                plan.kinds.moments(self.structure, variances), beta, covariance, not signed
            )
            for plan in self.plan(scope)
        ]

    @cached_property
    def beta_slopes(self) -> Array:
        """(V, p, p) as the engine gives them, at the study's estimates."""
        return self.evaluate(self.fit().theta[0]).beta_slopes(self.layout)

    def parameters(self, theta: Array) -> list[Quantity]:
        fixed = zip(
            self.means.names, self.means.coefficients(theta[:, : self.n_fixed]).T, strict=True
        )
        rows = [Quantity("model", name, values) for name, values in fixed]
        return rows + self.named_variances.rows(theta[:, self.n_fixed :])

    def similarity(self, theta: Array, scope: Scope) -> list[Quantity]:
        if self.pooled:
            raise DataError("Similarity compares named raters, and these are random. See .icc().")
        if self.study.n_raters == 1:
            raise DataError("Similarity compares raters, and there is only one rater.")
        (times, at), (beta, variances), rows = (
            self._times(scope.at),
            np.hsplit(theta, [self.n_fixed]),
            [],
        )
        for j in range(1, self.study.n_raters):
            raters, ratio = (
                self.study.pair_label(0, j),
                self.named_variances.precision_ratio(variances, j, self.pairs.known),
            )
            for time in times:
                contrasts, weight = self.means.contrast(0, j, at, time, means=True)
                slope = self.named_variances.slope(
                    variances, j, self.means.powers(np.array([time or 0.0]))
                )
                own = [("bias", beta @ (weight @ contrasts), LINEAR), ("slope", slope, LINEAR)]
                own += [("precision_ratio", ratio, POSITIVE)] * self.named_variances.has_errors(j)
                rows += [
                    Quantity(
                        "total",
                        name,
                        np.ones(len(theta)) if values is None else values,
                        scale,
                        raters=raters,
                        fixed=values is None,
                        time=time,
                    )
                    for name, values, scale in own
                ]
        return rows

    def covariance(self, theta: Array) -> Array:
        at, linear = self.evaluate(theta), self.structure.n_linear
        of_beta = np.tensordot(
            theta[self.n_fixed :][:linear], at.beta_slopes(self.layout)[:linear], 1
        )
        return block_diag(
            of_beta, invert_information(at.information[0]) * np.outer(self.units, self.units)
        )

    def residuals(self, theta: Array) -> dict[str, Array]:
        return self._solved(theta, self.evaluate(theta)).columns(self.study, self.scale)

    def checks(self, theta: Array) -> list[Check]:
        study, at, clock = self.study, self.evaluate(theta), self.clock
        if self.unbounded(at):
            return check_values(study.sample())
        solved, shared = self._solved(theta, at), self.spec.variances == "common"
        found = solved.checks(
            study,
            self.scale,
            shared_variances=shared and not self.pooled,
            exchangeable=clock is None,
        )
        if self.effects[0].raters is None:
            found += rater_checks.negative(study.sample(), solved.own[study.sample_rows])
        found += [] if self.pooled else rater_checks.teams(study)
        msd, occasion = partial(self.total_msd, theta), None if clock is None else clock.occasion
        return found + guard.check_covariates(
            self.design, theta, self.covariance, msd, occasion, study.rater
        )

    def matching(self, theta: Array, row: Quantity, scope: Scope) -> Matching:
        if self.pooled and scope.by_pair:
            raise DataError(NO_PAIRS)
        crossed = [effect.name for effect in self.effects if effect.crossed]
        plain = self.pairs.matching(super().matching(theta, row, scope), row, self.pooled)
        if crossed:
            note = f"The intervals take the study's own {listing(crossed)} effects as given."
            plain = replace(plain, direct=False, notes=(*plain.notes, note))
        scope = replace(scope, at=self._times(scope.at)[1])
        return guard.amend(plain, self.design, row.level, scope, theta)

    def unbounded(self, at: likelihood.Evaluation) -> bool:
        """Whether some readings follow from others exactly, so that there is no finite maximum."""
        return not at.least[0] > 100 * likelihood.FLOOR

    def lost_in_rounding(self, at: likelihood.Evaluation) -> bool:
        """So near that edge, only independent effects within subjects keep their precision."""
        tangled = any(term.full or term.serial or term.crossed for term in self.structure.terms)
        return tangled and not at.least[0] > 1e3 * likelihood.FLOOR

    def bounds(self, size: int) -> tuple[Array, Array]:
        free, (lower, upper) = np.full(self.n_fixed, np.inf), self.structure.bounds
        return np.r_[-free, lower], np.r_[free, upper]

    def scope_notes(self, scope: Scope) -> list[str]:
        names = {plan.level.name for plan in self.plan(scope)}
        return self.similarity_notes(scope) + wording.level_notes(
            self.spec, self.pairs, scope, names
        )

    def similarity_notes(self, scope: Scope) -> list[str]:
        times, at = self._times(scope.at)
        return self.design.describe_at(at) + wording.time_notes(self.means, times)

    def cost(self, scope: Scope) -> int:
        return max(self.refit_cost, self.measure_cost(scope))

    @property
    def refit_cost(self) -> int:
        return max(len(self.study.y), self.layout.cost // 4)

    def measure_cost(self, scope: Scope) -> int:
        """The cost of one parameter vector when no readings are simulated."""
        return max(self.n_fixed**2, sum(len(plan.weight) for plan in self.plan(scope)))

    def _times(self, at: At) -> tuple[list[float] | list[None], At]:
        if isinstance(at, str) and (self.clock or self.pooled):
            raise DataError(
                f"at={at!r} is not available with occasions, time or random raters. Give a dict of "
                "covariate values, or leave it out."
            )
        return self.means.split(at)

    def _solved(self, theta: Array, at: likelihood.Evaluation) -> Solved:
        marginal = (self.study.y - self.means.predict(theta[: self.n_fixed])) / self.scale
        crossed = at.effects[0, : self.layout.n_crossed]
        return solve(
            self.layout,
            self.effects,
            self.study.rater,
            self.unit_variances(theta),
            marginal,
            crossed,
        )

    def _in_units(self, found: search.Found) -> Estimates:
        theta = np.hstack([self._beta + found.beta * self.scale, found.theta * self.units])
        loglik = found.loglik - (len(self.study.y) - self.reml * self.n_fixed) * np.log(self.scale)
        return Estimates(theta, loglik - self.reml * self.means.log_scale, found.converged)

    def _choose_effects(self) -> None:
        """The fullest of the candidates whose every variance the design can estimate."""
        study, clock, refusal = self.study, self.clock, None
        powers = self.means.powers(
            np.zeros(len(study.y)) if self.means.time is None else self.means.time
        )
        for self.effects, self.notes in candidates(study, self.spec, clock):  # noqa: B020
            terms = tuple(effect.term(study.rater, powers) for effect in self.effects)
            self.structure = Structure(terms, study.subject, clock.position if clock else None)
            if self.structure.size > MAX_VARIANCES:
                raise DataError(
                    f"This model has {self.structure.size:,} variances and covariances, and the "
                    f"limit is {MAX_VARIANCES}. Use variances='common', or fewer raters."
                )
            self.layout = Layout(self.structure, self.means.matrix)
            self.named_variances = Parameters(
                self.effects, self.structure, study.raters, self.means
            )
            self._standardize()
            if not (lost := search.unidentified(self.layout, self.data)).any():
                return
            refusal = wording.unidentified(np.array(self.named_variances.names)[lost], self.spec)
        raise DataError(refusal)

    def _standardize(self) -> None:
        y = self.study.y
        gram, products = self.layout.least_squares(y - y.mean())
        root = np.sqrt(np.maximum(np.diag(gram), 1e-300))
        values, vectors = np.linalg.eigh(gram / np.outer(root, root))
        if values[0] < 1e-11:
            lost = np.array(self.means.names)[np.abs(vectors[:, 0]) > 0.1]
            raise DataError(
                f"The fixed effects {listing(lost)} cannot be told apart: a rater has too few "
                "times, or a covariate repeats the curve. Lower degree, or leave that one out."
            )
        self._beta = np.linalg.solve(gram, products) + y.mean() * np.eye(self.n_fixed)[0]
        self._fitted = self.means.predict(self._beta)
        self.scale = float(np.std(y - self._fitted))
        if self.scale <= 1e-13 * np.abs(y).max():
            raise DataError(
                "The fixed effects explain the readings exactly, so subjects do not vary."
            )
        self.units = np.where(
            np.arange(self.structure.size) < self.structure.n_linear, self.scale**2, 1
        )
        self.data = self.reduce(y[:, None])
