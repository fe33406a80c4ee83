"""Whether the chains can be trusted, and whether the priors and the data agree."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from agreeglmm.core.errors import listing, warn
from agreeglmm.core.types import Array
from agreeglmm.inference.pivots import uniform_points
from agreeglmm.models.bayes.priors import Prior

_MOST_R_HAT, _LEAST_ESS = 1.01, 400
_CONFLICT, _TOO_WIDE = 0.025, 0.005


def chain_table(names: list[str], values: Array) -> pd.DataFrame:
    """ArviZ's diagnostics of (P, chains, draws) values, a row for each parameter."""
    from arviz_stats.base import array_stats

    mean, sd = values.mean(axis=(1, 2)), values.std(axis=(1, 2), ddof=1)
    # ArviZ takes values that span less than 1e-15 for constant, whatever their unit.
    scaled = (values - mean[:, None, None]) / np.where(sd > 0, sd, 1)[:, None, None]
    # It needs two chains for R-hat, so a single one is compared with itself, half with half.
    half = scaled.shape[2] // 2
    several = scaled if scaled.shape[1] > 1 else scaled[..., : 2 * half].reshape(-1, 2, half)
    with np.errstate(all="ignore"):
        columns = {
            "parameter": names,
            "mean": mean,
            "sd": sd,
            "mcse": sd * array_stats.mcse(scaled),
            "ess_bulk": array_stats.ess(scaled, method="bulk"),
            "ess_tail": array_stats.ess(scaled, method="tail", prob=0.05),
            "r_hat": array_stats.rhat(several),
        }
    return pd.DataFrame(columns)


def chain_notes(table: pd.DataFrame, divergent: int, total: int) -> list[str]:
    """Warnings, if the chains have not mixed or are too short."""
    ess = table[["ess_bulk", "ess_tail"]].to_numpy().min(axis=1)
    poor = ~((table["r_hat"] < _MOST_R_HAT) & (ess >= _LEAST_ESS))
    notes = []
    if poor.any():
        notes.append(
            f"The chains have not converged for {listing(table['parameter'][poor])}: R-hat is up "
            f"to {table['r_hat'].max():.3f} (it should be below {_MOST_R_HAT}), and the effective "
            f"sample size down to {ess.min():.0f} (it should be {_LEAST_ESS} or more). Raise "
            "draws before you rely on the results."
        )
    if divergent > total / 100:
        notes.append(
            f"{divergent:,} of {total:,} trajectories diverged, so the sampler may have missed "
            "part of the posterior. Try equal_variances=True or narrower priors."
        )
    return [warn(note) for note in notes]


def conflict_notes(
    priors: Mapping[str, Prior], variances: Mapping[str, Array], errors: list[str]
) -> list[str]:
    """Compare each variance's (draws,) with its prior, and the sum of the `errors` too.

    Without replicates the data show only that sum, and a conflict can hide in its split.
    """
    points = uniform_points(len(priors), 1024, 0)
    with np.errstate(over="ignore"):
        before = {
            name: prior.quantile(u) ** 2
            for (name, prior), u in zip(priors.items(), points.T, strict=True)
        }
        prior_sum = np.sum([before[name] for name in errors], axis=0)
    overall = _exceeds(prior_sum, np.sum([variances[name] for name in errors], axis=0))
    chances = {name: _exceeds(before[name], variances[name]) for name in priors}
    culprits = [name for name in priors if chances[name] < _CONFLICT / len(priors)]
    if overall < _CONFLICT and not set(culprits) & set(errors):
        culprits += errors
    if culprits:
        return [
            warn(
                f"Prior and data conflict: the data call for a larger {listing(culprits)} than "
                "the prior allows for, so the results lean on the prior and may misstate "
                "agreement. Check the prior's unit and source, and compare with the ML fit, `.ml`."
            )
        ]
    if 1 - overall < _TOO_WIDE:
        return [
            "The prior expects far larger errors than the data show, so it adds little. If it "
            "was meant to be informative, prior and data conflict: check its unit."
        ]
    return []


def _exceeds(prior: Array, posterior: Array) -> float:
    """The chance that a draw from the prior exceeds one from the posterior."""
    return float(1 - np.searchsorted(np.sort(prior), posterior).mean() / len(prior))
