"""The covariance K of all predictors: small blocks V, plus U diag(variances) U' for crossed terms.

Vectors are (B, N), and a list of blocks holds a (B, n, m, m) array for each stack.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.effects.terms import Structure

_ENTRIES = 200_000  # of a stack, so that it stays in cache


@dataclass(frozen=True, eq=False)
class Stack:
    """n blocks of up to m readings. A shorter one repeats its first, which is not `real`."""

    rows: Array  # (n, m)
    real: Array
    basis: Array  # (V, n, m, m)
    lags: Array | None
    links: csr_array | None  # (n m m, q q) marks the crossed effects that an entry joins

    def gather(self, x: Array) -> Array:
        return x[:, self.rows] * self.real


class Geometry:
    def __init__(self, structure: Structure) -> None:
        self.structure, size = structure, len(structure.block)
        levels = [term.levels for term in structure.crossed]
        self.q, self.owner = sum(levels), np.repeat(np.eye(len(levels)), levels, axis=0)
        starts = np.cumsum([0, *levels])
        columns = [term.group + at for term, at in zip(structure.crossed, starts, strict=False)]
        self._columns = np.array(columns, dtype=int).reshape(-1, size).T
        self.u = _marks(self._columns, np.ones(size), self.q)

        sizes = np.bincount(structure.block)
        # Blocks of like size are padded to one, and all are if that costs little.
        kind = np.ceil(np.log(sizes) / np.log(1.3)) * (len(sizes) * sizes.max() ** 2 > 30_000)
        self.stacks = []
        for own in (np.flatnonzero(kind == each) for each in np.unique(kind)):
            pieces = min(-(-len(own) * sizes[own].max() ** 2 // _ENTRIES), len(own))
            self.stacks += [self._stack(sizes, some) for some in np.array_split(own, pieces)]
        rows = np.concatenate([np.where(s.real, s.rows, size).ravel() for s in self.stacks])
        self._place = np.argsort(rows, kind="stable")[:size]
        self.cost = max(sum(s.rows.size * s.rows.shape[1] for s in self.stacks), self.q**2)

    def _stack(self, sizes: Array, blocks: Array) -> Stack:
        rank = np.arange(sizes[blocks].max())
        real = rank < sizes[blocks, None]
        rows, links = (np.cumsum(sizes) - sizes)[blocks, None] + rank * real, None
        both = real[:, :, None] & real[:, None]
        if self.q:
            own = self._columns[rows]
            pairs = own[:, :, None, :, None] * self.q + own[:, None, :, None, :]
            links = _marks(pairs.reshape(both.size, -1), both.ravel(), self.q**2)
        return Stack(
            rows, real, self.structure.basis(rows) * both, self.structure.lags(rows), links
        )

    def scatter(self, parts: list[Array]) -> Array:
        """From each stack's (B, n, m)."""
        return np.hstack([part.reshape(len(part), -1) for part in parts]).take(self._place, 1)

    def times(self, blocks: list[Array], x: Array) -> Array:
        both = zip(self.stacks, blocks, strict=True)
        return self.scatter([(own @ stack.gather(x)[..., None])[..., 0] for stack, own in both])

    def cross(self, blocks: list[Array]) -> Array:
        """(B, q, q) U' blocks U."""
        both = zip(self.stacks, blocks, strict=True)
        parts = [own.reshape(len(own), -1) @ stack.links for stack, own in both]
        return np.sum(parts, axis=0).reshape(-1, self.q, self.q)

    def spread(self, matrix: Array) -> list[Array]:
        """The blocks of U matrix U'."""
        flat = matrix.reshape(len(matrix), -1).T
        return [(s.links @ flat).T.reshape(-1, *s.basis.shape[1:]) for s in self.stacks]

    @cached_property
    def axes(self) -> list[Array]:
        """(n, m, d) for each stack, which span its predictors. The widest come first."""
        structure, found = self.structure, []
        even = np.r_[structure.diagonal, [0.5] * (structure.position is not None)]
        shared = self.spread(0.3 * np.eye(self.q)[None]) if self.q else [0] * len(self.stacks)
        for blocks, more in zip(Prior(self, even[None]).blocks, shared, strict=True):
            values, vectors = np.linalg.eigh((blocks + more)[0])
            found.append(vectors[..., ::-1][..., : np.count_nonzero(values > 1e-9, axis=1).max()])
        return found


class Prior:
    """K at (B, V) parameters."""

    def __init__(self, geometry: Geometry, theta: Array) -> None:
        self.geometry, self.theta, structure = geometry, theta, geometry.structure
        self.blocks = [structure.covariance(s.basis, s.lags, theta) for s in geometry.stacks]
        self.crossed = theta[:, structure.n_local : structure.n_linear] @ geometry.owner.T  # (B, q)

    def times(self, x: Array) -> Array:
        found, u = self.geometry.times(self.blocks, x), self.geometry.u
        return found + (u @ (x @ u * self.crossed).T).T if self.geometry.q else found


def _marks(columns: Array, values: Array, width: int) -> csr_array:
    """Row i holds values[i] in each of columns[i]."""
    size, each = columns.shape
    entries = np.repeat(values * 1.0, each), columns.ravel(), each * np.arange(size + 1)
    return csr_array(entries, shape=(size, width))
