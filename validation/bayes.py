"""Simulation-based calibration of fit_bayes: `python -m validation.bayes`.

Parameters are drawn from the priors and a study from the parameters. If the posterior is right,
the rank of each true value among its draws is uniform. The means have a flat prior, but the model
is invariant to their shifts, so fixed means serve. The likelihood is ranked too: it depends on the
data, and so exposes a sampler that merely returns the prior. MSD and CCC cannot be, because a
squared bias does not share that invariance.
"""

import argparse
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from zlib import crc32

import numpy as np
import pandas as pd
from scipy import stats

import agreeglmm as ag
from agreeglmm.inference.parallel import run_chunks
from validation.coverage import COLUMNS

RESULTS = Path(__file__).parent / "results" / "bayes_calibration.csv"
RANKS, BINS = 100, 10
SUBJECT_SCALE, INTERACTION_SCALE, ERROR_SCALE, SHAPE = 4.0, 0.7, 1.0, 3.0


@dataclass(frozen=True)
class Setting:
    name: str
    hierarchical: bool
    equal: bool
    raters: int = 2
    replicates: int = 1
    missing: float = 0.0
    subjects: int = 15


SETTINGS = [
    Setting("half-normal, equal", False, True),
    Setting("half-normal, unequal", False, False),
    Setting("hierarchical, equal", True, True),
    Setting("hierarchical, unequal", True, False),
    Setting("replicated, unbalanced, three raters", False, False, 3, 2, 0.15, 10),
]


def study(setting, rng):
    """Ranks of the true values among 99 draws, by quantity."""
    k, groups = setting.raters, 1 if setting.equal else setting.raters
    scales = np.sqrt(SHAPE / rng.gamma(SHAPE, size=groups)) if setting.hierarchical else ERROR_SCALE
    residual = rng.normal(0, scales, groups) ** 2
    interaction = rng.normal(0, INTERACTION_SCALE, groups if setting.replicates > 1 else 0) ** 2
    subject, means = rng.normal(0, SUBJECT_SCALE) ** 2, 0.5 * np.arange(k)
    data = ag.simulate(
        subjects=setting.subjects,
        means=means,
        replicates=setting.replicates,
        var_subject=subject,
        var_interaction=interaction if len(interaction) else 0,
        var_residual=residual,
        missing=setting.missing,
        seed=rng,
    )
    prior = ag.HalfNormal(ERROR_SCALE)
    fit = ag.fit_bayes(
        data,
        **COLUMNS,
        prior=ag.HierarchicalHalfNormal(SHAPE, SHAPE) if setting.hierarchical else prior,
        equal_variances=setting.equal,
        subject_prior=ag.HalfNormal(SUBJECT_SCALE),
        interaction_prior=ag.HalfNormal(INTERACTION_SCALE) if len(interaction) else None,
        draws=100,
        seed=rng,
    )
    draws = fit.draws.drop(columns=["chain", "draw"]).iloc[::4].head(RANKS - 1)
    draws.loc[-1] = [*means, subject, *interaction, *residual]
    values = draws.assign(loglik=loglik(draws, data.dropna(), k))
    return (values.iloc[:-1] < values.iloc[-1]).sum()


def loglik(draws, data, k):
    """The log-likelihood of each row of parameters, from the full covariance matrix."""
    means = draws.iloc[:, :k].to_numpy().copy()
    means[:, 1:] += means[:, :1]
    subject = draws.var_subject.to_numpy()
    residual = np.broadcast_to(draws.filter(like="var_residual"), means.shape)
    own = draws.filter(like="var_interaction")
    interaction = np.broadcast_to(own if own.shape[1] else 0, means.shape)
    rater, ids = data.method.cat.codes.to_numpy(), data.subject.to_numpy()
    same = ids[:, None] == ids
    covariance = (
        subject[:, None, None] * same
        + interaction[:, rater, None] * (same & (rater[:, None] == rater))
        + residual[:, rater, None] * np.eye(len(ids))
    )
    errors = (data.y.to_numpy() - means[:, rater])[..., None]
    squares = (errors * np.linalg.solve(covariance, errors)).sum(axis=(1, 2))
    return -(np.linalg.slogdet(covariance)[1] + squares) / 2


def _studies(setting, rng, size):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ag.AgreementWarning)
        return [study(setting, rng) for _ in range(size)]


def calibration(setting, studies, n_jobs=1):
    """A row for each quantity, with the chi-square test that its ranks are uniform."""
    seed = crc32(setting.name.encode())
    task = partial(_studies, setting)
    chunks = run_chunks(task, studies, 20, seed=seed, n_jobs=n_jobs, progress="auto")
    ranks = pd.DataFrame([row for chunk in chunks for row in chunk])
    counts = [np.bincount(ranks[name] * BINS // RANKS, minlength=BINS) for name in ranks]
    return pd.DataFrame(
        {
            "setting": setting.name,
            "quantity": ranks.columns,
            "studies": studies,
            "mean_rank": ((ranks.mean().to_numpy() + 0.5) / RANKS).round(4),
            "inside_90": ((ranks >= 5) & (ranks < 95)).mean().to_numpy().round(4),
            "p_uniform": stats.chisquare(counts, axis=1).pvalue.round(4),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    tables = []
    for setting in SETTINGS:
        tables.append(calibration(setting, args.studies, args.jobs))
        print(tables[-1].to_string(index=False), flush=True)
    table = pd.concat(tables)
    table.to_csv(RESULTS, index=False)
    least, limit = table.p_uniform.min(), 0.05 / len(table)
    print(f"Smallest of {len(table)} p-values: {least:g}; Bonferroni's 5% limit is {limit:.4f}.")
    raise SystemExit(int(least < limit))


if __name__ == "__main__":
    main()
