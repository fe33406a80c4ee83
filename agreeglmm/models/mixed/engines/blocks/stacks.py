"""Covariance blocks of one size, with the sums of the data that the likelihood needs.

A unit is s contrasts of one subject's readings, independent of all others but for the crossed
effects. D holds its (s, r) columns: indicators of crossed effects, then the fixed effects' own.
Matrices W are (B, ..., g, s, s), one for each of g blocks.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from agreeglmm.core.types import Array

Sums: TypeAlias = tuple[Array, ...]  # of B data sets, along the first axis of each
Columns: TypeAlias = Callable[[Array], Array]  # from (n, m) readings to their (n, m, r) columns
Blocks: TypeAlias = Callable[[], tuple[Array, Array | None]]  # (V, g, s, s) basis, (g, s, s) lags


@dataclass(frozen=True)
class Piece:
    """The units of n subjects with m readings each."""

    rows: Array  # (n, m)
    contrasts: Array | None  # (sets, s, m); None takes the readings as they are
    block: Array  # (units,) in increasing order

    def units(self, values: Array) -> Array:
        """From (n, m, c) to (units, s, c)."""
        if self.contrasts is None:
            return values
        turned = self.contrasts.reshape(-1, self.rows.shape[1]) @ values
        return turned.reshape(len(self.block), -1, values.shape[2])

    def readings(self, units: Array) -> Array:
        """The transpose of `units`."""
        if self.contrasts is None:
            return units
        flat = self.contrasts.reshape(-1, self.rows.shape[1])
        return flat.T @ units.reshape(len(self.rows), len(flat), -1)

    def runs(self) -> Iterator[tuple[int, slice]]:
        blocks, starts = np.unique(self.block, return_index=True)
        return zip(blocks, map(slice, starts, [*starts[1:], None]), strict=True)


class Stack(ABC):
    pieces: list[Piece]
    blocks: Blocks
    counts: Array  # (g,) units with each block
    size: int  # s

    @abstractmethod
    def reduce(self, y: Array) -> Sums:
        """From (N, B) readings."""

    @abstractmethod
    def cross(self, w: Array) -> Array:
        """(B, ..., r, r) sums of D'WD."""

    @abstractmethod
    def with_readings(self, w: Array, sums: Sums) -> Array:
        """(B, r) sums of D'Wy."""

    @abstractmethod
    def spread(self, matrix: Array) -> Array:
        """(B, g, s, s) sums of D matrix D'."""

    @abstractmethod
    def squares(self, effects: Array, sums: Sums) -> Array:
        """(B, g, s, s) sums of e e', for e = y - D effects."""


class Pooled(Stack):
    """Many units share few blocks, so only sums of products are kept."""

    def __init__(
        self, pieces: list[Piece], blocks: Blocks, columns: Columns, width: int, keep: bool
    ) -> None:
        self.pieces, self.blocks, self._columns, self._width = pieces, blocks, columns, width
        _, g, s, _ = blocks()[0].shape
        self.size, self._shape = s, (g, s, s)
        self.counts = sum((np.bincount(p.block, minlength=g) for p in pieces), np.zeros(g))
        self._kept = [self._design(piece) for piece in pieces] if keep else None
        gram = np.zeros((g, s * width, s * width))
        for piece, design in zip(pieces, self._designs(), strict=True):
            for block, own in piece.runs():
                gram[block] += design[own].T @ design[own]
        self._gram = gram.reshape(g, s, width, s, width).swapaxes(2, 3).reshape(g * s * s, -1)

    def _design(self, piece: Piece) -> Array:
        return piece.units(self._columns(piece.rows)).reshape(len(piece.block), -1)

    def _designs(self) -> Iterator[Array]:
        return iter(self._kept or map(self._design, self.pieces))

    def reduce(self, y: Array) -> Sums:
        (g, s, _), size = self._shape, y.shape[1]
        products, squares = np.zeros((g, s * self._width, s * size)), np.zeros((size, g, s, s))
        for piece, design in zip(self.pieces, self._designs(), strict=True):
            units = piece.units(y[piece.rows])
            for block, own in piece.runs():
                products[block] += design[own].T @ units[own].reshape(-1, s * size)
                squares[:, block] += np.einsum("uib,ujb->bij", units[own], units[own])
        products = products.reshape(g, s, self._width, s, size).transpose(4, 0, 1, 3, 2)
        return products.reshape(size, -1, self._width), squares

    def cross(self, w: Array) -> Array:
        flat = w.reshape(-1, len(self._gram)) @ self._gram
        return flat.reshape(*w.shape[:-3], self._width, self._width)

    def with_readings(self, w: Array, sums: Sums) -> Array:
        return np.einsum("be,ber->br", w.reshape(len(w), -1), sums[0])

    def spread(self, matrix: Array) -> Array:
        return (matrix.reshape(len(matrix), -1) @ self._gram.T).reshape(-1, *self._shape)

    def squares(self, effects: Array, sums: Sums) -> Array:
        mixed = np.einsum("ber,br->be", sums[0], effects).reshape(-1, *self._shape)
        fitted = self.spread(effects[:, :, None] * effects[:, None, :])
        return sums[1] - mixed - mixed.swapaxes(2, 3) + fitted


class Loose(Stack):
    """Each unit is a block of its own, as when every subject has its own times."""

    def __init__(self, piece: Piece, blocks: Blocks, columns: Columns) -> None:
        self.pieces, self.blocks, self.counts = [piece], blocks, np.ones(len(piece.block))
        self._design = piece.units(columns(piece.rows))
        self.size = self._design.shape[1]
        self._flat = self._design.reshape(-1, self._design.shape[2])

    def reduce(self, y: Array) -> Sums:
        return (np.moveaxis(self.pieces[0].units(y[self.pieces[0].rows]), 2, 0).copy(),)

    def cross(self, w: Array) -> Array:
        return self._flat.T @ product(w, self._design).reshape(*w.shape[:-3], *self._flat.shape)

    def with_readings(self, w: Array, sums: Sums) -> Array:
        solved = np.einsum("bgij,bgj->bgi", w, sums[0])
        return solved.reshape(len(w), -1) @ self._flat

    def spread(self, matrix: Array) -> Array:
        left = (self._flat @ matrix).reshape(len(matrix), *self._design.shape)
        return left @ self._design.swapaxes(1, 2)

    def squares(self, effects: Array, sums: Sums) -> Array:
        errors = sums[0] - (effects @ self._flat.T).reshape(sums[0].shape)
        return errors[..., :, None] * errors[..., None, :]


def product(left: Array, right: Array) -> Array:
    """A matrix product, which for single numbers is far quicker elementwise."""
    return left * right if left.shape[-1] == 1 else left @ right
