"""Counts that are zero with a fixed chance, and otherwise follow their family.

The one `shape` parameter is the odds of such a zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array
from agreeglmm.measures.quantity import PROPORTION, Quantity
from agreeglmm.models.mixed.observations.family import Ancillary, Family, Profile, Sums
from agreeglmm.models.mixed.observations.negative_binomial import NegativeBinomial
from agreeglmm.models.mixed.observations.poisson import Poisson
from agreeglmm.models.mixed.observations.special import successes_quantile


@dataclass(frozen=True)
class Inflated(Poisson):
    title = "Zero-inflated Poisson"
    inflated, summed, concave, spectral = True, False, False, False

    @property
    def n_shape(self) -> int:
        return 1

    @property
    def counting(self) -> Family:
        """The family of the readings that are counted."""
        return (NegativeBinomial if self.dispersed else Poisson)(self.link)

    def stated(self, given: Mapping[str, object]) -> tuple[Family, Ancillary, float]:
        lost = checks.number(value := given["zero_inflation"], "zero_inflation")
        if not 0 <= lost < 1:
            raise DataError(f"zero_inflation must be at least 0 and below 1, not {value!r}.")
        return self, replace(super().stated(given)[1], shape=np.array([[lost / (1 - lost)]])), 0

    def first_readings(self, y: Array, subject: Array) -> list[tuple[Array, Array]]:
        """Either the zeros say nothing about their subjects, or they are small counts."""
        means = np.bincount(subject, y) / np.maximum(np.bincount(subject, y > 0), 1)
        filled = np.where(y > 0, y, np.where(means > 0, means, np.median(y[y > 0]))[subject])
        odds = np.array([np.mean(y == 0) / np.mean(y > 0)])
        return [(filled, odds), (y, odds / 20)]

    def derivatives(self, eta: Array, sums: Sums, at: Ancillary, order: int) -> list[Array]:
        own = self.counting.derivatives(eta, sums, at, order)
        value, counted, _ = self._mixed(own[0], sums, at)
        # With s the chance that a reading was counted, s' = s (1 - s) l'.
        result = [value, counted * own[1]]
        if order > 1:
            moved = (1 - counted) * own[1]
            result.append(counted * (own[2] + moved * own[1]))
        if order > 2:
            bend = 3 * own[2] + (1 - 2 * counted) * own[1] ** 2
            result.append(counted * (own[3] + moved * bend))
        return result

    def sensitivities(
        self, eta: Array, sums: Sums, at: Ancillary, derivatives: list[Array]
    ) -> list[list[Array]]:
        own = self.counting.derivatives(eta, sums, at, 2)
        _, counted, by_odds = self._mixed(own[0], sums, at)

        def through(change: Array) -> list[Array]:
            """What a change in s does to the first and the second derivative."""
            return [change * own[1], change * (own[2] + (1 - 2 * counted) * own[1] ** 2)]

        found = []
        for value, first, second in self.counting.sensitivities(eta, sums, at, own):
            of_first, of_second = through(counted * (1 - counted) * value)
            of_second += counted * (second + 2 * (1 - counted) * own[1] * first)
            found.append([counted * value, of_first + counted * first, of_second])
        return [*found, [by_odds - sums.size / (1 + at.shape[0]), *through(-counted * by_odds)]]

    def at_nodes(self, eta: Array, sums: Sums, at: Ancillary) -> list[Array]:
        """The mixture is worked out at the zeros alone, which saves most of its cost."""
        terms, odds = [*self.counting.at_nodes(eta, sums, at), np.zeros(eta.shape)], at.shape[0]
        flat = [term.reshape(-1, eta.shape[-2] * eta.shape[-1]) for term in terms]
        zero, shift = (np.broadcast_to(a, eta.shape[-2:]).ravel() for a in self._zeros(sums))
        places = np.flatnonzero(zero)
        chance = np.exp(np.clip(flat[0].take(places, 1) - shift[places], -300, 0))
        by_odds = 1 / (odds[places % len(odds)] + chance)
        flat[0][:, places], flat[-1][:, places] = shift[places] - np.log(by_odds), by_odds
        for term in flat[1:-1]:
            term[:, places] *= chance * by_odds
        terms = [term.reshape(eta.shape) for term in flat]
        terms[0] -= sums.size * np.log1p(odds)
        terms[-1] -= sums.size / (1 + odds)
        return terms

    def _zeros(self, sums: Sums) -> tuple[Array, Array]:
        """Which units are zero, and how far their counted log-likelihood is above log P(0)."""
        return (sums.total == 0) & (sums.size > 0), sums.mean * (not self.dispersed)

    def _mixed(self, value: Array, sums: Sums, at: Ancillary) -> tuple[Array, Array, Array]:
        """From the counted log-likelihood: the mixture's, s, and 1 / (odds + P(0)) at zeros."""
        odds, (zero, shift) = at.shape[0], self._zeros(sums)
        chance = np.exp(np.clip(value - shift, -300, 0))
        by_odds = 1 / (odds + chance)
        value = np.where(zero, shift - np.log(by_odds), value) - sums.size * np.log1p(odds)
        return value, np.where(zero, chance * by_odds, 1), by_odds * zero

    def information(self, eta: Array, size: Array, at: Ancillary) -> Array:
        return self.counting.information(eta, size, at) / (1 + at.shape[0])

    def guide(self, at: Ancillary) -> Family:
        drop = np.log1p(1 / max(float(at.shape[0, 0]), 1e-3))
        return (_GuidedSpread if self.dispersed else Guided)(self.link, max(0.3 * drop, 0.05))

    def shape_noise(self, eta: Array, at: Ancillary) -> Array:
        zeros = self.counting.chance_of_zero(eta, np.ones(1), at)
        return np.array([np.quantile(zeros, 0.25) + 1 / len(eta)])

    def given(self, eta: Array, at: Ancillary) -> tuple[Array, Array]:
        (mean, variance), kept = self.counting.given(eta, at), 1 / (1 + at.shape[0])
        return kept * mean, kept * (variance + (1 - kept) * mean**2)

    def thinned(self, profile: Profile, square: Array, at: Ancillary) -> Profile:
        kept = 1 / (1 + at.shape[0])
        return replace(
            profile,
            mean=kept * profile.mean,
            loadings=kept[:, None] * profile.loadings,
            own=kept**2 * profile.own,
            error=kept * (profile.error + at.shape[0] * kept * square),
        )

    def chance_of_zero(self, eta: Array, trials: Array, at: Ancillary) -> Array:
        return (at.shape[0] + self.counting.chance_of_zero(eta, trials, at)) / (1 + at.shape[0])

    def sample(
        self, rng: np.random.Generator, fixed: Array, random: Array, trials: Array, at: Ancillary
    ) -> Array:
        counts = self.counting.sample(rng, fixed, random, trials, at)
        return counts * (rng.random(counts.shape) * (1 + at.shape[0]) < 1)

    def total(self, fixed: Array, random: Array, size: Array, at: Ancillary, z: Array) -> Array:
        counted = size - successes_quantile(size, 1 - 1 / (1 + at.leading.shape[0]), z[2])
        return super().total(fixed, random, np.maximum(counted, 1), at, z) * (counted > 0)

    def normal_scores(
        self, y: Array, eta: Array, trials: Array, at: Ancillary
    ) -> tuple[Array, Array]:
        scores, small = super().normal_scores(y, eta, trials, at)
        return np.where(y == 0, np.nan, scores), small

    def pearson(self, y: Array, eta: Array, trials: Array, at: Ancillary) -> tuple[Array, Array]:
        """A zero weighs its chance of being a count."""
        zero = self.counting.chance_of_zero(eta, trials, at)
        weight = np.where(y > 0, 1, zero / np.maximum(zero + at.shape[0], 1e-300))
        return self.counting.pearson(y, eta, trials, at)[0], weight

    def rows(self, at: Ancillary) -> list[Quantity]:
        share = at.shape[0] / (1 + at.shape[0])
        return [*super().rows(at), Quantity("model", "zero_inflation", share, PROPORTION, "upper")]

    def edge_notes(self, at: Ancillary) -> list[str]:
        note = (
            "The counts show no excess of zeros: zero_inflation is exactly zero, so the estimates "
            "are those without zero_inflated."
        )
        return [note] * bool(at.shape[0, 0] == 0) + super().edge_notes(at)


