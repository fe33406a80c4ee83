"""Readings reduced to the sums that the likelihood needs.

A subject has c cells, one for each rater who read it; a cell has a unit for each distinct row of
covariates. Cell arrays are (c, n, B) and unit arrays (U, B), with any axes of nodes in front.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.design import Design, distinct_places
from agreeglmm.models.mixed.observations.family import Family, Sums


@dataclass(frozen=True)
class Layout:
    """The units of n subjects, in the order of their cells. An empty cell has one of size zero."""

    counts: Array  # (c, n) units in each cell
    x: Array  # (U, p)
    offset: Array  # (U, 1)
    size: Array  # (U, 1)

    @cached_property
    def starts(self) -> Array:
        """(c, n) the first unit of each cell."""
        return np.cumsum(self.counts).reshape(self.counts.shape) - self.counts

    @cached_property
    def cell(self) -> Array:
        """(U,) each unit's place among the flattened cells."""
        return np.repeat(np.arange(self.counts.size), self.counts.ravel())

    @cached_property
    def subject(self) -> Array:
        """(U,) each unit's subject."""
        return self.cell % self.counts.shape[1]

    @cached_property
    def _depth(self) -> int:
        """The units in a cell, if all have as many, and else zero."""
        return int(self.counts.max()) * (not np.ptp(self.counts))

    def to_cells(self, units: Array, combine: np.ufunc = np.add) -> Array:
        if self._depth > 1:  # several times as fast as reduceat
            units = reduce(combine, (units[..., i :: self._depth, :] for i in range(self._depth)))
        elif not self._depth:
            units = combine.reduceat(units, self.starts.ravel(), axis=-2)
        return units.reshape(*units.shape[:-2], *self.counts.shape, units.shape[-1])

    def to_units(self, cells: Array) -> Array:
        flat = cells.reshape(*cells.shape[:-3], self.counts.size, cells.shape[-1])
        return flat.take(self.cell, axis=-2) if len(self.x) > self.counts.size else flat

    def take(self, subjects: Array) -> tuple["Layout", Array, Array]:
        """The layout of some subjects, with each unit's old place and its new subject."""
        counts = self.counts[:, subjects]
        flat = counts.ravel()
        cell = np.repeat(np.arange(len(flat)), flat)
        units = (self.starts[:, subjects].ravel() - np.cumsum(flat) + flat)[cell]
        units += np.arange(len(cell))
        layout = Layout(counts, self.x[units], self.offset[units], self.size[units])
        return layout, units, cell % len(subjects)


@dataclass(frozen=True)
class Block:
    """Some subjects in B data sets."""

    layout: Layout
    sums: Sums
    weight: Array  # (n, B) or (n, 1): how many of a data set's subjects each stands for

    def of_subjects(self, subjects: Array) -> "Block":
        layout, units, _ = self.layout.take(subjects)
        own = (a[units] for a in (self.sums.total, self.sums.mean, self.sums.anchor))
        return Block(layout, Sums(layout.size, *own), self.weight[subjects])

    def take(self, index: Array) -> "Block":
        weight = self.weight if self.weight.shape[1] == 1 else self.weight.take(index, 1)
        return Block(self.layout, self.sums.take(index), weight)

    @property
    def unit_weight(self) -> Array:
        return self.weight[self.layout.subject]

    def gradient(
        self, family: Family, by_eta: Array, by_own: list[Array], by_variance: Array
    ) -> Array:
        """(p + 3 + E, B), from the derivatives of units and the (2, n, B) of subjects."""
        weight = self.unit_weight
        by_eta = weight * by_eta
        own = family.gather(self.sums, by_eta, [weight * term for term in by_own])
        return np.vstack([self.layout.x.T @ by_eta, (self.weight * by_variance).sum(axis=1), own])


@dataclass(frozen=True)
class Data:
    """B data sets, cut into blocks of subjects to bound memory."""

    blocks: list[Block]
    summary: Array  # (rows, B), for the family's constant

    @property
    def subjects(self) -> Array:
        """(B,) or (1,)."""
        return np.sum([block.weight.sum(axis=0) for block in self.blocks], axis=0)

    def take(self, index: Array) -> "Data":
        """Some of the data sets. A single one serves any number of parameter vectors."""
        if self.summary.shape[1] == 1:
            return self
        return Data([block.take(index) for block in self.blocks], self.summary.take(index, 1))


def disagreement(block: Block) -> Array:
    """(2, n) variances of a subject's grades: between its raters' means, and between replicates."""
    layout, total = block.layout, block.sums.total
    squares = np.where(layout.size > 1, total, total**2)  # several in a unit are 0 or 1
    size, total, squares = (layout.to_cells(a)[..., 0] for a in (layout.size, total, squares))
    filled, means = size > 0, total / np.maximum(size, 1)
    between = (filled * (means - means.sum(axis=0) / filled.sum(axis=0)) ** 2).sum(axis=0)
    within = (squares - total * means).sum(axis=0)
    df = np.array([filled.sum(axis=0) - 1, (size - filled).sum(axis=0)])
    return np.array([between, within]) / np.maximum(df, 1)


