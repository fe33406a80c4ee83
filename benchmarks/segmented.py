"""The segmented model: the changepoint test against R's optim, and growth with the study."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import agreeglmm as ag
from agreeglmm.models.segmented import search
from agreeglmm.models.segmented.likelihood import CHANGEPOINT, SHARE
from benchmarks.harness import COLUMNS, compare, run_r, seconds
from validation.segmented_truth import DIGOXIN

RESAMPLES, IN_R = 500, 25


def changepoint_test() -> None:
    data = ag.datasets.load("digoxin_simulated")
    fit = ag.fit_segmented(data, **COLUMNS)
    ours = seconds(partial(fit.test_changepoint, n_boot=RESAMPLES, seed=1, progress=False), 3)

    # R is handed resamples and the starts that we follow, so it is timed on the refits alone.
    model = fit._model
    null = model.simulate(model.problem.line.classical()[0], np.random.default_rng(1), IN_R)
    problem = model._problem(null)
    starts = problem.starts(search.RESAMPLE_ZONES)
    theta, rows, _ = search.promising(problem, starts, search.RESAMPLE_MARGIN)
    shared = [problem.lower[:, CHANGEPOINT], problem.upper[:, CHANGEPOINT]]
    shared += [problem.pairs.first, problem.pairs.second]
    table = np.column_stack([rows, theta[:, :SHARE], *(column[rows] for column in shared)])
    peer = run_r("segmented.R", pd.DataFrame(table))

    task = f"Changepoint test, {RESAMPLES} resamples of 134 pairs"
    name = f"optim (L-BFGS-B, timed on {IN_R} resamples and scaled)"
    compare(task, ours, name, peer["seconds"] * RESAMPLES / IN_R, target=10)
    gap = 2 * (search.search_resamples(problem).loglik - problem.line.loglik()) - peer["statistics"]
    print(f"  Our statistic minus optim's: from {gap.min():.2g} to {gap.max():.2g}")
    print(f"One fit of 134 pairs: {seconds(partial(ag.fit_segmented, data, **COLUMNS)):.3g} s")
    both = seconds(lambda: ag.fit_segmented(data, **COLUMNS).agreement())
    print(f"That fit with default intervals on agreement: {both:.3g} s")


def growth() -> None:
    for name, truth in {"a": DIGOXIN, "no": replace(DIGOXIN, slope_change=0)}.items():
        times = {}
        for n in 1_000, 10_000, 100_000:
            fit = partial(ag.fit_segmented, truth.study(n, seed=1), **COLUMNS)
            times[n] = seconds(fit, 3 if n < 100_000 else 1)
        listed = "; ".join(f"{n:,} pairs {time:.3g} s" for n, time in times.items())
        power = np.log10(times[100_000] / times[10_000])
        print(f"Fit with {name} changepoint: {listed}; time grows as n^{power:.2f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ag.AgreementWarning)
    changepoint_test()
    growth()
