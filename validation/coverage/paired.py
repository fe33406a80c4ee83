"""Pairs of readings: bivariate normal, and skewed to show what a wrong model costs."""

from functools import partial

import numpy as np
import pandas as pd

import agreeglmm as ag
from validation.coverage import COLUMNS, Setting
from validation.coverage.gaussian import normal_cp, normal_tdi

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


def setting(name, subjects, fit, bias, var_first, var_second, covariance, rivals):
    spread = var_first + var_second - 2 * covariance
    msd = spread + bias**2
    margin = 1.5 * msd**0.5
    truth = {
        ("total", "ccc"): 2 * covariance / (msd + 2 * covariance),
        ("total", "tdi"): normal_tdi(bias, spread),
        ("total", "msd"): msd,
        ("total", "cp"): normal_cp(bias, spread, margin),
    }
    return Setting(
        name, subjects, 2000 if subjects == 12 else 1000, fit, truth, {"margin": margin}, rivals
    )


RIVALS = {("shifted and scaled", 12): ("delta", "bootstrap"), ("close, no bias", 12): ("pivot",)}
SETTINGS = [
    setting(
        name, n, partial(normal, bias, sd, r), bias, 1, sd**2, r * sd, RIVALS.get((name, n), ())
    )
    for name, (bias, sd, r) in NORMAL.items()
    for n in (12, 24, 50)
] + [setting("skewed", 50, skewed, SKEWED_BIAS, *[1 + SKEWED_ERROR**2] * 2, 1, ("sandwich",))]