class Reducer:
    """Turns (N, B) readings of one design into `Data`."""

    def __init__(self, design: Design, family: Family, offset: Array, trials: Array) -> None:
        study = design.study
        self.family, self.trials = family, trials
        filled = study.sizes > 0
        slots, n = int(filled.sum(axis=1).max()), study.n_subjects
        cell = (np.cumsum(filled, axis=1) - 1)[study.subject, study.rater] * n + study.subject
        rows = np.column_stack([design.covariates, offset])
        apart = [] if family.summed else [np.arange(len(cell))]
        first, unit = distinct_places(np.column_stack([cell, rows, *apart]))
        own = np.bincount(cell[first], minlength=slots * n)
        counts = np.maximum(own, 1)
        place = np.arange(len(first)) + np.cumsum(own == 0)[cell[first]]
        self.unit = place[unit]  # (N,)
        # A unit that fills an empty cell copies a reading of its subject, and counts for nothing.
        subject = np.repeat(np.arange(slots * n), counts) % n
        source = np.searchsorted(study.subject, subject)
        source[place] = first
        size = np.bincount(self.unit, trials, len(source))
        self.layout = Layout(
            counts.reshape(slots, n), design.matrix(source), offset[source, None], size[:, None]
        )
        self._kind = distinct_places(np.column_stack([study.rater[source], rows[source], size]))[1]

    def totals(self, y: Array) -> Array:
        """(U, B) sums of the readings in each unit."""
        from scipy.sparse import csc_array

        size = len(y)
        shape = len(self.layout.x), size
        return csc_array((np.ones(size), self.unit, np.arange(size + 1)), shape=shape) @ y

    def whole(self, y: Array) -> Block:
        """Every subject in its own place."""
        sums = self.family.sums(self.layout.size, self.totals(y))
        return Block(self.layout, sums, np.ones((self.layout.counts.shape[1], 1)))

    def reduce(self, y: Array, most_units: float) -> Data:
        block = self.whole(y)
        summary = self.family.summary(y, self.trials[:, None], block.sums.anchor[self.unit])
        block = self._pooled(block) if self.family.discrete else block
        n = len(block.weight)
        pieces = min(int(np.ceil(len(block.layout.x) / most_units)), n)
        if pieces <= 1:
            return Data([block], summary)
        return Data(
            [block.of_subjects(some) for some in np.array_split(np.arange(n), pieces)], summary
        )

    def sample(self, y: Array, whole: Block, size: int) -> Data | None:
        """Some of the subjects of one large data set, if their covariates can stand for all."""
        layout, n = self.layout, len(whole.weight)
        if n < 3 * size:
            return None
        chosen = np.sort(np.random.default_rng(0).choice(n, size, replace=False))
        block = whole.of_subjects(chosen)
        own, every = (each.x.T @ (each.x * each.size) for each in (block.layout, layout))
        if np.linalg.eigvals(np.linalg.lstsq(every, own, rcond=None)[0]).real.min() < size / n / 2:
            return None
        rows = np.isin(layout.subject[self.unit], chosen)
        anchors = whole.sums.anchor[self.unit[rows]]
        return Data([block], self.family.summary(y[rows], self.trials[rows, None], anchors))

    def _pooled(self, block: Block) -> Block:
        """Merge subjects with the same design and counts, across all the data sets."""
        layout, total = self.layout, block.sums.total
        n, batch = layout.counts.shape[1], total.shape[1]
        radix = (self._kind.max() + 1) * (total.max() + 1) + 1
        depth = layout.counts.max(axis=1)
        if depth.sum() * np.log2(radix) > 62 or (batch > 1 and total.max() > 40):
            return block
        place = (np.cumsum(depth) - depth)[layout.cell // n]
        place += np.arange(len(total)) - layout.starts.ravel()[layout.cell]
        digits = 1 + self._kind[:, None] * (int(total.max()) + 1) + total.astype(np.int64)
        keys = layout.to_cells(digits * (np.int64(radix) ** place)[:, None]).sum(axis=0)
        _, first, pattern = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        if len(first) > 0.8 * n:
            return block
        subjects, sets = np.divmod(first, batch)
        pooled, units, owner = layout.take(subjects)
        where = pattern * batch + np.tile(np.arange(batch), n)
        weight = np.bincount(where, minlength=len(first) * batch).reshape(-1, batch)
        sums = self.family.sums(pooled.size, total[units, sets[owner]][:, None])
        return Block(pooled, sums, weight.astype(float))
