"""Tied replicates, which can make the exact likelihood infinite.

Where the error variance vanishes at a true value of zero, readings that repeat exactly are
infinitely likely there. Ties come from rounding, so the cure is to give back what rounding hid.
"""

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.measurement_error.cells import Cells
from agreeglmm.models.measurement_error.integrated import near_zero
from agreeglmm.models.measurement_error.linearized import Linearized
from agreeglmm.models.measurement_error.structure import Structure


def singular(structure: Structure, cells: Cells, theta: Array) -> bool:
    """Whether the integral over a subject's true value diverges at zero, or all but does."""
    with np.errstate(all="ignore"):
        guess, unit = Linearized(structure, cells, theta[None]).true_values()
        tiny = np.abs(cells.magnitude).max() * np.array([1e-12, 1e-11])
        falls = [np.diff(structure.log_error(j, tiny, theta) + 0 * tiny) for j in (0, 1)]
        # The SD falls like |b| to these powers. Any replicates that differ rule such an SD out.
        powers = np.array(falls) / (2 * np.log(10))
        held = (cells.differ[:, 0] & (powers > 0.1)).any(axis=0)
        diverges = ~held & ((powers * cells.df[:, 0]).sum(axis=0) > 0.8)
        return bool(np.any(diverges & near_zero(structure, guess, unit)))


def untie(cells: Cells) -> Cells:
    """Give tied cells the variance of a rounding error."""
    with np.errstate(all="ignore"):
        # One reading that is a step from the others leaves step^2 (n - 1) / n.
        steps = np.where(cells.differ, cells.squares * cells.sizes / cells.df, np.inf)
    hidden = cells.df * steps.min(axis=2, keepdims=True) / 12
    squares = np.where(cells.differ, cells.squares, hidden)
    return Cells(cells.sizes, cells.means, squares)
