"""The model of a table, from the names and values in `fit.params` alone.

It is written from the manual, with dense matrices and scipy.stats, and imports nothing of ours.
"""

import re

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr

INVERSES = {"identity": np.asarray, "log": np.exp, "logit": expit, "probit": ndtr}
LINKS = {"gaussian": "identity", "binomial": "logit", "ordinal": "logit", "beta": "logit"}


class Plain:
    def __init__(self, keywords, params):
        self.keywords, self.params = keywords, dict(params)
        self.family = keywords.get("family", "gaussian")
        self.link = keywords.get("link", LINKS.get(self.family, "log"))
        self.normal = self.family == "gaussian" and self.link == "identity"
        self.cuts = [value for name, value in self.params.items() if name.startswith("threshold")]
        self.lost = self.params.get("zero_inflation", 0)

    def fixed(self, data):
        """The fixed part of each row's predictor."""
        own = ("var_", "cov_", "threshold", "dispersion", "zero_inflation", "serial_correlation")
        total = np.zeros(len(data))
        for name, value in self.params.items():
            if not name.startswith(own):
                total += value * np.prod([_column(data, part) for part in name.split(":")], axis=0)
        return total

    def terms(self, data):
        """Each effect's covariance between the rows. Normal readings' errors are among them."""
        found = {}
        for name, value in self.params.items():
            parts = re.fullmatch(r"(var|cov)_(\w+)(?:\[(.*)\])?", name)
            if parts and (self.normal or parts[2] != "residual"):
                tags = (parts[3] or "intercept").split(", ")
                product = np.outer(_column(data, tags[0]), _column(data, tags[-1]))
                product = product + product.T if parts[1] == "cov" else product
                found[parts[2]] = found.get(parts[2], 0) + value * product
        return {name: matrix * self._correlation(data, name) for name, matrix in found.items()}

    def _correlation(self, data, name):
        """Of an effect between the rows: one where they share it, but for serial errors."""
        keywords = self.keywords
        occasion = np.atleast_1d(keywords.get("occasion", keywords.get("time", []))).tolist()
        if name == "residual" and not any(own.startswith("var_serial") for own in self.params):
            if "serial" in keywords:
                name = "serial"
            elif any(own.startswith("cov_residual") for own in self.params):
                name = "occasion"
        if name == "residual":
            return np.eye(len(data))
        columns = {
            "subject": ["subject"],
            "interaction": ["subject", "method"],
            "serial": ["subject", "method"],
            "occasion": ["subject", *occasion],
            "rater": ["method"],
            "cluster": [keywords.get("cluster")],
            "cluster_interaction": [keywords.get("cluster"), "method"],
        }.get(name, [name])
        labels = [np.asarray(data[column]) for column in columns]
        same = np.all([own[:, None] == own for own in labels], axis=0)
        if name != "serial":
            return same
        place = np.asarray(data[occasion[0]])
        return same * self.params["serial_correlation"] ** np.abs(place[:, None] - place)

    def _law(self, eta, data):
        """A distribution of scipy.stats, and its arguments at (N, M) predictors."""
        mean, spread = INVERSES[self.link](eta), self.params.get("dispersion")
        if self.family == "gaussian":
            return stats.norm, (mean, np.sqrt(self.params["var_residual"]))
        if self.family == "gamma":
            return stats.gamma, (1 / spread, 0, mean * spread)
        if self.family == "beta":
            return stats.beta, (mean / spread, (1 - mean) / spread)
        if self.family == "binomial":
            trials = np.asarray(data["trials"])[:, None] if "trials" in self.keywords else 1
            return stats.binom, (trials, mean)
        if spread:
            return stats.nbinom, (1 / spread, 1 / (1 + spread * mean))
        return stats.poisson, (mean,)

    def log_density(self, eta, data):
        """Of the readings, at (N, M) predictors."""
        y = np.asarray(data["y"])[:, None]
        if self.family == "ordinal":
            edges, grade = np.r_[-np.inf, self.cuts, np.inf], np.searchsorted(np.unique(y), y)
            low, high, below = edges[grade] - eta, edges[grade + 1] - eta, INVERSES[self.link]
            flip = np.where(low > 0, -1, 1)  # the nearer tail keeps its digits
            return np.log(np.abs(below(flip * high) - below(flip * low)))
        law, arguments = self._law(eta, data)
        logs = (law.logpmf if hasattr(law, "logpmf") else law.logpdf)(y, *arguments)
        if not self.lost:
            return logs
        logs += np.log1p(-self.lost)
        return np.where(y == 0, np.logaddexp(logs, np.log(self.lost)), logs)

    def draw(self, data, size, rng):
        """(N, size) readings of the rows, in so many independent studies. None is censored."""
        factor = root(sum(self.terms(data).values()))
        eta = self.fixed(data)[:, None] + factor @ rng.normal(size=(factor.shape[1], size))
        if self.normal:
            return eta
        if self.family == "ordinal":
            error = rng.logistic if self.link == "logit" else rng.normal
            return 1.0 + np.searchsorted(self.cuts, eta + error(size=eta.shape))
        law, arguments = self._law(eta, data)
        readings = law.rvs(*arguments, size=eta.shape, random_state=rng) * 1.0
        return readings * (rng.random(eta.shape) >= self.lost) if self.lost else readings


def root(covariance):
    """Z with Z Z' = covariance, and as few columns as will do. The widest come first."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-11 * max(values[-1], 1e-6)
    return (vectors[:, kept] * np.sqrt(values[kept]))[:, ::-1]


def _column(data, name):
    if name == "intercept":
        return np.ones(len(data))
    if name in data:
        return np.asarray(data[name], dtype=float)
    return 1.0 * (np.asarray(data["method"]) == name.removeprefix("rater[").removesuffix("]"))
