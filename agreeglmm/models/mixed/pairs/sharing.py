"""How often the study's own pairs of readings share a batch, and how far apart they lie."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.design import distinct_places, distinct_rows
from agreeglmm.data.study import Study
from agreeglmm.models.mixed.effects.clock import Clock

_MOST_PAIRS = 2_000_000  # beyond this, evenly spaced subjects stand for all
_MOST_KINDS = 48


class Sharing:
    """Kinds of pairs with their weights, where subjects weigh alike. `None` pools the raters."""

    def __init__(self, study: Study, clock: Clock | None, groups: Sequence[Array]) -> None:
        self._study, self._clock, self._groups = study, clock, groups

    def singles(self, level: str, raters: tuple[int, int] | None) -> tuple[Array, Array, Array]:
        """(U, T) whether two single readings share each label, their (U,) lags, and weights."""
        clock = self._clock
        serial = level == "retest" and clock is not None and clock.position is not None
        if not self._groups and not serial:
            return np.zeros((1, 0)), np.zeros(1), np.ones(1)
        i, j = self._chosen(raters, level != "total", level != "retest")
        if level == "intra" and not len(i):
            # No reading was repeated. A repeat at once would be in the same batch.
            return np.ones((1, len(self._groups))), np.zeros(1), np.ones(1)
        if not len(i):
            i, j = self._nearest(level != "total", level != "retest")
        lag = np.zeros(len(i))
        if serial and clock is not None and clock.position is not None:
            lag = np.abs(clock.position[i] - clock.position[j])
        subject = self._study.subject[i]
        kinds, weight = distinct_rows(self._shared(i, j, lag), 1 / np.bincount(subject)[subject])
        if len(kinds) > _MOST_KINDS:  # lags, unless they are whole, can all differ
            kinds[:, -1] = _coarse(kinds[:, -1], weight)
            kinds, weight = distinct_rows(kinds, weight)
        return kinds[:, :-1], kinds[:, -1], weight

    def means(
        self, raters: tuple[int, int] | None, sizes: tuple[float, float], within: bool
    ) -> tuple[Array, Array]:
        """(3, U, T) shares of each variance in two means of `sizes` readings, and their covariance.

        The means are taken `within` an occasion, or else over occasions.
        """
        if not self._groups:
            return np.zeros((3, 1, 0)), np.ones(1)
        study, rater = self._study, self._study.rater
        unit = self._clock.occasion if within and self._clock else study.subject
        i, j = self._chosen(raters, False, True if within else None)
        if not len(i):
            (i, j), unit = self._nearest(False, None), study.subject
        first, cell = distinct_places(np.column_stack([unit, rater]))
        size = np.bincount(cell)
        one, pair = distinct_places(np.column_stack([cell[i], cell[j]]))
        across, ends = _averages(self._shared(i, j), pair, len(one)), (cell[i[one]], cell[j[one]])

        # How often a cell's own readings share a label. A lone reading takes its rater's average.
        a, b = self._pairs
        a, b = a[cell[a] == cell[b]], b[cell[a] == cell[b]]
        own = _averages(self._shared(a, b), cell[a], len(size))
        usual = _averages(own[size > 1], rater[first][size > 1], study.n_raters)
        own = np.where(np.isnan(own), np.nan_to_num(usual, nan=1)[rater[first]], own)

        left, right = (own[end] + (1 - own[end]) / m for end, m in zip(ends, sizes, strict=True))
        # What does not last over all replicates is from matched ones, and fades with their number.
        lasting = np.minimum(across, np.sqrt(own[ends[0]] * own[ends[1]]))
        fading = np.sqrt(size[ends[0]] * size[ends[1]] / (sizes[0] * sizes[1]))[:, None]
        shared = np.minimum(lasting + (across - lasting) * fading, np.sqrt(left * right))
        subject = study.subject[i[one]]
        kinds = np.hstack([left + right - 2 * shared, left, right, shared]).round(12)
        kinds, weight = distinct_rows(kinds, 1 / np.bincount(subject)[subject])
        if len(kinds) > _MOST_KINDS:
            which = _bins(weight)
            kinds = _averages(kinds, which, which.max() + 1, weight)
            weight = np.bincount(which, weight)
        return np.stack(np.hsplit(kinds, 4)[1:]), weight

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """Every two readings of a subject. The first is by the earlier rater."""
        sizes = self._study.sizes.sum(axis=1)
        starts, step = np.cumsum(sizes) - sizes, int(np.sum(sizes**2) / 2 // _MOST_PAIRS) + 1
        starts, sizes = starts[::step], sizes[::step]
        parts = [
            (starts[sizes == m, None] + np.array(np.triu_indices(m, 1))[:, None]).reshape(2, -1)
            for m in np.unique(sizes)
        ]
        first, second = np.hstack(parts)
        return first, second

    def _chosen(
        self, raters: tuple[int, int] | None, same_rater: bool, same_occasion: bool | None
    ) -> tuple[Array, Array]:
        (i, j), rater = self._pairs, self._study.rater
        keep = (rater[i] == rater[j]) == same_rater
        if raters is not None:
            keep &= (rater[i] == raters[0]) & (rater[j] == raters[1])
        if self._clock is not None and same_occasion is not None:
            keep &= (self._clock.occasion[i] == self._clock.occasion[j]) == same_occasion
        return i[keep], j[keep]

    def _nearest(self, same_rater: bool, same_occasion: bool | None) -> tuple[Array, Array]:
        """For raters who have no such pair: any raters', on any occasions if need be."""
        tries = (
            self._chosen(None, same_rater, same_occasion),
            self._chosen(None, same_rater, None),
        )
        return next((found for found in tries if len(found[0])), self._pairs)

    def _shared(self, i: Array, j: Array, *more: Array) -> Array:
        return np.column_stack([*(group[i] == group[j] for group in self._groups), *more]) * 1.0


def _averages(values: Array, group: Array, size: int, weight: Array | None = None) -> Array:
    """(size, c) means of (n, c) values by group; NaN for an empty one."""
    weight = np.ones(len(group)) if weight is None else weight
    sums = np.column_stack([np.bincount(group, weight * column, size) for column in values.T])
    with np.errstate(invalid="ignore"):
        return sums / np.bincount(group, weight, size)[:, None]


def _bins(weight: Array) -> Array:
    """Runs of neighbours of about equal weight."""
    return np.unique(
        ((np.cumsum(weight) - weight / 2) * _MOST_KINDS).astype(int), return_inverse=True
    )[1]


def _coarse(lags: Array, weight: Array) -> Array:
    if np.all(lags % 1 == 0):
        return lags
    order = np.argsort(lags)
    which = _bins(weight[order])
    return _averages(lags[order, None], which, which.max() + 1, weight[order])[which, 0][
        np.argsort(order)
    ]
