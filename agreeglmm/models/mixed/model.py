"""The mixed model: a description, the engine that fits it, and the pairs that it compares."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Generic, Self, TypeVar

import numpy as np

from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.types import Array, At
from agreeglmm.fitting.guard import raters as rater_checks
from agreeglmm.fitting.guard.record import Check
from agreeglmm.fitting.model import Estimates, Model
from agreeglmm.fitting.observed.matching import Matching
from agreeglmm.measures.comparison import Scope
from agreeglmm.measures.quantity import Place, Quantity
from agreeglmm.models.mixed import simulation, wording
from agreeglmm.models.mixed.checks import covariates
from agreeglmm.models.mixed.effects.choice import refuse_copies
from agreeglmm.models.mixed.engines.base import Engine
from agreeglmm.models.mixed.pairs.kinds import Pairs
from agreeglmm.models.mixed.pairs.levels import Level
from agreeglmm.results.result import Terms

E = TypeVar("E", bound=Engine)
P = TypeVar("P")  # what one comparison needs

NO_PAIRS = "Random raters are a sample, so there is no result for each pair."


class MixedModel(Model, Generic[E, P]):
    def __init__(self, engine: E) -> None:
        self.engine, self.parts = engine, (parts := engine.parts)
        self.study, self.design, self.n_fixed = parts.study, parts.design, parts.n_fixed
        self.pairs = Pairs(parts)
        if parts.clock:
            self.terms = Terms(levels={"retest": "Retest: one rater on two occasions"})
        refuse_copies(self.pairs.units, parts.effects)
        if self.study.n_raters == 1 and not self.pairs.levels(Scope(), parts.pooled):
            raise DataError(
                f"Column {self.study.rater_name!r} holds one rater, who never read a subject twice "
                "at one time, so there is nothing to compare. For test-retest, use occasion=."
            )
        self._plans: dict[str, dict[Place, P]] = {}

    def with_engine(self, engine: E) -> Self:
        """For other readings of the same design."""
        other = copy(self)
        other.engine, other.parts, other.study = engine, engine.parts, engine.parts.study
        return other

    def describe(self) -> str:
        return wording.describe(self.parts, self.engine.method)

    def refit(self, y: Array, start: Array) -> Estimates:
        return self.engine.refit(y, start)

    def covariance(self, theta: Array) -> Array:
        return self.engine.covariance(theta)

    def simulate(self, theta: Array, rng: np.random.Generator, size: int) -> Array:
        return self.simulate_rows(theta, rng, size, np.arange(len(self.study.y)))

    def simulate_rows(
        self, theta: Array, rng: np.random.Generator, size: int, rows: Array
    ) -> Array:
        return self.simulate_copies(theta, rng, size, [rows])

    def simulate_copies(
        self, theta: Array, rng: np.random.Generator, size: int, copies: list[Array]
    ) -> Array:
        """The copies have new subjects and clusters, but share their batches and raters."""
        return simulation.readings(self.parts, theta, rng, size, copies)

    def _sampled(self, theta: Array, rng: np.random.Generator, total: int) -> Array:
        """Without effects for the subjects outside the sample, who would be most of the work."""
        if len(rows := self.study.sample_rows) == len(self.study.y):
            return super()._sampled(theta, rng, total)
        return simulation.readings(self.parts, theta, rng, total, [rows], only=rows)

    def plan(self, scope: Scope) -> Sequence[P]:
        found = self._every(scope)
        return [found[scope.only]] if scope.only else list(found.values())

    def _every(self, scope: Scope) -> dict[Place, P]:
        # Every chunk of draws asks again, and planning costs more than the chunk.
        times, at = self.times(scope.at)
        key = repr((times, at, scope.by_pair, scope.replicates))
        if key not in (known := self._plans):
            found: dict[Place, P] = {
                (level.name, level.raters, None, time): self._planned(level, at, time)
                for level in self._levels(replace(scope, only=None))
                for time in times
            }
            known = self._plans = {key: found}
        return known[key]

    def _levels(self, scope: Scope) -> list[Level]:
        return self.pairs.levels(scope, self.parts.pooled)

    @abstractmethod
    def _planned(self, level: Level, at: At, time: float | None) -> P: ...

    def times(self, at: At) -> tuple[list[float] | list[None], At]:
        if isinstance(at, str) and (self.parts.clock or self.parts.pooled):
            raise DataError(
                f"at={at!r} is not available with occasions, time or random raters. Give a dict of "
                "covariate values, or leave it out."
            )
        return self.parts.means.split(at)

    def similarity(self, theta: Array, scope: Scope) -> list[Quantity]:
        if self.parts.pooled:
            advice = "See .icc()." if self.parts.family.linear else "See .parameters()."
            raise DataError(f"Similarity compares named raters, and these are random. {advice}")
        if self.study.n_raters == 1:
            raise DataError("Similarity compares raters, and there is only one rater.")
        times, at = self.times(scope.at)
        return [
            replace(row, raters=self.study.pair_label(0, j), time=time)
            for j in range(1, self.study.n_raters)
            for time in times
            for row in self._similar(theta, j, at, time)
        ]

    @abstractmethod
    def _similar(self, theta: Array, rater: int, at: At, time: float | None) -> list[Quantity]: ...

    @abstractmethod
    def latent_msd(self, theta: Array) -> float:
        """Of single readings by different raters, on the scale of the predictor."""

    def mean_curve(self, theta: Array, rater: int, times: Array) -> Array:
        """A rater's mean reading at these times, over the observed covariates."""
        return np.array([self.parts.means.curve(rater, at) for at in times]) @ theta[: self.n_fixed]

    def _design_checks(self, theta: Array) -> list[Check]:
        study, clock, msd = self.study, self.parts.clock, partial(self.latent_msd, theta)
        return (
            [] if self.parts.pooled else rater_checks.teams(study)
        ) + covariates.check_covariates(
            self.design, theta, self.covariance, msd, clock.occasion if clock else None, study.rater
        )

    def matching(self, theta: Array, row: Quantity, scope: Scope) -> Matching:
        parts = self.parts
        if parts.pooled and scope.by_pair:
            raise DataError(NO_PAIRS)
        plain = super().matching(theta, row, scope)
        if crossed := [effect.name for effect in parts.effects if effect.crossed]:
            note = f"The intervals take the study's own {listing(crossed)} effects as given."
            plain = replace(plain, direct=False, notes=(*plain.notes, note))
        scope = replace(scope, at=self.times(scope.at)[1])
        beta = theta if parts.family.linear else None
        return covariates.amend(plain, self.design, row.level, scope, beta)

    def _by_design(self, plain: Matching, row: Quantity) -> Matching:
        return self.pairs.matching(plain, row, self.parts.pooled)

    def scope_notes(self, scope: Scope) -> list[str]:
        names = {place[0] for place in self._every(scope)}
        return self.similarity_notes(scope) + wording.level_notes(
            self.parts.spec, self.pairs, scope, names
        )

    def similarity_notes(self, scope: Scope) -> list[str]:
        times, at = self.times(scope.at)
        frame, design = self.study.frame, self.design
        idle = not design.variables and all(frame[name].nunique() == 1 for name in design.carried)
        notes = [] if idle and at is None else design.describe_at(at)
        return notes + wording.time_notes(self.parts.means, times)
