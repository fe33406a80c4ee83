"""Posterior means beside those of JAGS: `python -m validation.bayes_jags`.

JAGS samples every subject effect and starts at the ML estimates. SDs are compared on the log
scale. The tests hold our sampler to the JAGS output that this records.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import agreeglmm as ag
from agreeglmm.models.bayes.diagnostics import chain_table
from validation import rscript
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
        report = rscript.run(Path(__file__).with_suffix(".R"), coded, json.dumps(settings))
        draws = np.fromfile(settings["save"]).reshape(chains, -1, iterations).transpose(1, 0, 2)
    kinds = ("mu", "sd_subject", "sd_interaction", "sd_residual")
    order = [i for kind in kinds for i, name in enumerate(report["names"]) if name.startswith(kind)]
    return chain_table(list(ml.index), draws[order]), report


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
