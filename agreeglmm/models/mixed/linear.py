"""The mixed model of normal readings with the identity link, whose pairs are normal too."""

import numpy as np

from agreeglmm.core.types import Array, At
from agreeglmm.fitting.guard.record import Check
from agreeglmm.measures.agreement import from_moments
from agreeglmm.measures.comparison import Comparison, Scope
from agreeglmm.measures.quantity import LINEAR, POSITIVE, Quantity
from agreeglmm.models.mixed.engines.base import LinearEngine
from agreeglmm.models.mixed.model import MixedModel
from agreeglmm.models.mixed.pairs.levels import Level
from agreeglmm.models.mixed.pairs.normal import NormalPairs


class LinearModel(MixedModel[LinearEngine, NormalPairs]):
    def _planned(self, level: Level, at: At, time: float | None) -> NormalPairs:
        return self.planned(level, at, time, self.parts.pooled)

    def planned(self, level: Level, at: At, time: float | None, pooled: bool) -> NormalPairs:
        means = self.parts.means
        powers = means.powers(np.array([time or 0.0]))
        kinds = [self.pairs.kinds(level, pair, powers, pooled) for pair in level.pairs]
        contrasts = [
            means.contrast(*((0, 0) if pooled else pair), at, time, level.name == "inter")
            for pair in level.pairs
        ]
        return NormalPairs.of(level, time, kinds, contrasts)

    def comparisons(self, theta: Array, scope: Scope) -> list[Comparison]:
        covariance = self.engine.fixed_covariance(theta) if scope.bias_correction else None
        return [own.compare(self.parts, theta, covariance) for own in self.plan(scope)]

    def parameters(self, theta: Array) -> list[Quantity]:
        means, (beta, variances) = self.parts.means, np.hsplit(theta, [self.n_fixed])
        fixed = zip(means.names, means.coefficients(beta).T, strict=True)
        rows = [Quantity("model", name, values) for name, values in fixed]
        return rows + self.parts.variances.rows(variances)

    def _similar(self, theta: Array, rater: int, at: At, time: float | None) -> list[Quantity]:
        means, named = self.parts.means, self.parts.variances
        beta, variances = np.hsplit(theta, [self.n_fixed])
        contrasts, weight = means.contrast(0, rater, at, time, means=True)
        slope = named.slope(variances, rater, means.powers(np.array([time or 0.0])))
        ratio = named.precision_ratio(variances, rater, self.pairs.known)
        own = [("bias", beta @ (weight @ contrasts), LINEAR), ("slope", slope, LINEAR)]
        own += [("precision_ratio", ratio, POSITIVE)] * named.has_errors(rater)
        ones = np.ones(len(theta))
        return [
            Quantity("total", name, ones if values is None else values, scale, fixed=values is None)
            for name, values, scale in own
        ]

    def residuals(self, theta: Array) -> dict[str, Array]:
        return self.engine.residuals(theta)

    def checks(self, theta: Array) -> list[Check]:
        return self.engine.checks(theta) + self._design_checks(theta)

    def latent_msd(self, theta: Array) -> float:
        pairs = [pair for pair in self.comparisons(theta[None], Scope()) if pair.level == "total"]
        return float(np.mean([from_moments(pair.moments, False)["msd"] for pair in pairs]))

    def bounds(self, size: int) -> tuple[Array, Array]:
        free, (lower, upper) = np.full(self.n_fixed, np.inf), self.parts.structure.bounds
        return np.r_[-free, lower], np.r_[free, upper]

    def cost(self, scope: Scope) -> int:
        return max(self.engine.cost, self.measure_cost(scope))

    def measure_cost(self, scope: Scope) -> int:
        return max(self.engine.draw_cost, sum(own.cost for own in self.plan(scope)))
