"""The readings reduced to what the Gaussian likelihood needs.

The likelihood splits into deviations within cells and the k cell means of each subject.
Subjects with the same cell sizes share a covariance matrix, so a rotation of them changes
nothing; one is chosen that leaves only a few rows that are not zero.

A row holds 1 + k numbers: the subject's first cell mean, then every cell mean's difference from
it. Differences keep their digits when subjects vary far more than raters do.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from agreeglmm.core.errors import DataError
from agreeglmm.core.limits import MAX_CELLS
from agreeglmm.core.types import Array
from agreeglmm.data.design import Design


@dataclass(frozen=True)
class Reduced:
    """B data sets. The batch is the last axis, so that sums over raters run on long vectors."""

    rows: Array  # (1 + k, R, B)
    within: Array  # (k, w, B) deviations projected on the covariates that vary within cells
    leftover: Array  # (k, B) sum of squares of the rest of the deviations

    def take(self, index: Array) -> "Reduced":
        return Reduced(self.rows[..., index], self.within[..., index], self.leftover[..., index])


class Layout:
    """The part of the reduction that depends on the design alone.

    Of the R rows, the first D have fixed effects and account for all subjects.
    """

    def __init__(self, design: Design) -> None:
        study = self.study = design.study
        k, p = study.n_raters, design.n_columns
        pattern, patterns = _patterns(study.sizes)
        self._pattern_seen = patterns > 0
        self._pattern = pattern
        means = study.cell_means(design.covariates)
        self._set_up_within(design.covariates, means)
        covariates = self._as_rows(means)
        covariates[np.abs(covariates) < 1e-12] = 0  # rounding in the mean of equal values

        members = np.bincount(pattern)
        rank = 1 + (1 + k) * (p - k)
        pooled = members > rank + k + 4
        self._single = np.flatnonzero(~pooled[pattern])
        if (len(self._single) + rank * pooled.sum()) * k * p > MAX_CELLS:
            raise DataError(
                f"{len(self._single):,} subjects with different patterns of readings, {k} raters "
                f"and {p} fixed effects need more than {MAX_CELLS:,} numbers, which is the limit."
            )
        order = np.argsort(pattern.astype(np.min_scalar_type(len(members))), kind="stable")
        ends = np.cumsum(members)
        self._pools: list[tuple[Array, Array]] = []
        ones, blocks = [np.ones(len(self._single))], [covariates[self._single]]
        kinds, counts = [pattern[self._single]], [np.ones(len(self._single))]
        for g in np.flatnonzero(pooled):
            subjects = order[ends[g] - members[g] : ends[g]]
            columns = covariates[subjects].reshape(len(subjects), -1)
            basis = _basis(np.column_stack([np.ones(len(subjects)), columns]))
            self._pools.append((subjects, basis))
            ones.append(basis.sum(axis=0))
            blocks.append(np.tensordot(basis.T, covariates[subjects], 1))
            kinds.append(np.full(basis.shape[1], g))
            counts.append(members[g] * np.eye(1, basis.shape[1])[0])
        kind = np.concatenate(kinds)

        indicators = np.eye(k)
        indicators[:, 0] = 1
        raters = _differences(np.broadcast_to(indicators, (len(kind), k, k)), patterns[kind] > 0)
        x = np.dstack([raters * np.concatenate(ones)[:, None, None], np.concatenate(blocks)])
        self.x = np.ascontiguousarray(x.transpose(2, 1, 0))  # (p, 1 + k, D)
        self.counts = np.concatenate(counts)  # (D,) subjects that each row stands for
        sizes = patterns[np.concatenate([kind, np.repeat(np.flatnonzero(pooled), 1 + k)])].T
        self.seen = sizes > 0  # (k, R)
        self.inverse_sizes = self.seen / np.maximum(sizes, 1)  # (k, R)
        self.within_df = members @ np.maximum(patterns - 1, 0)  # (k,)
        self.log_sizes = float(members @ np.log(np.maximum(patterns, 1)).sum(axis=1))

    def reduce(self, y: Array) -> Reduced:
        """Reduce (N, B) readings."""
        study = self.study
        k, size = study.n_raters, y.shape[1]
        means = study.cell_means(y)
        deviations = y - np.repeat(means.reshape(-1, size), study.sizes.ravel(), axis=0)
        within = np.zeros((k, self.within_x.shape[1], size))
        for j, (readings, basis) in enumerate(self._within_bases):
            within[j, : basis.shape[1]] = projection = basis.T @ deviations[readings]
            deviations[readings] -= basis @ projection
        squares = study.cell_means(np.square(deviations, out=deviations))
        leftover = np.einsum("nk,nkb->kb", study.sizes, squares)

        rows = self._as_rows(means)
        fitted, rest = [rows[self._single]], []
        for subjects, basis in self._pools:
            block = rows[subjects]
            fitted.append(np.tensordot(basis.T, block, 1))
            block -= np.tensordot(basis, fitted[-1], 1)
            triangle = np.asarray(np.linalg.qr(block.transpose(2, 0, 1), mode="r"))
            rest.append(triangle.transpose(1, 2, 0))
        stacked = np.concatenate(fitted + rest).transpose(1, 0, 2)
        return Reduced(np.ascontiguousarray(stacked), within, leftover)

    def _as_rows(self, means: Array) -> Array:
        if not means.shape[2]:
            return np.empty((len(means), 1 + means.shape[1], 0))
        return _differences(means, self._pattern_seen[self._pattern])

    def _set_up_within(self, covariates: Array, means: Array) -> None:
        study = self.study
        k, q = study.n_raters, covariates.shape[1]
        self._within_bases: list[tuple[Array, Array]] = []
        self.within_x = np.zeros((k, 0, k + q))  # (k, w, p)
        if not q:
            return
        deviations = covariates - means.reshape(-1, q)[study.cell]
        deviations[np.abs(deviations) < 1e-12] = 0
        if not deviations.any():
            return
        self.within_x = np.zeros((k, q, k + q))
        for j in range(k):
            readings = np.flatnonzero(study.rater == j)
            basis = _basis(deviations[readings])
            self._within_bases.append((readings, basis))
            self.within_x[j, : basis.shape[1], k:] = basis.T @ deviations[readings]


def _patterns(sizes: Array) -> tuple[Array, Array]:
    """Number the distinct rows of (n, k) cell sizes. Returns (n,) numbers and the (G, k) rows."""
    key = np.zeros(len(sizes), dtype=np.int64)
    for column in sizes.T:
        if key.max() > 2**31:
            key = pd.factorize(key)[0]
        key = key * (column.max() + 1) + column
    pattern, distinct = pd.factorize(key, sort=True)
    example = np.empty(len(distinct), dtype=np.intp)
    example[pattern] = np.arange(len(sizes))
    return pattern, sizes[example]


def _differences(means: Array, seen: Array) -> Array:
    """From (n, k, c) cell means to (n, 1 + k, c) rows."""
    n, k, c = means.shape
    rows = np.empty((n, 1 + k, c))
    rows[:, 0] = means[np.arange(n), seen.argmax(axis=1)]
    np.subtract(means, rows[:, :1], out=rows[:, 1:])
    rows[:, 1:] *= seen[:, :, None]
    return rows


def _basis(columns: Array) -> Array:
    """Orthonormal columns that span the given ones."""
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, values > 1e-13 * values[0]]
