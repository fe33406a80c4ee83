"""The raters, covariate rows and shared effects over which a comparison is averaged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array, At
from agreeglmm.measures.comparison import WITHIN_RATER
from agreeglmm.models.mixed.description import Description, Point
from agreeglmm.models.mixed.observations.family import Ancillary
from agreeglmm.models.mixed.pairs.kinds import Pairs
from agreeglmm.models.mixed.pairs.levels import Level


@dataclass(frozen=True)
class Latent(Ancillary):
    """With the (B,) variances of what two readings' predictors share, and of the rest of each."""

    shared: Array
    own: Array


@dataclass(frozen=True)
class Group:
    """g raters at U rows, in one kind of pair. Every two are compared, or each with itself."""

    raters: Array  # (g,)
    covariates: Array  # (g, U, q); here and below, the first axis is 1 if the raters are alike
    offset: Array  # (g, U, 1)
    trials: Array  # (g, U, 1)
    weight: Array  # (U,), summing to one
    share: float  # of the comparison
    tiers: Array  # (4, V) as in `Kinds`
    replicates: Array  # (g,) readings in each one's mean
    within: bool  # each is compared with itself

    @property
    def spanning(self) -> bool:
        """Whether the readings in a mean have different predictors."""
        return not self.within and bool(self.tiers[2:].any())

    def same_as(self, other: "Group") -> bool:
        """Whether single readings have the same law."""
        alike = self.weight is other.weight and self.within == other.within
        return alike and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("raters", "tiers", "covariates", "share")
        )

    def predictor(self, beta: Array, rows: slice = slice(None)) -> Array:
        """(g, U, B) fixed part of the predictor, from (B, p) coefficients."""
        k = beta.shape[1] - self.covariates.shape[2]
        own = beta[:, 0] + np.where(self.raters[:, None] > 0, beta.T[self.raters], 0)
        return own[:, None] + (self.covariates[:, rows] @ beta[:, k:].T + self.offset[:, rows])

    def variances(self, at: Point) -> Array:
        """(4, B) by tier. Pivots can draw one below zero; the common one then keeps their sum."""
        found = self.tiers @ at.variances.T
        found[0] += np.minimum(found[1:], 0).sum(axis=0)
        return np.maximum(found, 0)

    def latent(self, at: Point, shared: Sequence[int] | None = None) -> Latent:
        """Of two readings that have these tiers in common; by default, two that are compared."""
        variances = self.variances(at)
        common = np.isin(range(4), shared or ((0, 1) if self.within else (0, 2)))
        return Latent(at.own.dispersion, at.own.shape, common @ variances, ~common @ variances)


class Groups:
    """Finds them, and remembers the last few sets of rows: many levels have the same."""

    def __init__(self, parts: Description, pairs: Pairs) -> None:
        self._parts, self._pairs = parts, pairs
        self._known: dict[tuple[object, ...], tuple[Array, Array]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_known": {}}

    def of(self, level: Level, at: At, time: float | None) -> list[Group]:
        parts, found = self._parts, []
        observed = isinstance(at, str) and at == "observed"
        # Means over occasions are linked, so each pair's come in equal numbers.
        evened = level.name == "inter" and self._pairs.across and np.ptp(level.replicates) > 0
        sets = level.pairs if observed or evened or parts.spec.random else [sum(level.pairs, ())]
        powers = parts.means.powers(np.array([time or 0.0]))
        at = parts.means.covariates_at(at, time)
        for pair, members in zip(level.pairs, sets, strict=False):
            own = np.unique(members)
            raters = own * (not parts.pooled)
            rows = self._rows(raters, at, level.name == "inter" if observed else None, time)
            kinds = self._pairs.kinds(level, pair, powers, parts.pooled)
            assert kinds.tiers is not None
            sizes = level.replicates[own]
            sizes = np.full(2, 1 / np.mean(1 / sizes)) if evened else sizes
            how = sizes, level.name in WITHIN_RATER
            for share, tiers in zip(kinds.weight, kinds.tiers.swapaxes(0, 1), strict=True):
                found.append(Group(raters, *rows, share / len(sets), tiers, *how))
        return found

    def _rows(
        self, raters: Array, at: At, means: bool | None, time: float | None
    ) -> tuple[Array, Array, Array, Array]:
        parts, design = self._parts, self._parts.design
        key = tuple(raters) if design.involves_rater or means is not None else None, repr(at), means
        found = self._known.get(key)
        if found is None:
            if means is None:
                found = design.shared_rows(raters.tolist(), at)
            else:
                pair = design.pair_rows(raters[0], raters[-1], at, means=means)
                sides = np.stack([pair.first, pair.second][: len(raters)])
                found = sides[:, :, design.study.n_raters :], pair.weight
            if len(self._known) >= 32:
                self._known.clear()
            self._known[key] = found
        columns, weight = found
        q, blank = design.covariates.shape[1], np.zeros((1, len(weight), 1))
        offset = columns[..., q : q + 1] if "offset" in parts.known else blank
        trials = columns[..., -1:] if "trials" in parts.known else blank + 1
        if means is None and (trials.min() < 1 or np.any(np.abs(trials - np.round(trials)) > 1e-8)):
            raise DataError(f"at[{design.carried[-1]!r}] must be a whole number of trials.")
        columns = columns[..., :q]
        if time is not None:
            curves = parts.means.at_time(raters, time)[:, None] + blank
            columns = np.dstack([columns + 0 * curves[..., :1], curves])
        return columns, offset, np.round(trials), weight