@dataclass(frozen=True)
class Guided(Inflated):
    """Zeros can give a subject two modes, or a flat one, and quadrature about those is erratic.

    Here a zero is a negative binomial one instead: concave, and of limited pull like the real one.
    """

    pull: float = 0.5

    concave = True

    def derivatives(self, eta: Array, sums: Sums, at: Ancillary, order: int) -> list[Array]:
        soft = replace(at, dispersion=np.array([1 / self.pull]))
        zeros = NegativeBinomial(self.link).derivatives(eta, sums, soft, order)
        both = zip(self.counting.derivatives(eta, sums, at, order), zeros, strict=True)
        return [np.where(sums.total > 0, own, other) for own, other in both]

    def sensitivities(
        self, eta: Array, sums: Sums, at: Ancillary, derivatives: list[Array]
    ) -> list[list[Array]]:
        found = self.counting.sensitivities(eta, sums, at, derivatives)
        kept = [[term * (sums.total > 0) for term in each] for each in found]
        return [*kept, [np.zeros(1)] * 3]

    def in_r(self) -> dict[str, object]:
        return super().in_r() | {"pull": self.pull}


class _GuidedSpread(Guided, NegativeBinomial):
    pass


class InflatedNegativeBinomial(Inflated, NegativeBinomial):
    title = "Zero-inflated negative binomial"


INFLATED: dict[str, type[Family]] = {
    "poisson": Inflated,
    "negative_binomial": InflatedNegativeBinomial,
}
