"""The random terms of a model, and the covariance that they give a subject's readings."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from agreeglmm.core.types import Array

MOST_CORRELATION = 0.9999


@dataclass(frozen=True, eq=False)
class Term:
    """Each group of readings draws d effects, and a reading takes z'effects."""

    group: Array  # (N,) codes from 0
    z: Array  # (N, d), or a row for each `kind` of reading
    full: bool = False  # the effects have any covariance; otherwise they are independent
    serial: bool = False  # within a group they change, with correlation phi ** lag
    crossed: bool = False  # a group holds several subjects; then d is 1 and z is 1
    kind: Array | None = None  # (N,)

    def loadings(self, rows: Array | slice) -> Array:
        return self.z[rows if self.kind is None else self.kind[rows]]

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
    block: Array  # (N,) rising codes of subjects, or of clusters; only crossed terms span two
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
            group, z = term.group[rows], term.loadings(rows)
            same = group[:, :, None] == group[:, None, :]
            parts.append(np.moveaxis(term.products(z[:, :, None], z[:, None, :]), -1, 0) * same)
        return np.concatenate(parts)

    def lags(self, rows: Array) -> Array | None:
        if self.position is None:
            return None
        return np.abs(self.position[rows][:, :, None] - self.position[rows][:, None, :])

    def covariance(self, basis: Array, lags: Array | None, theta: Array) -> Array:
        """(B, n, m, m) blocks of the local terms, at (B, V) parameters."""
        local = theta[:, : self.n_local]
        if lags is None:
            return (local @ basis.reshape(len(basis), -1)).reshape(-1, *basis.shape[1:])
        serial = self.serial[: len(basis)]
        chained = np.tensordot(local * serial, basis, 1) * _powers(theta[:, -1], lags)
        return np.tensordot(local * ~serial, basis, 1) + chained

    def slopes(self, basis: Array, lags: Array | None, theta: Array) -> Array:
        """(B or 1, v, n, m, m) their derivatives in the local parameters and phi."""
        if lags is None:
            return basis[None]
        serial, phi = self.serial[: len(basis)], theta[:, -1]
        linear = basis * np.where(serial[:, None, None, None], _powers(phi, lags)[:, None], 1)
        turning = np.tensordot(theta[:, : len(basis)] * serial, basis, 1) * lags
        turning *= _powers(phi, np.where(lags > 0, lags - 1, 0))
        return np.concatenate([linear, turning[:, None]], axis=1)

    def admissible(self, theta: Array) -> Array:
        """The nearest of (B, V) parameters whose every term has a covariance matrix."""
        theta = theta.copy()
        for term, own in zip(self.terms, self.slices, strict=True):
            if term.full:
                root = matrix_root(term.matrix(theta[:, own]))
                theta[:, own] = (root @ root.transpose(0, 2, 1))[:, *term.entries]
        return np.clip(theta, *self.bounds)


def matrix_root(matrix: Array) -> Array:
    """The symmetric roots of (..., d, d) matrices, without their negative eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)


def _powers(phi: Array, lags: Array) -> Array:
    """(B, g, s, s). Powers are slow, and there are few different lags."""
    distinct, which = np.unique(lags, return_inverse=True)
    return (phi[:, None] ** distinct)[:, which.reshape(lags.shape)]
