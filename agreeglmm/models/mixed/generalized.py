"""The mixed model of any other family or link, whose pairs need an integral over the effects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array, At
from agreeglmm.fitting.guard.record import Check
from agreeglmm.measures.agreement import OF_DIFFERENCES, Known
from agreeglmm.measures.comparison import Comparison, Moments, Scope
from agreeglmm.measures.difference import Difference
from agreeglmm.measures.quantity import LINEAR, POSITIVE, Quantity
from agreeglmm.models.mixed.checks import generalized as family_checks
from agreeglmm.models.mixed.description import Point
from agreeglmm.models.mixed.engines.base import GeneralizedEngine
from agreeglmm.models.mixed.model import MixedModel
from agreeglmm.models.mixed.observations.discrete import Bounded
from agreeglmm.models.mixed.pairs import kappa, lattice
from agreeglmm.models.mixed.pairs.groups import Group, Groups
from agreeglmm.models.mixed.pairs.lattice import Lattice
from agreeglmm.models.mixed.pairs.levels import Level
from agreeglmm.models.mixed.pairs.moments import Averager, row_cost
from agreeglmm.models.mixed.pairs.sampled import Sampler, Tabulated
from agreeglmm.models.mixed.pairs.spectral.distribution import Spectral
from agreeglmm.models.mixed.pairs.spectral.effects import Effects
from agreeglmm.models.mixed.pairs.spectral.law import Law


@dataclass(frozen=True)
class Planned:
    level: Level
    time: float | None
    groups: list[Group]


class GeneralizedModel(MixedModel[GeneralizedEngine, Planned]):
    costly = OF_DIFFERENCES

    def __init__(self, engine: GeneralizedEngine) -> None:
        super().__init__(engine)
        self.family, self._groups = self.parts.family, Groups(self.parts, self.pairs)

    @property
    def own_measures(self) -> Known:
        return kappa.MEASURES if self.family.graded and self.parts.pooled else {}

    @property
    def binary(self) -> bool:
        return self.family.graded and "trials" in self.family.keywords

    def _planned(self, level: Level, at: At, time: float | None) -> Planned:
        return Planned(level, time, self._groups.of(level, at, time))

    def _levels(self, scope: Scope) -> list[Level]:
        lacking = "inter" * self._lacks_inter(scope.at)
        return [level for level in super()._levels(scope) if level.name != lacking]

    def _lacks_inter(self, at: At) -> bool:
        """The mean of readings at several rows is not a reading at the mean of those rows."""
        return isinstance(at, str) and self.design.varies_in_cells()

    def comparisons(self, theta: Array, scope: Scope) -> list[Comparison]:
        if scope.bias_correction:
            raise DataError(
                "bias_correction is defined only for Gaussian data with the identity link. The "
                "default intervals already allow for noise in the raters' means."
            )
        family, point, found = self.family, self.parts.split(theta), []
        averager, proportions = self._averager(point), self.parts.trials.proportions
        tabulate = lru_cache(maxsize=20)(Sampler.__call__)  # TDI and CP read the same tables
        for own in self.plan(scope):
            groups, level = own.groups, own.level
            (moments, mean), largest = averager.moments(groups), self._largest(groups)
            spanning = any(group.spanning for group in groups)
            difference: Difference
            if largest < np.inf and not spanning:
                moments, difference = self._exact(theta, groups, moments, mean, scope.rough)
            else:
                atoms = partial(tabulate, Sampler(family, proportions, point, groups))
                rule = mean, atoms, family.discrete, self.study.n_subjects, scope.rough
                difference = Tabulated(
                    *rule, smoothed=not (self.parts.spec.plain and family.closed)
                )
                if not spanning and (law := Law.of(family, groups, proportions)):
                    difference = Spectral(*rule, partial(Effects.of, groups, point), law)
            pair = Comparison(level.name, moments, difference, level.raters, nonnegative=True)
            if self.own_measures and level.name == "total":
                pair = replace(pair, more=kappa.measures(self.parts, point, groups))
            found.append(replace(pair, time=own.time, largest=largest, stepped=family.discrete))
        return found

    def _exact(
        self, theta: Array, groups: list[Group], moments: Moments, mean: Array, rough: bool
    ) -> tuple[Moments, Difference]:
        """For binary or graded readings. Where a variance stands for infinity, so do these."""
        family, msd = self._scored, moments.squared_bias + moments.var_difference
        found = Lattice(mean, partial(lattice.tabulate, family, self.parts.split(theta), groups))
        if self.binary and all(np.all(group.replicates == 1) for group in groups):
            found = Lattice.of_binary(msd, mean)
        found = replace(found, rough=rough)
        perfect = self.engine.infinite(theta).any(axis=1) & (msd < 1e-6 * moments.covariance)
        if not perfect.any():
            return moments, found
        product = np.where(perfect, moments.covariance, moments.sd_product)
        bias, spread = (part * ~perfect for part in (moments.squared_bias, moments.var_difference))
        return Moments(bias, spread, moments.covariance, product), found.without_error(perfect)

    def _largest(self, groups: list[Group]) -> float:
        single = self.family.graded and all(group.trials.max() == 1 for group in groups)
        return np.ptp(self._scored.scores) if single else np.inf

    @property
    def _scored(self) -> Bounded:
        assert isinstance(self.family, Bounded)
        return self.family

    def one_trial(self, scope: Scope) -> bool:
        """False if `at` asks a binary fit about several."""
        fixed = "trials" in self.parts.known and isinstance(scope.at, Mapping)
        return not fixed or all(self._largest(own.groups) < np.inf for own in self.plan(scope))

    def parameters(self, theta: Array) -> list[Quantity]:
        parts, point, infinite = self.parts, self.parts.split(theta), self.engine.infinite(theta)
        fixed = dict(zip(parts.means.names, parts.means.coefficients(point.beta).T, strict=True))
        # What grows with an infinite SD is infinite too, and the rest is nothing beside it.
        vast, rows = infinite.any(axis=1), []
        least = 1e-6 * np.sqrt(np.abs(point.variances.sum(axis=1)))
        for name, values in self.family.locations(fixed, point.own, self.study).items():
            limit = np.where(np.abs(values) > least, np.copysign(np.inf, values), 0)
            rows.append(Quantity("model", name, np.where(vast, limit, values)))
        variances = np.where(infinite, np.inf, point.variances)
        return rows + parts.variances.rows(variances) + self.family.rows(point.own)

    def _similar(self, theta: Array, rater: int, at: At, time: float | None) -> list[Quantity]:
        # Where subjects do not vary, the slope is its limit as they begin to.
        point, link = self.parts.split(theta.copy()), self.family.link
        least = 1e-10 * (theta[:, 0] ** 2 if link.power else 1)
        point.variances[:, 0] = np.maximum(point.variances[:, 0], least)
        name = "inter" if isinstance(at, str) and not self._lacks_inter(at) else "total"
        level = Level(name, [(0, rater)], np.ones(self.study.n_raters), None)
        bias, slope, ratio = self._averager(point).similarity(self._groups.of(level, at, time))
        return [
            Quantity("total", "bias", bias, LINEAR),
            Quantity("total", "slope", slope, POSITIVE, fixed=link.power == 1),
            Quantity("total", "precision_ratio", ratio, POSITIVE),
        ]

    def residuals(self, theta: Array) -> dict[str, Array]:
        parts, y = self.parts, self.study.y[:, None]
        given, trials = self.engine.conditional(theta[None], parts.coded(y)), parts.trials
        mean, variance = (a[:, 0] for a in self.family.given(given.eta, given.own))
        unit = trials.number if trials.proportions else 1
        sd = np.sqrt(np.maximum(trials.number * variance, 1e-300))
        gap = np.round(y[:, 0] * unit) if self.family.discrete else y[:, 0]
        return {
            "fitted": mean * (trials.number / unit),
            "standardized": (gap - trials.number * mean) / sd,
        }

    def checks(self, theta: Array) -> list[Check]:
        found = family_checks.causes(self.engine, theta, self.predictive(theta))
        return found + self._design_checks(theta)

    def latent_msd(self, theta: Array) -> float:
        y, k = self.parts.coded(self.study.y[:, None]), self.design.study.n_raters
        information = max(self.engine.conditional(theta[None], y).information, 1e-300)
        bias = np.var([0, *theta[1:k]], ddof=1) if k > 1 else 0
        return float(2 * (self.spreads(theta)[1] + 1 / information + bias))

    def mean_curve(self, theta: Array, rater: int, times: Array) -> Array:
        averager = self._averager(self.parts.split(theta[None]))
        level = Level("intra", [(rater, rater)], np.ones(self.study.n_raters), None)
        each = (averager.profiles(self._groups.of(level, None, time)) for time in times.tolist())
        return np.array([sum((w * own.mean[0]).sum() for *_, w, own in pieces) for pieces in each])

    def spreads(self, theta: Array) -> Array:
        """At (P,) theta: the variances that single readings share, and that each has besides."""
        level = self.pairs.levels(Scope(), True)[-1]
        time = None if self.parts.means.time is None else float(self.parts.means.time.mean())
        kinds = self.pairs.kinds(
            level, level.pairs[0], self.parts.means.powers(np.array([time or 0.0])), True
        )
        assert kinds.tiers is not None
        tiers = kinds.weight @ kinds.tiers @ self.parts.split(theta[None]).variances[0]
        return np.array([tiers[0], tiers[1:].sum()]).clip(0)

    def bounds(self, size: int) -> tuple[Array, Array]:
        return self.engine.bounds(size)

    def scope_notes(self, scope: Scope) -> list[str]:
        notes = super().scope_notes(scope)
        means = [g for own in self.plan(scope) if own.level.name == "inter" for g in own.groups]
        if self._lacks_inter(scope.at):
            notes.append("Replicates differ in their observed values, so there is no inter level.")
        elif self.family.graded:
            most = lattice.most_replicates(self._scored)
            if any(group.replicates.max() > most and not group.spanning for group in means):
                notes.append(f"Its TDI, CP and limits are for means of {most}, to be safe.")
        return notes + kappa.notes(self.parts) * bool(self.own_measures)

    def similarity_notes(self, scope: Scope) -> list[str]:
        trials, notes = self.parts.trials, super().similarity_notes(scope)
        if trials.number.max() > 1:
            unit = "proportions" if trials.proportions else "numbers of successes"
            notes.append(f"Differences are in the unit of the readings: {unit}.")
        return notes

    def cost(self, scope: Scope) -> int:
        return self.engine.cost

    def measure_cost(self, scope: Scope) -> int:
        """About how many numbers the moments of one parameter vector take."""
        rows = sum(len(g.raters) * len(g.weight) for own in self.plan(scope) for g in own.groups)
        link, sds = self.family.link, np.sqrt(self.spreads(self.engine.fit().theta[0]))
        return int(rows * row_cost(link) * np.prod(np.clip(sds / (2 * link.step), 1, 10)))

    def _averager(self, point: Point) -> Averager:
        return Averager(self.family, self.parts.trials.proportions, point)
