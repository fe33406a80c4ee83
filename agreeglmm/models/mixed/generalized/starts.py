"""Starting values, from least squares on the link scale."""

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.generalized.layout import Reducer
from agreeglmm.models.mixed.generalized.ordinal import Ordinal
from agreeglmm.models.mixed.generalized.problem import Problem
from agreeglmm.models.mixed.generalized.variances import Variances


def first_guesses(problem: Problem, reducer: Reducer, y: Array) -> tuple[Problem, Array]:
    """The problem in coordinates that suit (N,) readings, and (B, P) starts."""
    family = problem.family
    if not family.inflated:
        gaps = family.first_gaps if isinstance(family, Ordinal) else np.zeros(0)
        return _moment_starts(problem, reducer, y, gaps)
    # Either the zeros are small counts, or they say nothing about their subjects.
    subject, zeros = reducer.layout.subject[reducer.unit], np.mean(y == 0)
    means = np.bincount(subject, y) / np.maximum(np.bincount(subject, y > 0), 1)
    filled = np.where(y > 0, y, np.where(means > 0, means, np.median(y[y > 0]))[subject])
    odds = np.array([zeros / (1 - zeros)])
    problem, starts = _moment_starts(problem, reducer, filled, odds)
    return problem, np.vstack([starts[:2], _moment_starts(problem, reducer, y, odds / 20)[1][:2]])


def _moment_starts(
    problem: Problem, reducer: Reducer, y: Array, shape: Array
) -> tuple[Problem, Array]:
    """Least squares on the link scale, and several splits of the variance that it leaves."""
    family, layout, block = problem.family, reducer.layout, reducer.whole(y[:, None])
    used = layout.size > 0
    working = (family.guess(block.sums) - layout.offset) * used
    x = layout.x * used
    beta = np.linalg.lstsq(x.T @ x, x.T @ working, rcond=None)[0]
    if family.link.power and np.any((layout.x @ beta + layout.offset)[used] <= 0):
        beta = np.eye(len(beta))[:, :1] * working[used].max()
    count = layout.to_cells(used * 1.0)
    filled = count > 0
    cells = layout.to_cells(working - x @ beta) / np.maximum(count, 1)
    subjects = cells.sum(axis=0) / filled.sum(axis=0)
    least = 1e-12 * np.mean(working[used] ** 2) if family.link.power else 1e-12
    between = max(np.var(subjects), least)
    within = np.sum(((cells - subjects) * filled) ** 2) / max(filled.sum() - len(subjects), 1)
    within = max(within, least)

    means = block.sums.mean[reducer.unit, 0]
    repeats = len(y) - used.sum()
    if not family.dispersed:
        dispersion = 0.0
    elif repeats:
        dispersion = (
            np.sum((y - means) ** 2) / np.sum(means**2)
            if family.discrete
            else np.mean((y / means - 1) ** 2)
        )
        dispersion *= len(y) / repeats
    else:
        fitted = x @ beta + layout.offset + layout.to_units(subjects * filled)
        with np.errstate(all="ignore"):
            ratio = block.sums.mean / family.link.inverse(fitted)
            dispersion = np.nan_to_num(np.mean(np.log(np.abs(ratio[used])) ** 2), nan=1)
    dispersion = float(np.clip(dispersion, 1e-10, 3)) * family.dispersed
    variances = np.array([between, within / 2 * problem.free[1], dispersion, *shape])
    problem = problem.centred_on(block, family.guess(block.sums), Variances.of(variances[:, None]))
    splits = np.tile(variances, (3, 1))
    splits[:, :3] *= [[1, 1, 1], [2, 0.02, 2], [0.1, 3, 0.2]]
    return problem, np.hstack([np.tile(beta.T, (len(splits), 1)), splits[:, problem.free]])
