"""Seeded, unbalanced, simulated studies: every kind of reading in every design."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import agreeglmm as ag
from tests.support import COLUMNS

# The keywords of each kind, its typical predictor, and the SD of its subjects.
KINDS = {
    "gaussian": ({"reml": False}, 10, 2),
    "below": ({"censored": "flag"}, 10, 2),
    "above": ({"censored": "flag"}, 10, 2),
    "gamma": ({"family": "gamma"}, 2, 0.5),
    "poisson": ({"family": "poisson"}, 1.5, 0.6),
    "negative_binomial": ({"family": "negative_binomial"}, 2, 0.6),
    "binary": ({"family": "binomial"}, -0.3, 1.6),
    "trials": ({"family": "binomial", "trials": "trials"}, -0.3, 0.9),
    "ordinal": ({"family": "ordinal"}, 0, 1.5),
    "inflated_poisson": ({"family": "poisson", "zero_inflated": True}, 2, 0.5),
    "inflated_negative_binomial": (
        {"family": "negative_binomial", "zero_inflated": True},
        2.3,
        0.5,
    ),
    "beta": ({"family": "beta"}, 0.5, 0.7),
    "gaussian_log": ({"link": "log"}, 3, 0.4),
}
CENSORED = ("below", "above")
DESIGNS = {
    "default": {},
    "occasion": {"occasion": "visit"},
    "time": {"time": "month"},
    "random": {"random": "day"},
    "raters": {"raters": "random"},
    "cluster": {"cluster": "centre"},
    "together": {"occasion": "visit", "random": "day", "raters": "random"},
}
FOR_CENSORED = {
    "rater": {"variances": "rater"},
    "residual": {"variances": "residual"},
    "unstructured": {"variances": "unstructured"},
    "serial": {"occasion": "visit", "serial": "ar1"},
}
PAIRINGS = [(kind, design) for kind in KINDS for design in DESIGNS]
PAIRINGS += [(kind, design) for kind in CENSORED for design in FOR_CENSORED]
SEEDS = range(10)


def study(kind, design, seed):
    """A table and the keywords that fit it. The legacy generator's stream never changes."""
    every = DESIGNS | FOR_CENSORED
    rng = np.random.RandomState([seed, list(KINDS).index(kind), list(every).index(design)])
    own, centre, sd = KINDS[kind]
    keywords = own | every[design]
    if "variances" in keywords and seed % 2 == 0:
        keywords["occasion"] = "visit"
    if kind in ("binary", "trials", "ordinal"):
        keywords["link"] = "probit" if seed % 3 == 1 else "logit"
    if seed % 3 == 2:
        keywords["covariates"] = "x"
    data = _layout(rng, keywords, seed, 30 if kind == "binary" else 16)
    if design == "occasion" and seed % 3 == 1:
        keywords["occasion"] = ["week", "weekday"]
    sd *= 0.6 if keywords.get("link") == "probit" else 1
    eta = centre + sd * (_effects(rng, data, keywords) + 0.3 * data.x * ("covariates" in keywords))
    data["y"] = _readings(rng, kind, keywords, eta.to_numpy(), data)
    if kind in CENSORED:
        sign, word = (1, "left") if kind == "below" else (-1, "right")
        limit = np.quantile(sign * data.y, rng.uniform(0.1, 0.3)) + 0.2 * (data.method == "B")
        data["flag"] = np.where(sign * data.y < limit, word, "no")
        data["y"] = sign * np.maximum(sign * data.y, limit)
    return data[rng.rand(len(data)) > 0.12].reset_index(drop=True), keywords


@cache
def fitted(kind, design, seed, **changes):
    data, keywords = study(kind, design, seed)
    return ag.fit(data, **COLUMNS, **keywords | changes)


def _layout(rng, keywords, seed, fewest):
    clocked = "occasion" in keywords or "time" in keywords
    n = fewest + rng.randint(6) + 8 * ("cluster" in keywords)
    k = 4 if "raters" in keywords else 2 + (seed % 4 == 3)
    visits = 4 if "time" in keywords or "serial" in keywords else 2 + (k < 4) if clocked else 1
    repeats = 1 + (seed % 5 == 4) if clocked else 2 + (k < 4 and seed % 2 == 0)
    subject, rater, visit, _ = (index.ravel() for index in np.indices((n, k, visits, repeats)))
    # A rater reads a subject on one day, which is often the day on which the others do.
    day = np.where(rng.rand(n, k) < 0.5, rng.randint(6, size=(n, 1)), rng.randint(6, size=(n, k)))
    return pd.DataFrame(
        {
            "subject": subject,
            "method": np.array(list("ABCD"))[rater],
            "visit": visit + 1,
            "week": visit // 2,
            "weekday": visit % 2,
            "month": np.array([0, 1, 3, 6])[visit],
            "day": day[subject, rater],
            "centre": rng.permutation(np.arange(n) ** 2 * 11 // n**2)[subject],
            "x": rng.normal(size=n).round(1)[subject],
            "trials": rng.randint(4, 16, len(subject)),
        }
    )


def _effects(rng, data, keywords):
    """In SDs of the subjects."""

    def drawn(*columns):
        group = data.groupby(list(columns)).ngroup().to_numpy()
        return rng.normal(size=group.max() + 1)[group]

    total = drawn("subject") + 0.4 * drawn("subject", "method") + 0.3 * drawn("method")
    if "occasion" in keywords or "time" in keywords:
        total += 0.5 * drawn("subject", "visit")
    if "time" in keywords:
        total += (data.month - 2) * (0.05 + 0.05 * drawn("method") + 0.2 * drawn("subject"))
    if "random" in keywords:
        total += 0.5 * drawn("day")
    if "cluster" in keywords:
        total += 0.7 * drawn("centre") + 0.3 * drawn("centre", "method")
    return total


def _readings(rng, kind, keywords, eta, data):
    probit, size = keywords.get("link") == "probit", len(eta)
    if kind in ("gaussian", *CENSORED):
        errors = rng.normal(size=size)
        if "serial" in keywords:
            series, steps = data.groupby(["subject", "method"]).ngroup(), np.arange(4)
            root = np.linalg.cholesky(0.5 ** np.abs(steps[:, None] - steps))
            chained = rng.normal(size=(series.max() + 1, 4)) @ root.T
            errors = chained[series, data.visit - 1] + 0.5 * errors * (series.size > chained.size)
        return eta + errors * np.where((data.method == "B") & ("variances" in keywords), 1.2, 0.8)
    if kind in ("binary", "trials"):
        trials = data.trials if kind == "trials" else 1
        return rng.binomial(trials, (ndtr if probit else expit)(eta))
    if kind == "ordinal":
        latent = (
            eta / 0.6 + rng.normal(size=size) / 0.6 if probit else eta + rng.logistic(size=size)
        )
        return 1 + np.searchsorted([-1.5, 0.2, 1.6], latent)
    if kind == "beta":
        return rng.beta(30 * expit(eta), 30 * expit(-eta))
    if kind == "gaussian_log":
        return rng.normal(np.exp(eta), 3)
    shape = 15 if kind == "gamma" else 6
    mean = np.exp(eta) if "poisson" in kind else rng.gamma(shape, np.exp(eta) / shape)
    if kind == "gamma":
        return mean
    return rng.poisson(mean) * (rng.rand(size) > 0.15 * ("inflated" in kind))
