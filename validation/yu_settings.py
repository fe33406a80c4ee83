"""Yu's simulation settings, and their true measures computed without the package."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import expit


@dataclass(frozen=True)
class Truth:
    """A model with two replicates, under the logit link if binary and else the log link."""

    family: str
    subjects: int
    eta: tuple[float, ...]
    sd_subject: float
    sd_interaction: float
    dispersion: float = 0.0

    def readings(self, rng, subjects, shift=0.0):
        """(subjects, raters, 2) readings."""
        eta = np.array(self.eta) + shift + self.sd_subject * rng.standard_normal((subjects, 1))
        eta = eta + self.sd_interaction * rng.standard_normal(eta.shape)
        mean = np.repeat(self._inverse(eta)[..., None], 2, axis=2)
        if self.family == "binomial":
            return rng.binomial(1, mean).astype(float)
        if self.dispersion:
            mean = rng.gamma(1 / self.dispersion, self.dispersion * mean)
        return mean if self.family == "gamma" else rng.poisson(mean).astype(float)

    def study(self, seed, subjects=None, missing=0.0, slope=None):
        """A long table. With a `slope` it has Yu's covariate, x = log(subject * rater)."""
        rng, n = np.random.default_rng(seed), subjects or self.subjects
        subject, rater, _ = np.indices((n, len(self.eta), 2)) + 1
        x = np.log(subject * rater)
        y = self.readings(rng, n, (slope or 0) * x[..., 0])
        columns = {"subject": subject, "method": rater, "y": y, "x": x}
        frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        return frame[rng.random(len(frame)) >= missing]

    @cached_property
    def moments(self):
        """CCC, precision and accuracy by (level, measure), from a Gauss-Hermite product rule."""
        z, w = np.polynomial.hermite_e.hermegauss(100)
        w = w / w.sum()
        effects = self.sd_subject * z[:, None] + self.sd_interaction * z
        mu = self._inverse(np.array(self.eta)[:, None, None] + effects)
        mean, square = mu @ w @ w, mu**2 @ w @ w
        noise = mean - square if self.family == "binomial" else self.dispersion * square
        noise = noise + mean * (self.family in ("poisson", "negative_binomial"))
        true, given = square - mean**2, mu @ w - mean[:, None]
        a, b = np.array(list(combinations(range(len(mean)), 2))).T
        found = {("intra", "ccc"): true.sum() / (true + noise).sum()}
        for level, variance in (("inter", true + noise / 2), ("total", true + noise)):
            chance = np.sum((mean[a] - mean[b]) ** 2 + variance[a] + variance[b])
            ccc = 2 * np.sum(given[a] * given[b] @ w) / chance
            accuracy = 2 * np.sum(np.sqrt(variance[a] * variance[b])) / chance
            for name, value in {
                "ccc": ccc,
                "precision": ccc / accuracy,
                "accuracy": accuracy,
            }.items():
                found[level, name] = value
        return found

    def differences(self, subjects, seed=1):
        """Simulated absolute differences by level."""
        y = self.readings(np.random.default_rng(seed), subjects)
        a, b = np.array(list(combinations(range(len(self.eta)), 2))).T
        means = y.mean(axis=2)
        return {
            "intra": np.abs(y[..., 0] - y[..., 1]).ravel(),
            "inter": np.abs(means[:, a] - means[:, b]).ravel(),
            "total": np.abs(y[:, a] - y[:, b]).ravel(),
        }

    def _inverse(self, eta):
        return expit(eta) if self.family == "binomial" else np.exp(eta)


YU = {
    "gamma": Truth("gamma", 50, (0.8, 0.9, 1.0), 1, 0.5, 0.5),
    "negative_binomial": Truth("negative_binomial", 50, (1.8, 2.0), 1, 0.5, 0.1),
    "binomial": Truth("binomial", 200, (-2, -1), 2, 1.5),
}
# Yu has no Poisson setting; this is the negative binomial one without its overdispersion.
YU["poisson"] = replace(YU["negative_binomial"], family="poisson", dispersion=0.0)
