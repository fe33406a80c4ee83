"""Posterior means beside those of JAGS: `python -m validation.bayes_jags`.

JAGS samples every subject effect and starts at the ML estimates. SDs are compared on the log
scale. The tests hold our sampler to the JAGS output that this records.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import agreeglmm as ag
from agreeglmm.models.bayes.diagnostics import chain_table
from benchmarks.bayes import jags
from validation.coverage import COLUMNS

RESULTS = Path(__file__).parent / "results" / "bayes_jags.csv"
PLAIN, HIERARCHICAL = ag.HalfNormal(0.5), ag.HierarchicalHalfNormal(2, 0.5)
PAIRS = ag.simulate(subjects=20, means=[10, 10.3], replicates=1, var_residual=[0.1, 0.3], seed=1)
TRIPLES = ag.simulate(subjects=12, means=[0, 0.5, 1], replicates=1, missing=0.1, seed=2)
CASES = {
    "simulated pairs, half-normal, equal": (PAIRS, PLAIN, True),
    "simulated pairs, half-normal, unequal": (PAIRS, PLAIN, False),
    "simulated pairs, hierarchical, equal": (PAIRS, HIERARCHICAL, True),
    "simulated pairs, hierarchical, unequal": (PAIRS, HIERARCHICAL, False),
    "three simulated raters with gaps, half-normal, unequal": (TRIPLES, PLAIN, False),
    "cardiac, half-normal, unequal": (ag.datasets.load("cardiac"), PLAIN, False),
}


def ours(case):
    """The fit, and its diagnostics with log SDs in place of variances."""
    data, prior, equal = CASES[case]
    fit = ag.fit_bayes(data, **COLUMNS, prior=prior, equal_variances=equal, seed=1)
    draws = fit.draws[fit.params.index]
    draws = draws.assign(**np.log(draws.filter(like="var_")) / 2)
    return fit, chain_table(list(draws), draws.to_numpy().T.reshape(draws.shape[1], 4, -1))


def beside_jags(case, iterations):
    fit, table = ours(case)
    theirs, report = jags(CASES[case][0], fit, iterations, glm=True)
    return pd.DataFrame(
        {
            "case": case,
            "parameter": table.parameter.str.replace("var_", "log_sd_"),
            "mean": table["mean"],
            "mcse": table.mcse,
            "jags_mean": theirs["mean"],
            "jags_mcse": theirs.mcse,
            "z": (table["mean"] - theirs["mean"]) / np.hypot(table.mcse, theirs.mcse),
            "jags_version": report["version"],
        }
    )


def main():
    table = pd.concat([beside_jags(case, 30_000) for case in CASES]).round(5)
    table.to_csv(RESULTS, index=False)
    print(table.to_string(index=False))
    print(f"Largest of {len(table)} differences: {table.z.abs().max():.2f} Monte Carlo errors.")
    raise SystemExit(int(table.z.abs().max() > 4))


if __name__ == "__main__":
    main()
