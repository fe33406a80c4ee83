"""Stand-ins for the model in an estimand, through which an interval method sees more than rows."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.measures.comparison import Comparison, Scope
from agreeglmm.measures.difference import Difference
from agreeglmm.measures.quantity import Estimand
from agreeglmm.models.mixed.generalized.lattice import Lattice
from agreeglmm.models.mixed.generalized.linear import linear, secants
from agreeglmm.models.mixed.generalized.model import GeneralizedModel


@dataclass(frozen=True)
class StandIn:
    model: GeneralizedModel

    def within(self, estimand: Estimand) -> Estimand:
        """The same estimand with this in the model's place, if it compares raters."""
        if isinstance(estimand, partial) and estimand.args and estimand.args[0] is self.model:
            return partial(estimand.func, self, *estimand.args[1:], **estimand.keywords)
        return estimand


@dataclass(frozen=True)
class Plane(StandIn):
    """Takes normal scores instead of parameters, and is `linear` in them."""

    theta: Array

    def comparisons(self, scores: Array, scope: Scope) -> list[Comparison]:
        points, weights = secants(self.model, self.theta, scores)
        return [linear(known, weights) for known in self.model.comparisons(points, scope)]


@dataclass(frozen=True)
class Kept(StandIn):
    """Keeps the comparisons that it gives."""

    seen: list[Comparison]

    def comparisons(self, theta: Array, scope: Scope) -> list[Comparison]:
        self.seen[:] = self.model.comparisons(theta, scope)
        return self.seen


@dataclass(frozen=True)
class MomentsOnly(StandIn):
    """What is not smooth in theta comes out as NaN."""

    def comparisons(self, theta: Array, scope: Scope) -> list[Comparison]:
        found = self.model.comparisons(theta, scope)
        return [replace(c, difference=_Unknown(c.difference)) for c in found]


@dataclass(frozen=True)
class _Unknown:
    known: Difference

    def mean(self) -> Array:
        return self.known.mean()

    def within(self, margin: float) -> Array:
        exact = isinstance(self.known, Lattice)
        return self.known.within(margin) if exact else self.quantile(margin)

    def quantile(self, probability: float) -> Array:
        return np.full(len(self.mean()), np.nan)

    absolute_quantile = quantile
