"""Grades: the predictor plus a logistic or normal error, cut at thresholds.

The first cut is at zero, which leaves room for an intercept. The `shape` parameters are the gaps
between the cuts. A unit is one reading, and its total is the rank of its grade, from zero.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import ndtr

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.limits import MAX_GRADES
from agreeglmm.core.types import Array
from agreeglmm.data.categories import Coded, grades
from agreeglmm.data.study import Study
from agreeglmm.models.mixed.observations.discrete import Bounded
from agreeglmm.models.mixed.observations.family import Ancillary, Family, Sums, Trials

_FAR = 37  # normal scores, past which a chance is too small for a float


@dataclass(frozen=True)
class Ordinal(Bounded):
    scores: tuple[float, ...] = (0.0, 1.0)  # of the grades that occur
    shares: tuple[float, ...] = (0.5, 0.5)  # of the readings, to start a search from

    name, title = "ordinal", "Ordinal"
    links = ("logit", "probit")
    keywords = ("thresholds",)
    summed = closed = spectral = takes_reml = False

    @property
    def graded(self) -> bool:
        return True

    @property
    def label(self) -> str:
        return f"Ordinal mixed model with the cumulative {self.link.name} link"

    @property
    def n_shape(self) -> int:
        return len(self.scores) - 2

    def coding(self, trials: object, categories: object) -> Callable[[pd.Series], Coded]:
        return partial(grades, declared=categories, order_for="The ordinal model")

    def of(self, study: Study, trials: Hashable | None) -> tuple[Family, Trials]:
        y, (scores, counts) = study.y, np.unique(study.y, return_counts=True)
        if np.ptp(scores) >= MAX_GRADES:
            raise DataError(
                f"Column {study.response_name!r} has {np.ptp(scores) + 1:g} grades, and the ordinal"
                f" model takes {MAX_GRADES}. So fine a scale can be fitted as Gaussian."
            )
        ends = {"the lowest grade": y - y.min(), "the highest grade": y.max() - y}
        self._refuse_constant(study, ends)
        own = replace(self, scores=tuple(scores.tolist()), shares=tuple(counts / counts.sum()))
        return own, Trials(np.ones(len(y)))

    def coded(self, y: Array, trials: Trials) -> Array:
        return np.searchsorted(self.scores, y) * 1.0

    def usable(self, y: Array, rater: Array) -> Array:
        """Other grades make another model."""
        each = np.all([(y == score).any(axis=0) for score in self.scores], axis=0)
        return super().usable(y, rater) & each & np.isin(y, self.scores).all(axis=0)

    def stated(self, given: Mapping[str, object]) -> tuple[Family, Ancillary, float]:
        thresholds = given.get("thresholds")
        words = checks.as_list((-1, 1) if thresholds is None else thresholds)
        cuts = np.array([checks.number(cut, "A threshold") for cut in words])
        if not len(cuts) or np.any(np.diff(cuts) <= 0):
            raise DataError(f"thresholds must be one or more rising numbers, not {thresholds!r}.")
        own = replace(self, scores=tuple(np.arange(len(cuts) + 1) + 1.0))
        return own, Ancillary(np.zeros(1), np.diff(cuts)[:, None]), -cuts[0]

    def first_readings(self, y: Array, subject: Array) -> list[tuple[Array, Array]]:
        return [(y, 1.5 * np.diff(self.link.forward(np.cumsum(self.shares)[:-1])))]

    def sparse(self, size: Array, total: Array) -> bool:
        return True

    def sums(self, size: Array, total: Array) -> Sums:
        return Sums(size, total, total, total)

    def guess(self, sums: Sums) -> Array:
        middles = self.link.forward(np.cumsum(self.shares) - np.array(self.shares) / 2)
        return 1.5 * (middles - self.link.forward(np.array(self.shares[0])))[sums.total.astype(int)]

    def plateau(self, sums: Sums, at: Ancillary) -> tuple[Array, Array]:
        cuts = np.pad(self.cuts(at), ((1, 1), (0, 0)), constant_values=(-np.inf, np.inf))
        grade, sets, real = sums.total.astype(np.intp), np.arange(cuts.shape[1]), sums.size > 0
        return cuts[grade * real, sets], cuts[np.where(real, grade + 1, -1), sets]

    def derivatives(self, eta: Array, sums: Sums, at: Ancillary, order: int) -> list[Array]:
        return self._terms(eta, sums, at, order)[0]

    def sensitivities(
        self, eta: Array, sums: Sums, at: Ancillary, derivatives: list[Array]
    ) -> list[list[Array]]:
        """To the upper cut of each unit's own grade."""
        return [self._terms(eta, sums, at, 2)[1]]

    def at_nodes(self, eta: Array, sums: Sums, at: Ancillary) -> list[Array]:
        own, by_cut = self._terms(eta, sums, at, 1)
        return own + by_cut

    def gather(self, sums: Sums, by_eta: Array, by_own: list[Array]) -> Array:
        """A gap moves the upper cut of its own grade, and both cuts of every higher one."""
        grade = np.arange(1, self.n_shape + 1)[:, None, None]
        by_gap = ((sums.total == grade) * by_own[0] - (sums.total > grade) * by_eta).sum(axis=1)
        return np.vstack([np.zeros(by_eta.shape[1]), by_gap])

    def _terms(
        self, eta: Array, sums: Sums, at: Ancillary, order: int
    ) -> tuple[list[Array], list[Array]]:
        """The log-likelihood with its derivatives, and how all but the third follow the cut."""
        low, high = self.plateau(sums, at)
        terms = _logistic if self.link.name == "logit" else _normal
        return terms(eta, low, high, order)

    def information(self, eta: Array, size: Array, at: Ancillary) -> Array:
        return size * (0.3 if self.link.name == "logit" else 0.8) + np.zeros_like(eta)

    def shape_noise(self, eta: Array, at: Ancillary) -> Array:
        return np.full(self.n_shape, 5.0)  # nearly linear, like the intercept that they follow

    def given(self, eta: Array, at: Ancillary) -> tuple[Array, Array]:
        mean, variance = self.score_moments(
            self.link.inverse(
                eta - self.cuts(at).reshape(-1, *[1] * (eta.ndim - 1), len(at.dispersion))
            )
        )
        return self.scores[0] + mean, variance

    def chance_of_zero(self, eta: Array, trials: Array, at: Ancillary) -> Array:
        return self.link.inverse(-eta) * (self.scores[0] == 0)

    def sample(
        self, rng: np.random.Generator, fixed: Array, random: Array, trials: Array, at: Ancillary
    ) -> Array:
        eta = fixed + random
        error = rng.logistic if self.link.name == "logit" else rng.normal
        latent = eta + error(size=eta.shape)
        return np.array(self.scores)[np.searchsorted(self.cuts(at)[:, 0], latent)]

    def total(self, fixed: Array, random: Array, size: Array, at: Ancillary, z: Array) -> Array:
        latent = fixed + random + self.link.forward(ndtr(z[0]))
        passed = np.sum(latent > self.cuts(at)[..., None, None, None], axis=0)
        return np.array(self.scores)[passed]

    def pearson(self, y: Array, eta: Array, trials: Array, at: Ancillary) -> tuple[Array, Array]:
        return super().pearson(np.array(self.scores)[y.astype(np.intp)], eta, trials, at)

    def normal_scores(
        self, y: Array, eta: Array, trials: Array, at: Ancillary
    ) -> tuple[Array, Array]:
        return self.pearson(y, eta, trials, at)[0], np.ones(y.shape, bool)

    def steadied(
        self, y: Array, fixed: Array, trials: Array, at: Ancillary, spread: Array
    ) -> tuple[Array, Array]:
        """Averaged over the effects, a logistic or normal curve is nearly a flatter one."""
        blur = np.sqrt(1 + spread / (1.7 * self.link.step) ** 2)
        mean = self.given(fixed / blur, replace(at, shape=at.shape / blur))[0]
        return np.array(self.scores)[y.astype(np.intp)], mean

    def locations(self, fixed: dict[str, Array], at: Ancillary, study: Study) -> dict[str, Array]:
        assert study.categories is not None
        first, names = study.categories.first, study.categories.names
        used = [names[int(score) - first] for score in self.scores]
        labels = (f"threshold[{low}|{high}]" for low, high in pairwise(used))
        rest = {name: values for name, values in fixed.items() if name != "intercept"}
        return dict(zip(labels, self.cuts(at) - fixed["intercept"], strict=True)) | rest

    def in_r(self) -> dict[str, object]:
        return super().in_r() | {"scores": list(self.scores)}


