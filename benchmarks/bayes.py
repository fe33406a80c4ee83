"""Effective draws per second of fit_bayes beside JAGS, and sampling time by number of subjects.

Times are CPU seconds. Ours cover the whole call: reading the table, the ML fit, tuning, sampling
and diagnostics. Those of JAGS cover compiling, burn-in and sampling. The same ArviZ estimator gives
both effective sample sizes.
"""

import json
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

import agreeglmm as ag
from agreeglmm.models.bayes.density import Density
from agreeglmm.models.bayes.diagnostics import chain_table
from agreeglmm.models.bayes.sampler import sample
from benchmarks.harness import COLUMNS, compare, run_r

PRIOR = ag.HalfNormal(1.34)
OXYGEN = Path(__file__).resolve().parents[2] / "shared" / "data" / "oxygen_saturation.csv"


def jags(data, fit, iterations, chains=3, glm=False):
    """JAGS on a fit's model, started at its ML estimates: its diagnostics table and its report.

    The rows are those of `fit.params`, with log SDs in place of variances.
    """
    ml = fit.ml.params
    raters = fit._model.study.raters
    prior = fit.priors[ml.index[-1]].to_dict()
    means = ml.iloc[0] + np.array([0, *ml.iloc[1 : len(raters)]])
    # JAGS cannot start at an SD of zero.
    sds = np.sqrt(ml.filter(like="var_").clip(lower=ml.filter(like="var_residual").max() / 100))
    coded = data.dropna(subset="y").assign(
        subject=lambda d: pd.factorize(d.subject)[0] + 1,
        method=lambda d: [raters.index(name) + 1 for name in d.method],
    )
    with tempfile.TemporaryDirectory() as folder:
        settings = {
            **{key: prior[key] for key in ("shape", "scale") if key in prior},
            **{
                f"sd_{kind}": sds.filter(like=f"var_{kind}").tolist()
                for kind in ("subject", "interaction", "residual")
            },
            "mu": means.tolist(),
            "iterations": iterations,
            "chains": chains,
            "glm": glm,
            "save": str(Path(folder) / "draws"),
        }
        report = run_r("bayes_jags.R", coded, json.dumps(settings))
        draws = np.fromfile(settings["save"]).reshape(chains, -1, iterations).transpose(1, 0, 2)
    kinds = ("mu", "sd_subject", "sd_interaction", "sd_residual")
    order = [i for kind in kinds for i, name in enumerate(report["names"]) if name.startswith(kind)]
    return chain_table(list(ml.index), draws[order]), report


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
