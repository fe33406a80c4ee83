"""Gamma, count and binary readings: Yu's settings, and the same with a variance at zero."""

from dataclasses import replace
from functools import partial

import numpy as np

import agreeglmm as ag
from validation.coverage import COLUMNS, Lazy, Setting
from validation.yu_settings import YU, Truth


def _true_values(truth: Truth, margin: float | None):
    """CCC by quadrature; TDI and CP from a million simulated subjects.

    The TDI of counts is a whole step, so its bounds cover more often than they claim. CP at that
    step is continuous, and shows whether the distribution behind them is calibrated.
    """
    found = {key: value for key, value in truth.moments.items() if key[1] == "ccc"}
    for level, values in truth.differences(1_000_000).items():
        if margin != 0:  # a binary TDI is 0 or 1
            found[level, "tdi"] = np.quantile(values, 0.9, method="inverted_cdf")
        if margin is not None:
            found[level, "cp"] = np.mean(values <= margin)
    return found


def _fit(truth, missing, subjects, seed):
    return ag.fit(truth.study(seed, subjects, missing), **COLUMNS, family=truth.family)


def _setting(name, truth, missing=0.0, margin=None, studies=1000):
    options = {"replicates": 2, "margin": margin}
    fit, values = partial(_fit, truth, missing), Lazy(partial(_true_values, truth, margin))
    return Setting(name, truth.subjects, studies, fit, values, options)


_COUNTS = YU["negative_binomial"]
_ALIKE = replace(YU["gamma"], eta=(1, 1, 1), subjects=20)
SETTINGS = [
    _setting("Gamma, 10% missing", YU["gamma"], 0.1),
    _setting("Gamma, no bias", _ALIKE),
    _setting(
        "Gamma, no interaction",
        replace(YU["gamma"], eta=(0.8, 1.0), sd_interaction=0, dispersion=0.1),
    ),
    _setting("Poisson, 10% missing", YU["poisson"], 0.1, 12),
    _setting(
        "Poisson, small counts, no interaction",
        replace(YU["poisson"], eta=(0, 0.2), sd_interaction=0),
        0,
        2,
    ),
    _setting("negative binomial, 10% missing", _COUNTS, 0.1, 14),
    _setting("negative binomial, no overdispersion", replace(_COUNTS, dispersion=0), 0, 12),
    _setting("binary, 10% missing", YU["binomial"], 0.1, 0),
]
