"""Linear mixed model: balanced, unbalanced, at the boundary, and with skewed effects."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import optimize, stats

import agreeglmm as ag
from validation.coverage import COLUMNS, Setting


@dataclass(frozen=True)
class Population:
    means: tuple = (0, 0.702)  # these defaults are the estimates for the cardiac data
    subject: float = 1.255
    interaction: float | tuple = 0.428
    residual: float | tuple = 0.123
    replicates: int = 2
    missing: float = 0
    variances: str = "common"
    skewed: bool = False  # subject and interaction effects are centred Gamma with shape 2

    def effects(self, rng, shape):
        return (rng.gamma(2, size=shape) - 2) / 2**0.5 if self.skewed else rng.normal(size=shape)

    def fit(self, subjects, seed):
        data = ag.simulate(
            subjects=subjects,
            means=self.means,
            replicates=self.replicates,
            var_subject=0,
            var_interaction=0,
            var_residual=self.residual,
            missing=self.missing,
            seed=seed,
        )
        rng = np.random.default_rng([seed, 1])
        cells = np.sqrt(self.subject) * self.effects(rng, (subjects, 1))
        cells = cells + np.sqrt(self.interaction) * self.effects(rng, (subjects, len(self.means)))
        data["y"] += cells[data.subject - 1, data.method.cat.codes]
        return ag.fit(data.dropna(), **COLUMNS, variances=self.variances)

    def truth(self):
        k = len(self.means)
        interaction, residual = (np.broadcast_to(v, k) for v in (self.interaction, self.residual))
        a, b = np.array(list(combinations(range(k), 2))).T
        bias = np.subtract(*np.array(self.means)[[b, a]])
        values = {}
        if self.replicates > 1:
            shared = self.subject + interaction.mean()
            values["intra", "ccc"] = shared / (shared + residual.mean())
            values["intra", "tdi"] = normal_tdi(0, 2 * residual)
        for level, m in [("inter", self.replicates), ("total", 1)][self.replicates == 1 :]:
            spread = (interaction + residual / m)[[a, b]].sum(axis=0)
            values[level, "ccc"] = 2 * self.subject / (2 * self.subject + np.mean(bias**2 + spread))
            values[level, "tdi"] = normal_tdi(bias, spread)
            if self.skewed:
                rng, size = np.random.default_rng(0), (2_000_000, 2)
                own = np.sqrt(interaction) * self.effects(rng, size)
                own += np.sqrt(residual / m) * rng.normal(size=size)
                values[level, "tdi"] = np.quantile(np.abs(bias + own[:, 1] - own[:, 0]), 0.9)
        return values


def normal_tdi(bias, variance):
    d = stats.norm(bias, np.sqrt(variance))
    return optimize.brentq(lambda x: np.mean(d.cdf(x) - d.cdf(-x)) - 0.9, 0, 100)


POPULATIONS = {
    "cardiac": Population(),
    "no rater bias": Population(means=(0, 0)),
    "3 raters, 25% missing": Population(means=(0, 0.3, 0.7), replicates=3, missing=0.25),
    "no replicates": Population(replicates=1),
    "own variances": Population(interaction=(0.2, 0.6), residual=(0.05, 0.3), variances="rater"),
    "interaction zero": Population(interaction=0, missing=0.1),
    "subject variance zero": Population(subject=0, missing=0.1),
    "skewed": Population(skewed=True),
}
RIVALS = {("cardiac", 12): ("delta", "sandwich", "bootstrap"), ("skewed", 50): ("sandwich",)}

SETTINGS = [
    Setting(name, n, 2000, p.fit, truth, {"replicates": p.replicates}, RIVALS.get((name, n), ()))
    for name, p in POPULATIONS.items()
    for truth in [p.truth()]
    for n in (12, 24, 50)
]