def _logistic(eta: Array, low: Array, high: Array, order: int) -> tuple[list[Array], list[Array]]:
    """The chance factors as F(eta - low) F(high - eta) (1 - exp(low - high))."""
    under, over = np.exp(np.clip(low - eta, -60, 340)), np.exp(np.clip(eta - high, -60, 340))
    first, second = 1 + under, 1 + over
    a, b, inside = under / first, over / second, -np.expm1(low - high)
    own, by_cut = [np.log(inside / (first * second)), a - b], [b + (1 / inside - 1)]
    if order > 1:
        da, db = a / first, b / second
        own += [-da - db, da * (1 - 2 * a) - db * (1 - 2 * b)]
        by_cut += [db, db * (1 - 2 * b)]
    return own[: order + 1], by_cut


def _normal(eta: Array, low: Array, high: Array, order: int) -> tuple[list[Array], list[Array]]:
    """The chance is P = Phi(x) - Phi(y), taken in whichever tail keeps its digits."""
    eta = np.clip(eta, low - _FAR, high + _FAR)
    x, y = np.minimum(eta - low, 2 * _FAR), np.maximum(eta - high, -2 * _FAR)
    chance = ndtr(np.minimum(x, -y)) - ndtr(np.minimum(y, -x))
    a, b = (np.exp(-0.5 * np.minimum(z * z, 1400)) / (np.sqrt(2 * np.pi) * chance) for z in (x, y))
    first = a - b
    own, by_cut = [np.log(chance), first], [b]
    if order > 1:
        second = y * b - x * a  # P'' / P
        third = (x * x - 1) * a - (y * y - 1) * b - first * (3 * second - 2 * first**2)
        of_first = -b * (y + first)
        own += [second - first**2, third]
        by_cut += [of_first, b * (y * y - 1 - second) - 2 * first * of_first]
    return own[: order + 1], by_cut


FAMILY = Ordinal
