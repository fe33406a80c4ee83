"""Tables XV to XX of Yu (2012), and the bias of Laplace's approximation for binary data.

    python -m validation.yu_generalized [--studies N] [--jobs J]

Without --studies the output is recorded in results/yu_generalized.csv.
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import agreeglmm as ag
from agreeglmm.inference.parallel import run_chunks
from validation.coverage import COLUMNS
from validation.yu_settings import YU

STUDIES = 300
SLOPE = 0.2  # of the covariate log(subject * rater); the thesis does not give its own

# Family, whether it has the covariate (or else 10% missing), and the printed means and SDs.
TABLES = {
    "XV": ("gamma", False, "594 496 509 981 403 413 983", "42 63 64 22 53 54 21"),
    "XVI": ("gamma", True, "590 493 502 981 392 407 982", "43 68 69 39 56 56 37"),
    "XVII": ("negative_binomial", False, "851 614 630 969 566 583 968", "31 84 85 33 80 81 32"),
    "XVIII": ("negative_binomial", True, "846 613 630 969 568 582 970", "36 92 89 46 88 87 45"),
    "XIX": ("binomial", False, "472 340 356 948 266 270 957", "57 59 61 25 52 54 21"),
    "XX": ("binomial", True, "477 335 352 946 268 276 951", "60 81 87 31 76 81 28"),
}


def _estimates(family, covariate, subjects, missing, quadrature, rng, size):
    truth, found = YU[family], []
    for seed in rng.integers(2**31, size=size):
        data = truth.study(seed, subjects, missing, SLOPE if covariate else None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ag.AgreementWarning)
            terms = "x" if covariate else None
            fit = ag.fit(data, **COLUMNS, family=family, covariates=terms, quadrature=quadrature)
        result = fit.agreement(
            measures=["ccc", "precision", "accuracy"],
            at={"x": 0} if covariate else None,
            replicates=2,
            interval="none",
        )
        values = result.table.set_index(["level", "measure"]).estimate[list(truth.moments)]
        found.append([*values, fit.converged])
    return np.array(found)


def _summary(name, family, task, studies, jobs):
    values = np.vstack(list(run_chunks(task, studies, 25, seed=2012, n_jobs=jobs, progress="auto")))
    truth = YU[family].moments
    return pd.DataFrame(
        {
            "table": name,
            "level": [key[0] for key in truth],
            "measure": [key[1] for key in truth],
            "studies": studies,
            "converged": int(values[:, -1].sum()),
            "true": list(truth.values()),
            "mean": values[:, :-1].mean(axis=0),
            "sd": values[:, :-1].std(axis=0, ddof=1),
        }
    )


def reproduce(name, studies=STUDIES, jobs=1):
    """Our means and SDs beside Yu's, who ran 1,000 studies."""
    family, covariate, *printed = TABLES[name]
    task = partial(_estimates, family, covariate, None, 0 if covariate else 0.1, "auto")
    table = _summary(name, family, task, studies, jobs)
    table["yu_mean"], table["yu_sd"] = (np.array(text.split(), float) / 1000 for text in printed)
    error = np.sqrt(table.sd**2 / studies + table.yu_sd**2 / 1000)
    table["z"] = (table["mean"] - table.yu_mean) / error
    closer = (table["mean"] - table.true).abs() <= (table.yu_mean - table.true).abs()
    table["verdict"] = np.select([table.z.abs() < 3, closer], ["same", "closer"], "further")
    return table


def large_binary(quadrature, studies=100, jobs=1):
    task = partial(_estimates, "binomial", False, 4000, 0, quadrature)
    return _summary(f"4,000 subjects, quadrature={quadrature}", "binomial", task, studies, jobs)


def noise_free(studies=1000):
    """Table XV's measures if the variances were known and the readings had no error at all."""
    truth, rng = YU["gamma"], np.random.default_rng(2012)
    shifts = rng.normal(0, truth.sd_interaction / np.sqrt(truth.subjects), (studies, 3))
    found = [replace(truth, eta=tuple(truth.eta + shift)).moments for shift in shifts]
    return pd.DataFrame(found).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    runs = [partial(reproduce, name, args.studies or STUDIES) for name in TABLES]
    runs += [partial(large_binary, nodes, args.studies or 100) for nodes in ("auto", 1)]
    tables = []
    for run in runs:
        tables.append(run(jobs=args.jobs).round(4))
        print(tables[-1].to_string(index=False), flush=True)
    print("Table XV without error:", noise_free().round(4), sep="\n")
    if not args.studies:
        pd.concat(tables).to_csv(Path(__file__).parent / "results/yu_generalized.csv", index=False)


if __name__ == "__main__":
    main()
