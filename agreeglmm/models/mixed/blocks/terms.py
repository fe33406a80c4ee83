"""The random terms of a model, and the covariance that they give a subject's readings."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.design import distinct_places

MOST_CORRELATION = 0.9999


@dataclass(frozen=True, eq=False)
class Term:
    """Each group of readings draws d effects, and a reading takes z'effects."""

    group: Array  # (N,) codes from 0
    z: Array  # (N, d)
    full: bool = False  # the effects have any covariance; otherwise they are independent
    serial: bool = False  # within a group they change, with correlation phi ** lag
    crossed: bool = False  # a group holds several subjects; then d is 1 and z is 1

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """The row and column, in the effects' covariance, of each of the term's parameters."""
        d = self.z.shape[1]
        rows, columns = np.tril_indices(d) if self.full else np.diag_indices(d)
        return rows, columns

    @cached_property
    def levels(self) -> int:
        return int(self.group.max()) + 1

    def matrix(self, values: Array) -> Array:
        """From (..., v) parameters to (..., d, d) covariances."""
        (a, b), d = self.entries, self.z.shape[1]
        matrix = np.zeros((*values.shape[:-1], d, d), values.dtype)
        matrix[..., a, b] = matrix[..., b, a] = values
        return matrix

    def changed(self, values: Array, change: Array) -> Array:
        """(..., v) parameters of the effects' image under (..., d, d) `change`."""
        return (change @ self.matrix(values) @ change.swapaxes(-1, -2))[..., *self.entries]

    def products(self, left: Array, right: Array) -> Array:
        """(..., v) coefficients of the parameters in left' covariance right, both (..., d)."""
        a, b = self.entries
        return left[..., a] * right[..., b] + (a != b) * left[..., b] * right[..., a]


@dataclass(frozen=True, eq=False)
class Structure:
    """Parameters are those of the terms in order, crossed ones last, and then phi if any."""

    terms: tuple[Term, ...]
    subject: Array  # (N,) in increasing order
    position: Array | None = None  # (N,) for serial terms; a lag is a difference of two

    @cached_property
    def slices(self) -> list[slice]:
        ends = accumulate((len(term.entries[0]) for term in self.terms), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def local(self) -> list[Term]:
        return [term for term in self.terms if not term.crossed]

    @property
    def crossed(self) -> list[Term]:
        return [term for term in self.terms if term.crossed]

    @property
    def n_linear(self) -> int:
        return self.slices[-1].stop

    @property
    def n_local(self) -> int:
        return self.n_linear - len(self.crossed)

    @property
    def size(self) -> int:
        return self.n_linear + (self.position is not None)

    @cached_property
    def serial(self) -> Array:
        """(n_linear,) marks the parameters of serial terms."""
        return np.concatenate([np.full(len(t.entries[0]), t.serial) for t in self.terms])

    @cached_property
    def diagonal(self) -> Array:
        """(n_linear,) marks the variances among them."""
        return np.concatenate([np.equal(*term.entries) for term in self.terms])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        lower, upper = np.where(self.diagonal, 0, -np.inf), np.full(self.n_linear, np.inf)
        if self.position is None:
            return lower, upper
        # A negative number has no fractional power.
        least = -MOST_CORRELATION if np.all(self.position % 1 == 0) else 1e-8
        return np.r_[lower, least], np.r_[upper, MOST_CORRELATION]

    def basis(self, rows: Array) -> Array:
        """(n_local, n, m, m) what each parameter adds to the covariance of (n, m) readings."""
        parts = []
        for term in self.local:
            group, z = term.group[rows], term.z[rows]
            same = group[:, :, None] == group[:, None, :]
            parts.append(np.moveaxis(term.products(z[:, :, None], z[:, None, :]), -1, 0) * same)
        return np.concatenate(parts)

    def lags(self, rows: Array) -> Array | None:
        if self.position is None:
            return None
        return np.abs(self.position[rows][:, :, None] - self.position[rows][:, None, :])

    def admissible(self, theta: Array) -> Array:
        """The nearest of (B, V) parameters whose every term has a covariance matrix."""
        theta = theta.copy()
        for term, own in zip(self.terms, self.slices, strict=True):
            if term.full:
                root = matrix_root(term.matrix(theta[:, own]))
                theta[:, own] = (root @ root.transpose(0, 2, 1))[:, *term.entries]
        return np.clip(theta, *self.bounds)

    def draw(self, theta: Array, rng: np.random.Generator, size: int, rows: Array) -> Array:
        """(len(rows), size) sums of the local terms. A row that is named twice is read twice."""
        total = np.zeros((len(rows), size))
        for term, own in zip(self.local, self.slices, strict=False):
            z = term.z[rows] @ matrix_root(term.matrix(theta[own]))
            if term.serial:
                effects = self._chains(term, float(theta[-1]), rng, size)[rows]
            elif term.levels == len(term.group):
                z = np.linalg.norm(z, axis=1, keepdims=True)
                effects = rng.standard_normal((len(rows), 1, size))
            else:
                effects = rng.standard_normal((term.levels, z.shape[1], size))[term.group[rows]]
            total += np.einsum("nd,ndb->nb", z, effects)
        return total

    def draw_crossed(self, theta: Array, rng: np.random.Generator, size: int, rows: Array) -> Array:
        total = np.zeros((len(rows), size))
        for term, variance in zip(self.crossed, theta[self.n_local :], strict=False):
            total += (np.sqrt(variance) * rng.standard_normal((term.levels, size)))[
                term.group[rows]
            ]
        return total

    def _chains(self, term: Term, phi: float, rng: np.random.Generator, size: int) -> Array:
        """(N, d, size) standard normal effects, each group's an autoregression over position."""
        assert self.position is not None
        first, link = distinct_places(np.column_stack([term.group, self.position]))
        group, position = term.group[first], self.position[first]
        effects = rng.standard_normal((len(first), term.z.shape[1], size))
        rank = np.arange(len(first)) - np.searchsorted(group, group)
        for step in range(1, rank.max() + 1):
            here = np.flatnonzero(rank == step)
            kept = (phi ** (position[here] - position[here - 1]))[:, None, None]
            effects[here] = kept * effects[here - 1] + np.sqrt(1 - kept**2) * effects[here]
        return effects[link]


def matrix_root(matrix: Array) -> Array:
    """The symmetric roots of (..., d, d) matrices, without their negative eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)
