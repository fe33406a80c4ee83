"""Occasions, time and random raters beside R and glmm: `python -m benchmarks.designs OX.csv`.

The file is the data set `ox` of the R package MethComp, as subject, method, replicate and y.
"""

import sys
import warnings
from functools import partial

import glmm
import numpy as np
import pandas as pd

import agreeglmm as ag
from benchmarks.gaussian import check
from benchmarks.harness import COLUMNS, compare, peak_gigabytes, run_r, seconds
from validation.coverage.designs import POPULATIONS

OWN_TIMES = "lines, each subject at its own times"
FORMULAS = [
    "y ~ method + (1 | subject/method) + (1 | subject:visit)",
    "y ~ method + (1 | subject/visit) + (1 | subject:method)",
    "y ~ method + (1 | subject) + (1 | subject:method) + (1 | subject:visit)",
]
LARGE = (
    "linked, own residuals, 10% missing",
    "AR(1)",
    "lines, no bias, 10% missing",
    OWN_TIMES,
    "unstructured, linked",
    "six days, half together",
    "four random raters, unlike, 10% missing",
)


def bootstrap(ox: pd.DataFrame, variances: str) -> None:
    fit = ag.fit(ox, **COLUMNS, occasion="replicate", variances=variances)
    ours = seconds(lambda: fit.agreement(interval="bootstrap", n_boot=1000, seed=1), 9)
    task, drawn = (
        f"1,000 resamples, variances={variances!r}",
        [fit.simulate(seed=s).y for s in range(100)],
    )
    peers = run_r(
        "designs.R", ox.assign(**{f"y{i}": y for i, y in enumerate(drawn[:50], 1)}), variances, 50
    )
    check(fit.loglik, *(peer["loglik"] for peer in peers.values()))
    for name, peer in peers.items():
        compare(task, ours, f"a loop over {name}", 1000 * peer["seconds"], 100)
    if variances == "common":  # glmm has one residual variance
        groups = ox[["subject", "replicate"]].astype(str).astype("category")
        data = ox[["y", "method"]].assign(subject=groups.subject, visit=groups.replicate)
        tables, loops = [data.assign(y=y) for y in drawn], []
        for formula in FORMULAS:
            check(fit.loglik, glmm.fit(data, formula, satterthwaite=False).loglik)
            loops.append(
                seconds(lambda f=formula: [glmm.fit(t, f, satterthwaite=False) for t in tables], 1)
            )
        compare(task, ours, "a loop over glmm.fit", 10 * min(loops), 5)


def study(name: str, subjects: int) -> tuple[pd.DataFrame, dict]:
    population = POPULATIONS["lines" if name == OWN_TIMES else name]
    data = population.table(subjects, 1)
    if name == OWN_TIMES:
        delay = np.random.default_rng(1).uniform(size=(subjects, population.visits))
        data["visit"] += delay[data.subject, data.visit]
    return data, COLUMNS | population.keywords


def analyse(data: pd.DataFrame, keywords: dict) -> None:
    ag.fit(data, **keywords).agreement()


def large(name: str) -> None:
    times = []
    for subjects in (10_000, 100_000):
        data, keywords = study(name, subjects)
        times.append(seconds(partial(analyse, data, keywords), 1 if name == OWN_TIMES else 3))
    memory = peak_gigabytes(
        f"from benchmarks.designs import analyse, study; analyse(*study({name!r}, 100_000))"
    )
    print(
        f"{name}: {len(data):,} rows in {times[1]:.2g} s, {times[1] / times[0]:.1f} times as long "
        f"as a tenth of them (limit 13), {memory:.2f} GB (limit 2)",
        flush=True,
    )


def many_raters(missing: float) -> None:
    means = ag.simulate(subjects=100, replicates=1, seed=2).y
    data = ag.simulate(
        subjects=2000, means=means.tolist(), replicates=1, missing=missing, seed=1
    ).dropna()
    ours, lme4 = (
        seconds(lambda: ag.fit(data, **COLUMNS, raters="random"), 3),
        run_r("designs.R", data, "raters", 0)["lme4"],
    )
    check(ag.fit(data, **COLUMNS, raters="random").loglik, lme4["loglik"])
    compare(
        f"200 random raters, 2,000 subjects, {len(data):,} rows", ours, "lmer", lme4["seconds"], 1
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ag.AgreementWarning)
    for variances in ("residual", "common"):
        bootstrap(pd.read_csv(sys.argv[1]), variances)
    for name in LARGE:
        large(name)
    for missing in (0, 0.5, 0.95):
        many_raters(missing)
