"""The fitted model, rebuilt from `.params` with SciPy's distributions."""

import numpy as np
from scipy import stats

from tests.generalized.designs import INVERSES


def distribution(family, mean, dispersion, trials=1):
    if family == "gamma":
        return stats.gamma(1 / dispersion, scale=mean * dispersion)
    if family == "binomial":
        return stats.binom(np.asarray(trials, dtype=int), mean)
    if family == "poisson" or dispersion == 0:
        return stats.poisson(mean)
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))


def predictor(params, rater, x=0, offset=0):
    effects = np.array([params.get(f"rater[{j}]", 0) for j in range(10)])
    return params["intercept"] + effects[rater] + params.get("x", 0) * x + offset


def subject_loglik(fit, params, rows):
    """One subject's log-likelihood, by sums over a fine fixed grid of both effects."""
    z = np.linspace(-9, 9, 241)
    weight = stats.norm.pdf(z) * (z[1] - z[0])
    effects = np.sqrt(params["var_subject"]) * z[:, None]
    effects = effects + np.sqrt(params.get("var_interaction", 0)) * z
    total = weight
    for rater, cell in rows.groupby("method"):
        density = np.ones_like(effects)
        for reading in cell.itertuples():
            eta = predictor(params, rater, reading.x, reading.offset) + effects
            if fit.link in ("identity", "inverse", "sqrt"):
                eta = np.maximum(eta, 1e-3)
            mean = INVERSES[fit.link](eta)
            law = distribution(fit.family, mean, params.get("dispersion", 0), reading.trials)
            density *= law.pdf(reading.y) if fit.family == "gamma" else law.pmf(reading.y)
        total = total * (density @ weight)
    return np.log(total.sum())


def readings(fit, rng, rows, replicates=2):
    """(rows, raters, replicates) readings of a new subject at each row's covariates."""
    params = fit.params
    k = 1 + params.index.str.startswith("rater").sum()
    x, offset, trials = (rows[name].to_numpy()[:, None] for name in ("x", "offset", "trials"))
    eta = predictor(params, np.arange(k), x, offset)
    eta = eta + np.sqrt(params["var_subject"]) * rng.standard_normal((len(rows), 1))
    eta += np.sqrt(params.get("var_interaction", 0)) * rng.standard_normal(eta.shape)
    law = distribution(fit.family, INVERSES[fit.link](eta), params.get("dispersion", 0), trials)
    return np.stack([law.rvs(random_state=rng) for _ in range(replicates)], axis=-1)
