"""Coverage settings of the segmented model. validation/segmented.py measures the other methods."""

from dataclasses import replace
from functools import partial

import numpy as np

import agreeglmm as ag
from validation.coverage import COLUMNS, Setting
from validation.segmented_truth import DIGOXIN, Truth

LEVELS = ("left", "right", "overall")
CENTRAL = Truth(0, 0, 1, -0.25, 0, 1, 0.01, 0.01)
NOISY = replace(DIGOXIN, var_first=0.05, var_second=0.05)
UNEQUAL = replace(DIGOXIN, var_first=0.003, var_second=0.012)
STRAIGHT = replace(DIGOXIN, intercept=0.047, slope=0.941, slope_change=0)


def _skewed(rng, n):
    return (rng.gamma(4, size=n) - 4) / 2


def _skewed_density(z):
    x = np.maximum(2 * z + 4, 0)
    return x**3 * np.exp(-x)


def _fit(truth, equal_variances, shape, subjects, seed):
    data = truth.study(subjects, seed, shape)
    return ag.fit_segmented(data, **COLUMNS, equal_variances=equal_variances)


def _setting(name, truth, subjects, studies, *, equal=True, levels=LEVELS, skewed=False):
    shape, density = (_skewed, _skewed_density) if skewed else (None, None)
    values = {level: truth.measures(level, density=density) for level in levels}
    true = {(level, m): values[level][m] for level in levels for m in ("ccc", "tdi")}
    fit = partial(_fit, truth, equal, shape)
    return Setting(name, subjects, studies, fit, true)


SETTINGS = [
    _setting("digoxin", DIGOXIN, 50, 500),
    _setting("mild central bend", CENTRAL, 50, 500),
    _setting("large errors", NOISY, 50, 500),
    _setting("unequal variances", UNEQUAL, 50, 500, equal=False),
    # Without a bend the segments have no true values.
    _setting("no changepoint", STRAIGHT, 50, 500, levels=["overall"]),
    _setting("skewed true values", DIGOXIN, 50, 500, skewed=True),
]
