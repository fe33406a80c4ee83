"""The log-likelihood of censored readings, with its gradient.

A subject's measured readings have a normal density, and leave its effects normal. So only the
chance of the censored readings is integrated: over each cell's effect, and then the subject's.
Given the subject's effect a, a cell with n measured readings of mean m has the log density
const - w (m - a)^2 / 2, where w = n / (e + n c), and its effect is normal about a + c w (m - a).

A derivative in a variance is half the second derivative of the likelihood in the means that share
that effect, which holds at a variance of zero too.
"""

from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.design import Design, distinct_places
from agreeglmm.inference.beyond import all_beyond, posterior, shifted_rule

_MOST_CELLS = 60  # with censored readings, integrated at once


@dataclass(frozen=True)
class _Group:
    """Some subjects with censored readings, and C of their cells that have one."""

    subjects: Array  # (S,)
    cells: Array  # (C,) among all cells, in order
    owner: Array  # (C,) among these subjects
    rows: Array  # (K, C) each cell's censored readings, padded with its first
    sides: Array  # (K, C); zero for the padding


class Likelihood:
    """Of (N,) readings, or their limits where the side is not zero."""

    def __init__(self, design: Design, y: Array, side: Array) -> None:
        study = design.study
        rows, times = _pooled(design, y, side)
        self._x, self._y, self._measured = design.matrix(rows), y[rows], side[rows] == 0
        _, first, self._cell = np.unique(study.cell[rows], return_index=True, return_inverse=True)
        self._rater, self._k = study.rater[rows[first]], study.n_raters
        kept, self._subject = np.unique(study.subject[rows[first]], return_inverse=True)
        self._times = times[kept]
        self._n = np.bincount(self._cell, self._measured)
        self._groups = self._grouped(side[rows])

    def __call__(
        self, beta: Array, subject: float, own: Array, error: Array
    ) -> tuple[float, Array]:
        """With (k,) variances of interactions and errors. The gradient is in all four, in order."""
        cell, owner, n, measured = self._cell, self._subject, self._n, self._measured
        residual, c, e = self._y - self._x @ beta, own[self._rater], error[self._rater]
        mean = np.bincount(cell, residual * measured) / np.maximum(n, 1)
        squares = np.bincount(cell, measured * (residual - mean[cell]) ** 2)
        w, kept = n / (e + n * c), e / (e + n * c)
        shrink = 1 / (1 + subject * np.bincount(owner, w))
        spread = subject * shrink  # the effect's variance, given the measured readings
        centre = spread * np.bincount(owner, w * mean)
        terms = (
            n * np.log(2 * np.pi * e)
            - np.log(kept)
            + squares / e
            + w * mean * (mean - centre[owner])
        )
        value = (np.log(shrink) - np.bincount(owner, terms)) / 2

        # Posterior means, as they are where nothing is censored. A cell's chance H of its censored
        # readings has the log derivatives h1 and h2; with d = m - a, these are means of d, d^2, h1,
        # d h1, h1^2 + h2, and of the squared sum of the cells' scores w d + kept h1.
        d = mean - centre[owner]
        cells = np.array([d, d * d + spread[owner], *np.zeros((4, len(d)))])
        total, information = np.bincount(owner, w * d), np.bincount(owner, w)
        by_subject = total**2 + information * (information * spread - 1)
        slopes = np.zeros(len(cell))
        for group in self._groups:
            i, some = group.cells, group.subjects
            given = w[i], kept[i], c[i], e[i], mean[i]
            found = _censored(group, residual[group.rows], centre[some], spread[some], *given)
            weight, log, a, first, shared, each, own_slopes = found
            inner, h1 = weight[:, group.owner], first
            gap = mean[i] - a[:, group.owner]
            cells[2:, i] = [(inner * x).sum(axis=0) for x in (h1, gap * h1, shared, each)]
            starts = np.flatnonzero(np.diff(group.owner, prepend=-1))
            score, bend = (
                np.add.reduceat(x, starts, axis=1)
                for x in (kept[i] * h1, kept[i] ** 2 * (shared - h1**2))
            )
            score += total[some] - information[some] * (a - centre[some])
            by_subject[some] = (weight * (score**2 + bend)).sum(axis=0) - information[some]
            value[some] += log
            np.add.at(slopes, group.rows, (inner * own_slopes).sum(axis=1))
            moved = (weight * a).sum(axis=0)
            centre[some], spread[some] = moved, (weight * (a - moved) ** 2).sum(axis=0)
        d = mean - centre[owner]
        square, (h1, tilted, shared, each) = d * d + spread[owner], cells[2:]

        # The cell's effect is m - kept (d - c h1), with the variance v + v^2 h2, where v = c kept.
        v, times = c * kept, self._times[owner]
        by_cell = w * w * square + 2 * w * kept * tilted + kept**2 * shared - w
        apart = kept**2 * square - 2 * kept * v * tilted + v * v * shared + v
        by_error = (squares + n * apart) / e**2 - n / e + each
        slopes += measured * (residual - (mean - kept * d + v * h1)[cell]) / e[cell]
        by_rater = (np.bincount(self._rater, times * x, self._k) / 2 for x in (by_cell, by_error))
        gradient = np.r_[(slopes * times[cell]) @ self._x, self._times @ by_subject / 2, *by_rater]
        return float(self._times @ value), gradient

    def _grouped(self, side: Array) -> list[_Group]:
        """Subjects with no measured reading need many nodes, so they go together."""
        rows = np.flatnonzero(side)
        cells, starts, sizes = np.unique(self._cell[rows], return_index=True, return_counts=True)
        owner, groups = self._subject[cells], []
        seen = np.bincount(self._subject, self._n)[owner] > 0
        for kind in (np.flatnonzero(seen), np.flatnonzero(~seen)):
            # A piece begins where a subject does.
            piece = np.searchsorted(owner[kind], owner[kind]) // _MOST_CELLS
            for own in np.split(kind, np.flatnonzero(np.diff(piece)) + 1) if len(kind) else ():
                rank = np.arange(sizes[own].max())[:, None]
                real = rank < sizes[own]
                places = rows[starts[own] + rank * real]
                subjects, among = np.unique(owner[own], return_inverse=True)
                groups.append(_Group(subjects, cells[own], among, places, side[places] * real))
        return groups


