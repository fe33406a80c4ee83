"""Effective draws per second of fit_bayes beside JAGS, and sampling time by number of subjects.

Times are CPU seconds. Ours cover the whole call: reading the table, the ML fit, tuning, sampling
and diagnostics. Those of JAGS cover compiling, burn-in and sampling. The same ArviZ estimator gives
both effective sample sizes.
"""

import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

import agreeglmm as ag
from agreeglmm.models.bayes.density import Density
from agreeglmm.models.bayes.sampler import sample
from benchmarks.harness import COLUMNS, compare
from validation.bayes_jags import jags

PRIOR = ag.HalfNormal(1.34)
OXYGEN = Path(__file__).resolve().parents[2] / "shared" / "data" / "oxygen_saturation.csv"


def cpu_seconds(call):
    """The median of five calls, after one that warms the caches."""
    call()
    stamps = [time.process_time()]
    for _ in range(5):
        call()
        stamps.append(time.process_time())
    return median(np.diff(stamps))


def against_jags(name, data):
    def run():
        return ag.fit_bayes(data, **COLUMNS, prior=PRIOR, seed=1)

    fit, ours = run(), cpu_seconds(run)
    ess = fit.diagnostics().table.ess_bulk.min()
    print(f"{name}: worst bulk ESS {ess:,.0f} of 10,000 draws in {ours:.3g} s")
    for glm, peer in ((False, "JAGS"), (True, "JAGS with its glm module")):
        table, report = jags(data, fit, 60_000, glm=glm)
        theirs, seconds = table.ess_bulk.min(), report["seconds"]
        print(f"  {peer}: worst bulk ESS {theirs:,.0f} of 180,000 draws in {seconds:.3g} s")
        task = "  1,000 effective draws of the worst parameter"
        compare(task, 1000 * ours / ess, peer, 1000 * seconds / theirs, 100)


def pairs(subjects):
    """Simulated at the ML estimates of the oxygen data."""
    variances = {"var_subject": 74.4, "var_interaction": 0, "var_residual": [0.15, 1.3]}
    return ag.simulate(subjects=subjects, means=[89.5, 89.1], replicates=1, seed=1, **variances)


def growth(subjects):
    data = pairs(subjects)
    fit = ag.fit_bayes(data, **COLUMNS, prior=PRIOR, seed=1)
    model = fit._model
    density = Density(model, list(fit.priors.values()), model.unit_variances(fit.ml._theta))
    sampling = cpu_seconds(lambda: sample(density, 2500, 4, 1))
    whole = cpu_seconds(lambda: ag.fit_bayes(data, **COLUMNS, prior=PRIOR, seed=1))
    print(
        f"{subjects:,} simulated pairs: tuning and sampling {sampling:.3g} s, whole call "
        f"{whole:.3g} s, worst bulk ESS {fit.diagnostics().table.ess_bulk.min():,.0f}",
        flush=True,
    )


def main():
    if OXYGEN.exists():
        against_jags("Oxygen saturation, 72 pairs", pd.read_csv(OXYGEN))
    else:
        against_jags("72 simulated pairs", pairs(72))
    for subjects in (100, 10_000, 1_000_000):
        growth(subjects)


if __name__ == "__main__":
    main()
