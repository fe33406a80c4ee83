"""Which pairs of readings a level averages, and which effects each pair shares."""

from dataclasses import dataclass, replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.fitting.observed.matching import Matching, near
from agreeglmm.measures.comparison import WITHIN_RATER, Scope
from agreeglmm.measures.quantity import Quantity
from agreeglmm.models.mixed.description import Description
from agreeglmm.models.mixed.effects.choice import Effect, repeats
from agreeglmm.models.mixed.effects.clock import Clock
from agreeglmm.models.mixed.effects.terms import Structure
from agreeglmm.models.mixed.pairs import levels
from agreeglmm.models.mixed.pairs.levels import Level
from agreeglmm.models.mixed.pairs.sharing import Sharing

_MOST_KEPT = 1000


@dataclass(frozen=True)
class Kinds:
    """U kinds of pair. Their moments are linear in the V variances and covariances."""

    coefficients: Array  # (3, U, V) of the two variances, and of the covariance
    lag: Array  # (U,) between the two readings
    span: Array  # (U,) occasions in a row that each mean covers
    weight: Array  # (U,)
    # (4, U, V) of the variance that is common to both sides; to a rater's readings; to the two
    # raters' readings on one occasion of a mean; and to no two readings. None for normal readings.
    tiers: Array | None = None

    def moments(self, structure: Structure, theta: Array) -> Array:
        """(4, U, B) the two variances, the covariance, and the variance of the difference."""
        first, second, shared = self.coefficients
        every = np.stack([first, second, shared, first + second - 2 * shared])
        linear, serial = theta[:, : structure.n_linear], structure.serial
        moments = every @ (linear * ~serial).T
        if structure.position is not None:
            phi, chained = theta[:, -1], every @ (linear * serial).T
            lost = chained[2] * (1 - phi ** self.lag[:, None])
            chained[2] -= lost
            chained[3] += 2 * lost
            moments += chained * _mean_variance(phi, self.span)
        return moments


