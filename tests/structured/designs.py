"""Simulated unbalanced studies of each structure, with the keywords that fit them."""

import numpy as np
import pandas as pd

STRUCTURES = {
    "linked": {"occasion": "visit"},
    "linked, replicates": {"occasion": "visit"},
    "linked, own residuals": {"occasion": "visit", "variances": "residual"},
    "linked, own variances": {"occasion": "visit", "variances": "rater"},
    "serial": {"occasion": "visit", "serial": "ar1"},
    "lines": {"time": "month"},
    "quadratics": {"time": "month", "degree": 2},
    "lines, serial": {"time": "month", "serial": "ar1"},
    "unstructured": {"variances": "unstructured"},
    "roy": {"variances": "unstructured", "occasion": "visit"},
    "days": {"random": ["day"]},
    "sites": {"random": ["site", "site:method"]},
    "random raters": {"raters": "random"},
    "teams": {"raters": "random"},
    "random raters, visits, days": {"raters": "random", "occasion": "visit", "random": ["day"]},
}


def study(name, seed, n=None, lost=None):
    """The table and keywords. Sizes, variances, covariates and the method vary with the seed."""
    keywords = dict(STRUCTURES[name])
    rng = np.random.default_rng([seed, *name.encode()])
    n = n or int(rng.choice([12, 20, 30]))
    k = rng.integers(4, 9) if "raters" in keywords else rng.integers(2, 4)
    timed = "time" in keywords or "occasion" in keywords
    visits = rng.integers(4, 7) if timed else 1
    repeats = 1 if timed else rng.integers(1 + ("raters" not in keywords), 4)
    repeats += name == "linked, replicates"
    shape = (n, k, visits, repeats)
    subject, rater, visit, _ = np.indices(shape)

    def effect(sizes, *sds):
        return rng.choice(sds) * rng.normal(size=sizes)

    own = rng.uniform(0.6, 1.6, (k, 1, 1)) if "variances" in keywords else 1
    errors = effect(shape, 0.2, 0.5, 1) * own
    phi = rng.choice([-0.3, 0.3, 0.7]) * ("serial" in keywords)
    for i in range(1, visits):
        errors[:, :, i] = phi * errors[:, :, i - 1] + np.sqrt(1 - phi**2) * errors[:, :, i]
    y = errors + effect((n, 1, 1, 1), 0.7, 2, 5) * (own if name in ("roy", "unstructured") else 1)
    y += effect((n, k, 1, 1), 0, 0.3, 1) + rng.normal(10, 0.5, (k, 1, 1))
    y += effect((n, 1, visits, 1), 0, 0.4, 1) * timed
    for power in range(1, keywords.get("degree", 1) + 1) if "time" in keywords else ():
        y += (effect((n, 1, 1, 1), 0, 0.5, 1) + effect((k, 1, 1), 0.3)) * (visit / 3) ** power
    day, site, age = rng.integers(7, size=shape), subject % 5, rng.normal(50, 10, n).round()
    if "random" in keywords:
        y += effect(7, 0, 0.3, 1)[day] + effect(5, 0.5)[site] + effect((5, k), 0, 0.5)[site, rater]
    columns = {
        "subject": subject,
        "method": np.array(list("ABCDEFGH"))[rater],
        "visit": visit + 1,
        "month": 3 * visit,
        "day": day,
        "site": site,
        "age": age[subject],
        "y": (y + 0.02 * age[subject]).round(3),
    }
    lost = rng.choice([0.05, 0.15, 0.3]) if lost is None else lost
    kept = (subject < 3) | (rng.random(shape) > lost)
    if name == "teams":
        kept &= subject % 2 == rater % 2
    keywords |= {"reml": seed % 3 > 0, "covariates": ["age"] * (seed % 2)}
    return pd.DataFrame({name: values[kept] for name, values in columns.items()}), keywords
