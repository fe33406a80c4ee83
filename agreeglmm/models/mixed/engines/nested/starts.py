"""Starting values, from least squares on the link scale."""

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.engines.nested.layout import Reducer
from agreeglmm.models.mixed.engines.nested.problem import Problem
from agreeglmm.models.mixed.engines.nested.variances import Variances


def first_guesses(problem: Problem, reducer: Reducer, y: Array) -> tuple[Problem, Array]:
    """The problem in coordinates that suit (N,) readings, and (B, P) starts."""
    found: list[tuple[Problem, Array]] = []
    guesses = problem.family.first_readings(y, reducer.layout.subject[reducer.unit])
    for readings, shape in guesses:
        found.append(_moment_starts(found[0][0] if found else problem, reducer, readings, shape))
    return found[0][0], np.vstack([starts[: 4 - len(guesses)] for _, starts in found])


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

    means, repeats = block.sums.mean, len(y) - used.sum()
    with np.errstate(all="ignore"):
        if not repeats:
            means = family.link.inverse(
                x @ beta + layout.offset + layout.to_units(subjects * filled)
            )
        dispersion = np.nan_to_num(family.first_dispersion(y, means[reducer.unit, 0]), nan=1)
    dispersion *= len(y) / (repeats or len(y))
    dispersion = float(np.clip(dispersion, 1e-10, 3)) * family.dispersed
    variances = np.array([between, within / 2 * problem.free[1], dispersion, *shape])
    problem = problem.centred_on(block, family.guess(block.sums), Variances.of(variances[:, None]))
    splits = np.tile(variances, (3, 1))
    splits[:, :3] *= [[1, 1, 1], [2, 0.02, 2], [0.1, 3, 0.2]]
    return problem, np.hstack([np.tile(beta.T, (len(splits), 1)), splits[:, problem.free]])