class Pairs:
    """The levels of one design. With `pooled` raters, any two stand for all."""

    def __init__(self, parts: Description) -> None:
        study, clock, effects = parts.study, parts.clock, parts.sources
        self._study, self._effects, self._terms = study, parts.effects, parts.structure.terms
        self._linear, self._found = parts.family.linear, dict[tuple[object, ...], Kinds]()
        self._alike = not any(
            effect.raters or effect.columns or effect.serial for effect in effects
        )
        self._clock = clock
        self._sharing = Sharing(study, clock, [e.group for e in effects if e.columns])
        self.repeated, self.clocked = repeats(study, clock), clock is not None
        self.curves = clock is not None and clock.time is not None
        # Without repeats on one occasion, a rater's replicates are its occasions.
        self.across = self.clocked and not self.repeated.any()
        self.units = study if clock is None else by_occasion(study, clock)
        residual = next((e for e in effects if e.by_reading), None)
        self.known = np.zeros(study.n_raters, dtype=bool)  # whose replicate error is estimated
        if residual is not None and (self.repeated.any() or (self.across and not self.curves)):
            self.known[slice(None) if residual.raters is None else list(residual.raters)] = True
            if residual.raters is not None and not self.clocked:
                self.known &= study.replicated
        # Roy's model has no error apart from the occasion, and his intra level spans occasions.
        self.roy = self.across and not self.curves and effects[0].raters is not None

    @property
    def averaged(self) -> Study:
        """The study whose cells the inter level averages."""
        return self._study if self.across and not self.curves else self.units

    def levels(self, scope: Scope, pooled: bool) -> list[Level]:
        study, k = self.averaged, self._study.n_raters
        common = all(effect.raters is None for effect in self._effects)
        several = np.full(k, study.replicated.any()) if common else study.replicated
        occasions = self.clocked and not self.curves
        found = levels.levels(study, scope, several if self.across else self.known, pooled)
        own = [level for level in found if level.name == "intra"]
        retest = []
        if occasions:
            plan = levels.levels(
                self._study, replace(scope, replicates=None), np.ones(k, bool), pooled
            )
            retest = [replace(level, name="retest") for level in plan if level.name == "intra"]
        if not (self.known.any() or self.roy):
            own = []
        return [*own, *retest, *(level for level in found if level.name != "intra")]

    def matching(self, plain: Matching, row: Quantity, pooled: bool) -> Matching:
        """The study's own pairs at a level."""
        plain, clock = replace(plain, pooled=pooled), self._clock
        if clock is None:
            return plain
        across = {"retest": True, "intra": self.roy, "inter": self.across and not self.curves}
        plain = replace(plain, occasion=clock.occasion, across=across.get(row.level, False))
        if clock.time is None or row.time is None:
            return plain
        rows = near(np.abs(clock.time - row.time), self._study.subject)
        note = "Each time has the pairs that were read then, or else the nearest subjects'."
        return replace(plain, rows=rows, direct=False, notes=(note,))

    def kinds(self, level: Level, pair: tuple[int, int], powers: Array, pooled: bool) -> Kinds:
        """Pairs of raters that the model cannot tell apart get the same object."""
        key = level.name, self._alike or pair, *level.replicates[list(pair)], *powers[0], pooled
        if (found := self._found.get(key)) is None:
            if len(self._found) > _MOST_KEPT:
                self._found.clear()
            found = self._found[key] = self._kinds(level, pair, powers, pooled)
        return found

    def _kinds(self, level: Level, pair: tuple[int, int], powers: Array, pooled: bool) -> Kinds:
        name = "retest" if level.name == "intra" and self.roy else level.name
        raters, sizes = None if pooled else pair, level.replicates[list(pair)]
        spanning = name == "inter" and self.across
        if spanning:  # linked replicates come in equal numbers
            sizes = np.full(2, 1 / np.mean(1 / sizes))
        if name == "inter":
            labels, weight = self._sharing.means(raters, (sizes[0], sizes[1]), not self.across)
            lag = np.zeros(len(weight))
        else:
            shared, lag, weight = self._sharing.singles(name, raters)
            labels = np.stack([np.ones_like(shared), np.ones_like(shared), shared])
        labelled, parts = iter(np.moveaxis(labels, 2, 0)), []
        tiers = []
        for effect, term in zip(self._effects, self._terms, strict=True):
            z = effect.loadings(np.array(pair), np.repeat(powers, 2, axis=0))
            apart = effect.by_reading or (effect.by_rater and name in ("inter", "total"))
            apart |= effect.by_occasion and name == "retest" and not effect.serial
            share = np.array([[1.0], [1.0], [not apart]]) + np.zeros(len(weight))
            if effect.columns:
                share = next(labelled)
            elif effect.by_reading or (spanning and effect.by_occasion and not effect.serial):
                share /= np.r_[sizes, sizes[0]][:, None]
            products = term.products(z[[0, 1, 0]], z[[0, 1, 1]])
            parts.append(share[:, :, None] * products[:, None])
            if not self._linear:
                tiers.append(
                    _tiers(share, sizes, name in WITHIN_RATER, effect)[..., None] * products[0]
                )
        span = np.full(len(weight), sizes[0] if spanning else 1)
        return Kinds(np.dstack(parts), lag, span, weight, np.dstack(tiers) if tiers else None)


def _tiers(share: Array, sizes: Array, within: bool, effect: Effect) -> Array:
    """(4, U) parts of an effect, from its (3, U) shares in two means and in their covariance.

    A mean of m keeps what lasts over its readings, and 1 / m of the rest.
    """
    fading, both = np.mean(1 / sizes), share[2]
    if within:
        return np.array([both * (not effect.by_rater), both * effect.by_rater, 0 * both, 1 - both])
    lasting = (share[:2].mean(axis=0) - fading) / (1 - fading) if fading < 1 else 1 + 0 * both
    common = np.clip((both - (1 - lasting) * fading).clip(0), 0, lasting)
    linked = np.clip((both - common) / fading, 0, 1 - lasting)
    return np.array([common, lasting - common, linked, 1 - lasting - linked]).round(9)


def by_occasion(study: Study, clock: Clock) -> Study:
    """The study with each of a subject's occasions as a subject."""
    order = np.lexsort([study.rater, clock.occasion])
    first = np.unique(clock.occasion, return_index=True)[1]
    return replace(
        study,
        y=study.y[order],
        subject=clock.occasion[order],
        rater=study.rater[order],
        subjects=study.subjects[study.subject[first]],
        position=study.position[order],
        censoring=study.censoring and study.censoring.take(order),
        clusters=None,
    )


def _mean_variance(phi: Array, span: Array) -> Array:
    """(U, B) variance of the mean of `span` steps of a unit autoregression."""

    def whole(m: int) -> Array:
        lags = np.arange(1, m)
        return (m + 2 * (phi[:, None] ** lags) @ (m - lags)) / m

    distinct, which = np.unique(span, return_inverse=True)
    # Between whole numbers, the inflation over independent errors is interpolated.
    values = [((1 - m % 1) * whole(int(m)) + m % 1 * whole(int(m) + 1)) / m for m in distinct]
    return np.array(values)[which]
