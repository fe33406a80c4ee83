"""Each family with occasions beside glmmTMB, the cost of censoring, and large studies.

Our times are those of the default fit and `.agreement()`, with its checks and every measure. The
peers only fit, and skip their standard errors. Times are CPU seconds.
"""

import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median

import numpy as np
import pandas as pd

import agreeglmm as ag
from benchmarks.harness import COLUMNS, compare, cpu_seconds, run_r
from validation.coverage.parts import KINDS, Kind, normal

EVERY = {"Gaussian": Kind(normal, 0, 1)} | KINDS
del EVERY["binary, close"]
STUDIES = 7


def analyse(data, **keywords):
    fit = ag.fit(data, **COLUMNS, occasion="visit", **keywords)
    assert fit.converged
    fit.agreement()


def beside_r(name):
    """Medians over studies of 30 subjects, 2 raters and 4 occasions."""
    kind = EVERY[name]
    studies = [kind.table("occasions", 30, seed).assign(study=seed) for seed in range(STUDIES)]
    peer = run_r("occasions.R", pd.concat(studies), name, kind.keywords.get("trials", 1))
    for data, loglik in zip(studies, peer["loglik"], strict=True):
        laplace = ag.fit(data, **COLUMNS, occasion="visit", quadrature=1, **kind.keywords)
        assert laplace.loglik > loglik - 0.02, "R found a higher maximum"
        assert laplace.loglik < loglik + 0.5, "they fit different models"
    ours = median(cpu_seconds(partial(analyse, data, **kind.keywords)) for data in studies)
    compare(name, ours, "clmm" if name == "ordinal" else "glmmTMB", median(peer["seconds"]), 1)


def censoring():
    """24 profiles of 10 samples, whose last ones fall below the limit."""
    times, plain, censored = np.array([0.5, 1, 2, 3, 4, 6, 8, 12, 18, 24]), [], []
    for seed in range(STUDIES):
        data = EVERY["Gaussian"].table("occasions", 24, seed, (2, len(times)))
        hours = times[data.visit]
        data["y"] = (np.exp(-0.15 * hours) - np.exp(-1.5 * hours)) * np.exp(0.4 * data.y)
        call = partial(analyse, data, transform="log")
        plain.append(cpu_seconds(call))
        censored.append(cpu_seconds(partial(call, lloq=data.y.quantile(0.1))))
    ratios = np.divide(censored, plain)
    print(
        f"24 x 2 x 10, a tenth censored: {median(censored):.2g} s, {median(ratios):.1f} times as "
        f"long as with none, and at most {ratios.max():.1f} (limit 10)",
        flush=True,
    )


def large(name):
    """In a process of its own, for the sake of the peak."""
    warnings.simplefilter("ignore", ag.AgreementWarning)
    kind = EVERY[name]
    _, few, many = (
        cpu_seconds(partial(analyse, kind.table("occasions", subjects, 1), **kind.keywords), 1)
        for subjects in (30, 2000, 20_000)
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(
        f"{name}, 20,000 subjects: {many:.2g} s, {many / few:.1f} times as long as a tenth of them "
        f"(limit 13), {peak:.2f} GB (limit 2)",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ag.AgreementWarning)
    names = sys.argv[1:] or list(EVERY)
    for name in names:
        censoring() if name == "censored" else beside_r(name)
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        list(pool.map(large, names))
