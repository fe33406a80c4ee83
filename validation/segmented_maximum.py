"""Does the segmented fit find the highest maximum? `python -m validation.segmented_maximum`.

Each fit is compared with a dense profile over the changepoint's range, whose starts owe nothing
to the fit's. The value at the profile's best point is recomputed by independent code.
"""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import agreeglmm as ag
from agreeglmm.models.segmented.likelihood import CHANGEPOINT, SHARE
from agreeglmm.models.segmented.search import climb
from validation.coverage import COLUMNS
from validation.segmented_truth import DIGOXIN, Truth, fitted_truth

PATH = Path(__file__).parent / "results" / "segmented_maximum.csv"
SIZES = (30, 50, 134, 30, 50)


def case(seed: int) -> tuple[Truth, int, bool]:
    """A truth, a number of subjects, and whether to fit equal variances. Even seeds do not bend."""
    rng = np.random.default_rng([seed, 1])
    variance = rng.choice([0.01, 0.0875, 0.3]) ** 2
    truth = replace(
        DIGOXIN,
        slope=rng.uniform(0.4, 1.3),
        slope_change=seed % 2 * rng.choice([-0.35, 0.15, 0.48]),
        changepoint=rng.uniform(-1, 1.3),
        var_first=variance,
        var_second=variance,
    )
    return truth, SIZES[seed % 5], seed % 14 > 1


def dense_maximum(fit: ag.Fit, points: int) -> float:
    """The highest point of a profile at `points` changepoints and at every reference reading."""
    model = fit._model
    problem, first = model.problem, model.problem.pairs.first[0]
    low, high = problem.lower[0, CHANGEPOINT], problem.upper[0, CHANGEPOINT]
    grid = np.concatenate([np.linspace(low, high, points), first[(first > low) & (first < high)]])
    starts = []
    for knot in grid:
        u = first - knot
        design = np.column_stack([np.ones_like(u), np.minimum(u, 0), np.maximum(u, 0)])
        line, squares = np.linalg.lstsq(design, problem.pairs.second[0], rcond=None)[:2]
        starts.append([0, 0, *line, np.log(squares[0] / len(u)), knot, 0.5])
    starts = np.array(starts)
    if not model.equal_variances:
        starts = np.vstack([starts] * 2)
        starts[:, SHARE] = np.repeat([0.1, 0.9], len(grid))
    rows = np.zeros(len(starts), dtype=int)
    best = climb(problem, starts, rows, hold=[CHANGEPOINT], tolerance=1e-6).best()
    return fitted_truth(replace(fit, _theta=best.theta[0])).loglik(*model.readings.T)


def shortfalls(seeds, points: int = 150) -> pd.DataFrame:
    rows = []
    for seed in seeds:
        truth, n, equal = case(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ag.AgreementWarning)
            fit = ag.fit_segmented(truth.study(n, seed), **COLUMNS, equal_variances=equal)
        short = dense_maximum(fit, points) - fit.loglik
        rows.append((seed, truth.slope_change != 0, equal, n, fit.converged, short))
    names = ["seed", "changepoint", "equal_variances", "subjects", "converged", "shortfall"]
    return pd.DataFrame(rows, columns=names)


if __name__ == "__main__":
    table = shortfalls(range(200))
    table.to_csv(PATH, index=False, float_format="%.2g")
    print(f"{(table.shortfall <= 1e-4).sum()} of {len(table)} fits are within 1e-4 or higher.")
    print(table[(table.shortfall > 1e-4) | ~table.converged])
