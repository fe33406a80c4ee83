"""The distribution of a pair of readings: which pairs a level averages, and their moments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.fitting.observed.matching import Matching, near
from agreeglmm.measures.comparison import Comparison, Moments, Scope
from agreeglmm.measures.difference import NormalMixture
from agreeglmm.measures.quantity import Quantity
from agreeglmm.models.mixed import levels
from agreeglmm.models.mixed.blocks.terms import Structure
from agreeglmm.models.mixed.levels import Level
from agreeglmm.models.mixed.structured.clock import Clock
from agreeglmm.models.mixed.structured.effects import Effect, repeats
from agreeglmm.models.mixed.structured.sharing import Sharing


@dataclass(frozen=True)
class Kinds:
    """U kinds of pair. Their moments are linear in the V variances and covariances."""

    coefficients: Array  # (3, U, V) of the two variances, and of the covariance
    lag: Array  # (U,) between the two readings
    span: Array  # (U,) occasions in a row that each mean covers
    weight: Array  # (U,)

    @classmethod
    def joined(cls, parts: Sequence["Kinds"]) -> "Kinds":
        lag, span, weight = (
            np.concatenate(x) for x in zip(*((p.lag, p.span, p.weight) for p in parts), strict=True)
        )
        return cls(np.hstack([p.coefficients for p in parts]), lag, span, weight / len(parts))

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


@dataclass(frozen=True)
class Planned:
    """One comparison, as a mixture over kinds of pair and rows of bias."""

    level: Level
    time: float | None
    kinds: Kinds
    rows: Array  # (R, p) second minus first
    kind: Array  # (C,) each component's kind,
    row: Array  # its row,
    weight: Array  # and its weight

    def compare(
        self, moments: Array, beta: Array, beta_covariance: Array | None, nonnegative: bool
    ) -> Comparison:
        """Given the covariance of (B, p) `beta`, the squared bias loses its sampling variance."""
        bias, by_row = self.rows @ beta.T, np.bincount(self.row, self.weight)
        squared = by_row @ bias**2
        if beta_covariance is not None:
            noise = np.einsum("pq,bpq->b", (self.rows.T * by_row) @ self.rows, beta_covariance)
            corrected = np.maximum(squared - noise, 0)
            bias, squared = bias * np.sqrt(corrected / np.where(squared > 0, squared, 1)), corrected
        # Pivots can draw negative variances, hence the floors.
        (first, second, _, spread), weight = np.maximum(moments, 0), self.kinds.weight
        shared = weight @ moments[2]
        summary = Moments(squared, weight @ spread, shared, weight @ np.sqrt(first * second))
        difference = NormalMixture(bias[self.row], np.sqrt(spread)[self.kind], self.weight)
        name, raters = self.level.name, self.level.raters
        return Comparison(
            name, summary, difference, raters, nonnegative=nonnegative, time=self.time
        )


class Pairs:
    """The levels of one design. With `pooled` raters, any two stand for all."""

    def __init__(
        self, study: Study, clock: Clock | None, effects: Sequence[Effect], structure: Structure
    ) -> None:
        self._study, self._effects, self._terms = study, effects, structure.terms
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
        for effect, term in zip(self._effects, self._terms, strict=True):
            z = effect.loadings(np.array(pair), np.repeat(powers, 2, axis=0))
            apart = effect.by_reading or (effect.by_rater and name in ("inter", "total"))
            apart |= effect.by_occasion and name == "retest" and not effect.serial
            share = np.array([[1.0], [1.0], [not apart]]) + np.zeros(len(weight))
            if effect.columns:
                share = next(labelled)
            elif effect.by_reading or (spanning and effect.by_occasion and not effect.serial):
                share /= np.r_[sizes, sizes[0]][:, None]
            parts.append(share[:, :, None] * term.products(z[[0, 1, 0]], z[[0, 1, 1]])[:, None])
        span = np.full(len(weight), sizes[0] if spanning else 1)
        return Kinds(np.concatenate(parts, axis=2), lag, span, weight)


def planned(
    level: Level,
    time: float | None,
    kinds: Sequence[Kinds],
    contrasts: Sequence[tuple[Array, Array]],
) -> Planned:
    """From each pair of raters' kinds and rows of bias, which are taken to be independent."""
    kind, row, weight, done = [], [], [], np.zeros(2, dtype=int)
    for own, (_, by_row) in zip(kinds, contrasts, strict=True):
        both = np.outer(own.weight, by_row)
        places = np.indices(both.shape).reshape(2, -1) + done[:, None]
        kind.append(places[0])
        row.append(places[1])
        weight.append(both.ravel() / len(kinds))
        done += both.shape
    rows = np.vstack([rows for rows, _ in contrasts])
    return Planned(
        level, time, Kinds.joined(kinds), rows, *map(np.concatenate, (kind, row, weight))
    )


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
