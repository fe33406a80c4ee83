"""Gamma, count and binary readings: Yu's settings, and the same with a variance at zero."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

import agreeglmm as ag
from validation.coverage import COLUMNS, Setting
from validation.yu_settings import YU, Truth


class _TrueValues(Mapping):
    """CCC by quadrature; TDI and CP from a million simulated subjects, drawn on first use.

    The TDI of counts is a whole step, so its bounds cover more often than they claim. CP at that
    step is continuous, and shows whether the distribution behind them is calibrated.
    """

    def __init__(self, truth: Truth, margin: float | None):
        self.truth, self.margin = truth, margin

    @cached_property
    def _values(self):
        found = {key: value for key, value in self.truth.moments.items() if key[1] == "ccc"}
        for level, values in self.truth.differences(1_000_000).items():
            found[level, "tdi"] = np.quantile(values, 0.9, method="inverted_cdf")
            if self.margin is not None:
                found[level, "cp"] = np.mean(values <= self.margin)
        return found

    def __getitem__(self, key):
        return self._values[key]

    def __iter__(self):
        return iter(self._values)

    def __len__(self):
        return len(self._values)


def _fit(truth, missing, subjects, seed):
    return ag.fit(truth.study(seed, subjects, missing), **COLUMNS, family=truth.family)


def _setting(name, truth, missing=0.0, margin=None, rivals=()):
    options = {"replicates": 2, "margin": margin, "n_boot": 199}
    fit, values = partial(_fit, truth, missing), _TrueValues(truth, margin)
    return Setting(name, truth.subjects, 500, fit, values, options, rivals)


_COUNTS = YU["negative_binomial"]
SETTINGS = [
    _setting("Gamma, 10% missing", YU["gamma"], 0.1, rivals=["delta", "bootstrap"]),
    _setting(
        "Gamma, no interaction",
        replace(YU["gamma"], eta=(0.8, 1.0), sd_interaction=0, dispersion=0.1),
    ),
    _setting("Poisson, 10% missing", YU["poisson"], 0.1, 12, rivals=["delta"]),
    _setting(
        "Poisson, small counts, no interaction",
        replace(YU["poisson"], eta=(0, 0.2), sd_interaction=0),
        0,
        2,
    ),
    _setting("negative binomial, 10% missing", _COUNTS, 0.1, 14, rivals=["delta"]),
    _setting("negative binomial, no overdispersion", replace(_COUNTS, dispersion=0), 0, 12),
    _setting("binary, 10% missing", YU["binomial"], 0.1, 0, rivals=["delta"]),
    _setting("binary, no interaction", replace(YU["binomial"], sd_interaction=0), 0, 0),
]