def _censored(
    group: _Group,
    limits: Array,
    centre: Array,
    spread: Array,
    w: Array,
    kept: Array,
    c: Array,
    e: Array,
    mean: Array,
) -> tuple[Array, ...]:
    """At (Q, S) effects of the subjects: posterior weights, the (S,) log chance, those effects,
    and the (Q, C) derivatives of each cell's chance as `all_beyond` gives them, the slopes last.
    """
    owner, sides, size = group.owner, group.sides, len(centre)
    base, v = c * w * mean, c * kept
    edges = (limits - base) / kept  # the subject's effect at which a reading is on its limit
    blur = (v + e / np.count_nonzero(sides, axis=0)) / kept**2
    missed = sides * np.maximum(sides * (edges - centre[owner]), 0)
    count = np.count_nonzero(missed, axis=0)
    precision = kept**2 / (e + v * count)
    pull = spread * np.bincount(owner, precision * missed.sum(axis=0))
    shift = pull / (1 + spread * np.bincount(owner, precision * count))

    starts, rank = np.searchsorted(owner, np.arange(size)), np.arange(np.bincount(owner).max())
    own = np.minimum(starts + rank[:, None], np.r_[starts[1:], len(owner)] - 1)
    spacing = 0.8 / np.sqrt(np.bincount(owner, 1 / blur))
    reach = 7 * np.sqrt(((v + e) / kept**2)[own].max(axis=0))
    a, logs = shifted_rule(centre, spread, shift, edges[:, own].reshape(-1, size), spacing, reach)
    log, slopes, shared, each = all_beyond(
        base + kept * a[:, owner], v, limits[:, None], sides[:, None], e
    )
    weight, value = posterior(logs + np.add.reduceat(log, starts, axis=1))
    return weight, value, a, slopes.sum(axis=0), shared, each, slopes


def _pooled(design: Design, y: Array, side: Array) -> tuple[Array, Array]:
    """The rows to keep, and how many subjects each stands for: wholly censored ones are alike."""
    study, times = design.study, np.ones(design.study.n_subjects)
    sizes = study.sizes.sum(axis=1)
    hidden = np.bincount(study.subject, side == 0) == 0
    described = np.column_stack([study.rater, y, side, design.covariates])
    for size in np.unique(sizes[hidden]):
        own = np.flatnonzero(hidden & (sizes == size))
        rows = (np.cumsum(sizes) - sizes)[own, None] + np.arange(size)
        first, kind = distinct_places(described[rows].reshape(len(own), -1))
        times[own] = 0
        times[own[first]] = np.bincount(kind)
    return np.flatnonzero(times[study.subject]), times
