"""What the likelihood needs of the readings: each cell's size, mean and sum of squares."""

from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study

# Differences this small, relative to the readings, are rounding.
ROUNDING = 1e-13


@dataclass(frozen=True)
class Cells:
    """B data sets of n subjects. The first axis is the method, with the reference first."""

    sizes: Array  # (2, 1, n)
    means: Array  # (2, B, n)
    squares: Array  # (2, B, n), about the cell's mean

    @classmethod
    def of(cls, study: Study, y: Array) -> "Cells":
        """From (N, B) readings."""
        means = study.cell_means(y)
        deviations = y - means.reshape(-1, y.shape[1])[study.cell]
        squares = study.cell_means(deviations**2) * study.sizes[:, :, None]
        means, squares = (np.ascontiguousarray(a.transpose(1, 2, 0)) for a in (means, squares))
        _fill_reference(means, study.sizes)
        return cls(np.ascontiguousarray(study.sizes.T[:, None, :], dtype=float), means, squares)

    @property
    def magnitude(self) -> Array:
        """(B, n) stand-ins for the true values: the reference method's means."""
        return self.means[0]

    @property
    def df(self) -> Array:
        """(2, 1, n) degrees of freedom of the sums of squares."""
        return np.maximum(self.sizes - 1, 0)

    @property
    def differ(self) -> Array:
        """(2, B, n) whether a cell's replicates differ."""
        return np.sqrt(self.squares) > ROUNDING * np.abs(self.means)

    def take(self, sets: Array | slice) -> "Cells":
        return Cells(self.sizes, self.means[:, sets], self.squares[:, sets])

    def subjects(self, index: Array | slice) -> "Cells":
        return Cells(self.sizes[..., index], self.means[..., index], self.squares[..., index])


def _fill_reference(means: Array, sizes: Array) -> None:
    """Give a subject that the reference missed the magnitude that matches its rank."""
    missed, both = sizes[:, 0] == 0, sizes.all(axis=1)
    if not missed.any():
        return
    for first, second in zip(*means, strict=True):
        x, y = first[both], second[both]
        sign = 1 if (x - x.mean()) @ (y - y.mean()) >= 0 else -1
        first[missed] = np.interp(sign * second[missed], np.sort(sign * y), np.sort(x))
