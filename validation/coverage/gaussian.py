"""Linear mixed model: balanced, unbalanced, at the boundary, and with skewed effects."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import optimize
from scipy.special import ndtr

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

    @property
    def margin(self):
        """Near the total TDI, where an allowance would lie."""
        return float(
            1.5
            * np.sqrt(
                2 * np.mean(np.add(self.interaction, self.residual)) + np.ptp(self.means) ** 2
            )
        )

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
            values[level, "msd"] = np.mean(bias**2 + spread)
            values[level, "cp"] = normal_cp(bias, spread, self.margin)
            if self.skewed:
                rng, size = np.random.default_rng(0), (2_000_000, 2)
                own = np.sqrt(interaction) * self.effects(rng, size)
                own += np.sqrt(residual / m) * rng.normal(size=size)
                sizes = np.abs(bias + own[:, 1] - own[:, 0])
                values[level, "tdi"] = np.quantile(sizes, 0.9)
                values[level, "cp"] = np.mean(sizes <= self.margin)
        return values


def normal_cp(bias, variance, margin):
    sd = np.sqrt(variance)
    return np.mean(ndtr((margin - bias) / sd) - ndtr((-margin - bias) / sd))


def normal_tdi(bias, variance):
    return optimize.brentq(lambda x: normal_cp(bias, variance, x) - 0.9, 0, 100)


POPULATIONS = {
    "cardiac": Population(),
    "no bias, 3 replicates": Population((0, 0), 1, 0.04, 0.1, 3),
    "5 raters, no bias": Population((0,) * 5, 1, 0.04, 0.1, 3),
    "6 raters, small biases, no replicates": Population((0, 0.1, 0.1, 0.2, 0.2, 0.4), replicates=1),
    "large bias": Population((0, 2), 1, 0.1, 0.1),
    "3 raters, 25% missing": Population(means=(0, 0.3, 0.7), replicates=3, missing=0.25),
    "own variances": Population(interaction=(0.2, 0.6), residual=(0.05, 0.3), variances="rater"),
    "interaction zero": Population((0, 0), interaction=0, missing=0.1),
    "subject variance zero": Population(subject=0, missing=0.1),
    "skewed": Population(skewed=True),
}
RIVALS = {
    ("cardiac", 12): ("delta", "bootstrap"),
    ("no bias, 3 replicates", 12): ("pivot",),
    ("5 raters, no bias", 12): ("pivot",),
    ("skewed", 50): ("sandwich",),
}
SIZES = dict.fromkeys([*list(POPULATIONS)[:4], "3 raters, 25% missing"], (12, 24, 50))
SIZES["skewed"] = (50,)

SETTINGS = [
    Setting(name, n, 2000 if n == 12 else 1000, p.fit, truth, options, RIVALS.get((name, n), ()))
    for name, p in POPULATIONS.items()
    for truth in [p.truth()]
    for options in [{"replicates": p.replicates, "margin": p.margin, "n_boot": 199}]
    for n in SIZES.get(name, (12,))
]
