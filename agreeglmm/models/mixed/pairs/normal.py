"""The law of a pair of normal readings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.measures.comparison import Comparison, Moments
from agreeglmm.measures.difference import NormalMixture
from agreeglmm.models.mixed.description import Description
from agreeglmm.models.mixed.pairs.kinds import Kinds
from agreeglmm.models.mixed.pairs.levels import Level


@dataclass(frozen=True)
class NormalPairs:
    """One comparison, as a mixture over kinds of pair and rows of bias."""

    level: Level
    time: float | None
    kinds: Kinds
    rows: Array  # (R, p) second minus first
    kind: Array  # (C,) each component's kind,
    row: Array  # its row,
    weight: Array  # and its weight
    cost: int

    @classmethod
    def of(
        cls,
        level: Level,
        time: float | None,
        kinds: Sequence[Kinds],
        contrasts: Sequence[tuple[Array, Array]],
    ) -> "NormalPairs":
        """From each pair of raters' kinds and rows of bias, which are taken to be independent."""
        distinct = {id(own): own for own in kinds}
        coefficients = np.hstack([own.coefficients for own in distinct.values()])
        lag, span, by_kind = np.hstack([[k.lag, k.span, k.weight] for k in distinct.values()])
        starts = np.cumsum([0, *(len(own.weight) for own in distinct.values())])
        first = dict(zip(distinct, starts, strict=False))
        rows, by_row = map(np.concatenate, zip(*contrasts, strict=True))

        # Every row of a pair of raters meets each of that pair's kinds.
        owner = np.repeat(np.arange(len(kinds)), [len(weight) for _, weight in contrasts])
        start, count = np.array([(first[id(own)], len(own.weight)) for own in kinds])[owner].T
        row = np.repeat(np.arange(len(rows)), count)
        kind = (start - np.cumsum(count) + count)[row] + np.arange(len(row))
        weight, cost = by_kind[kind] * by_row[row] / len(kinds), len(row)
        joined = Kinds(coefficients, lag, span, np.bincount(kind, weight))
        if not rows.any():
            rows, kind, weight = rows[:1], np.arange(len(lag)), joined.weight
            row = 0 * kind
        return cls(level, time, joined, rows, kind, row, weight, cost)

    def compare(
        self, parts: Description, theta: Array, beta_covariance: Array | None
    ) -> Comparison:
        """Given the covariance of the fixed effects, a squared bias loses its sampling variance."""
        beta, variances = np.hsplit(theta, [parts.n_fixed])
        moments, each = self.kinds.moments(parts.structure, variances), self.kinds.coefficients
        if parts.spec.plain:  # no rater's own variance may offset the other's
            lacking = np.maximum((each[2] - each[:2]) @ variances.T, 0)
            moments[:2] += lacking
            moments[3] += lacking.sum(axis=0)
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
        nonnegative = parts.effects[0].raters is None and not parts.spec.serial
        name, raters = self.level.name, self.level.raters
        return Comparison(
            name, summary, difference, raters, nonnegative=nonnegative, time=self.time
        )
