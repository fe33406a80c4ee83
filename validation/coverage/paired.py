"""Pairs of readings: bivariate normal, and skewed to show what a wrong model costs."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import agreeglmm as ag
from validation.coverage import COLUMNS, Setting

# The bias, the second rater's SD (the first's is 1) and the correlation.
NORMAL = {
    "close, no bias": (0.0, 1.0, 0.99),
    "close, biased": (0.3, 1.0, 0.99),
    "shifted and scaled": (0.25, 1.2, 0.9),
    "weak": (0.5, 1.5, 0.5),
    "scale alone": (0.0, 1.3, 0.995),
}
# Skewed: a standardized Gamma(4) subject effect, and normal errors.
SKEWED_BIAS, SKEWED_ERROR = 0.2, 0.25


def _fit(first, second):
    n = len(first)
    columns = {"subject": np.repeat(np.arange(n), 2), "method": np.tile([0, 1], n)}
    data = pd.DataFrame({**columns, "y": np.column_stack([first, second]).ravel()})
    return ag.fit_paired(data, **COLUMNS)


def normal(bias, sd, correlation, subjects, seed):
    first, other = np.random.default_rng(seed).standard_normal((2, subjects))
    return _fit(first, bias + sd * (correlation * first + np.sqrt(1 - correlation**2) * other))


def skewed(subjects, seed):
    rng = np.random.default_rng(seed)
    first, second = rng.gamma(4, 0.5, subjects) + rng.normal(0, SKEWED_ERROR, (2, subjects))
    return _fit(first, second + SKEWED_BIAS)


def truth(bias, var_first, var_second, covariance):
    spread = np.sqrt(var_first + var_second - 2 * covariance)
    return {
        ("total", "ccc"): 2 * covariance / (var_first + var_second + bias**2),
        ("total", "tdi"): stats.foldnorm.ppf(0.9, abs(bias) / spread, scale=spread),
    }


SETTINGS = [
    Setting(
        f"paired, {name}",
        subjects,
        2000,
        partial(normal, bias, sd, correlation),
        truth(bias, 1, sd**2, correlation * sd),
        rivals=("delta", "bootstrap") if name == "shifted and scaled" else (),
    )
    for name, (bias, sd, correlation) in NORMAL.items()
    for subjects in (12, 24, 50)
] + [
    Setting(
        "paired, skewed subjects",
        50,
        2000,
        skewed,
        truth(SKEWED_BIAS, 1 + SKEWED_ERROR**2, 1 + SKEWED_ERROR**2, 1),
        rivals=("sandwich",),
    )
]
