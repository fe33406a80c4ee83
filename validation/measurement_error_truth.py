"""Known measurement-error models: studies drawn from them, and their true measures.

Nothing here uses the package, so that it can judge it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import ncx2


def line(b, beta0, beta1):
    return beta0 + beta1 * b


def power(b, log_variance, delta):
    """An error SD."""
    return np.exp(log_variance / 2) * np.abs(b) ** delta


@dataclass(frozen=True)
class Truth:
    calibration: Callable
    error_sds: tuple[Callable, Callable]
    mean: float = 185
    var_subject: float = np.exp(8)
    var_interaction: float = np.exp(3)
    scaled: bool = False
    skewed: bool = False  # lognormal true values, of the same mean and variance

    def slope(self, b):
        return np.imag(self.calibration(b + 1e-30j)) / 1e-30

    def simulate(self, subjects, seed, replicates=2):
        """A long table. `replicates` is one number, or broadcasts to (subjects, 2)."""
        rng = np.random.default_rng(seed)
        z = rng.standard_normal(subjects)
        b = self.mean + np.sqrt(self.var_subject) * z
        if self.skewed:
            spread = np.log1p(self.var_subject / self.mean**2)
            b = self.mean * np.exp(np.sqrt(spread) * z - spread / 2)
        effects = np.sqrt(self.var_interaction) * rng.standard_normal((subjects, 2))
        effects[:, 1] *= self.slope(b) if self.scaled else 1
        centres = np.column_stack([b, self.calibration(b)]) + effects
        sds = np.column_stack([sd(b) for sd in self.error_sds])
        sizes = np.broadcast_to(replicates, (subjects, 2)).ravel()
        cell = np.repeat(np.arange(2 * subjects), sizes)
        return pd.DataFrame(
            {
                "subject": cell // 2 + 1,
                "method": np.array(["A", "B"])[cell % 2],
                "replicate": np.arange(len(cell)) - (np.cumsum(sizes) - sizes)[cell] + 1,
                "y": rng.normal(centres.ravel()[cell], sds.ravel()[cell]),
            }
        )

    def agreement(self, magnitudes):
        """CCC and TDI(0.9) by (level, measure, magnitude), from the paper's (19) to (26)."""
        values = {}
        for b in magnitudes:
            slope = self.slope(b)
            own = self.var_interaction * np.array([1, slope**2 if self.scaled else 1])
            mean = np.array([self.mean, self.calibration(b) + slope * (self.mean - b)])
            covariance = self.var_subject * np.outer([1, slope], [1, slope])
            covariance += np.diag(own + [sd(b) ** 2 for sd in self.error_sds])
            undo = np.diag([1, 1 / slope])
            levels = {
                "raw": (mean[1] - mean[0], covariance),
                "recalibrated": (0, undo @ covariance @ undo),
            }
            for level, (bias, v) in levels.items():
                spread = np.trace(v) - 2 * v[0, 1]
                values[level, "ccc", b] = 2 * v[0, 1] / (bias**2 + np.trace(v))
                values[level, "tdi", b] = np.sqrt(spread * ncx2.ppf(0.9, 1, bias**2 / spread))
        return values


def linear_power(beta, log_variances, deltas, **others):
    pairs = zip(log_variances, deltas, strict=True)
    sds = tuple(partial(power, log_variance=log, delta=delta) for log, delta in pairs)
    return Truth(partial(line, beta0=beta[0], beta1=beta[1]), sds, **others)


def set_one(delta, **others):
    """Set 1 of the paper's table 1."""
    return linear_power((10, 1.2), (-9, -8) if delta else (1, 2), (delta, delta), **others)


def set_three(delta, **others):
    """Its set 3, in which the methods are alike."""
    return linear_power((0, 1), (-9, -9) if delta else (1, 1), (delta, delta), **others)


# The paper's table 7, column MA.
CHOLESTEROL = linear_power(
    (2.17, 1.02),
    (-9.43, -8.57),
    (1.02, 0.99),
    mean=184.38,
    var_subject=np.exp(8.35),
    var_interaction=np.exp(3.25),
)
