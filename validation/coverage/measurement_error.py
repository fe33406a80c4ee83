"""Coverage settings of the measurement-error model, at a low, a middle and a high magnitude."""

from functools import partial

import numpy as np

import agreeglmm as ag
from validation.coverage import COLUMNS, Setting
from validation.measurement_error_truth import Truth, set_one, set_three

MAGNITUDES = (100.0, 185.0, 270.0)  # the mean of the true values, and 1.56 SDs on either side
UNEQUAL = np.resize([[2, 3], [1, 2], [4, 2], [3, 1], [2, 2]], (50, 2))

CURVED = Truth(
    lambda b: 5 + 0.9 * b + 8e-4 * b**2,
    (lambda b: 0.8 * np.exp(0.005 * b), lambda b: 1.5 * np.exp(0.004 * b)),
)
FLOORED = Truth(
    lambda b: 10 + 1.2 * b, (lambda b: 1 + (b / 150) ** 2, lambda b: 2 + 0.01 * np.abs(b))
)


def _fit(truth, replicates, options, subjects, seed):
    data = truth.simulate(subjects, seed, replicates)
    return ag.fit_measurement_error(data, **COLUMNS, **options)


def setting(name, truth, studies=1000, replicates=2, rivals=(), **options):
    fit = partial(_fit, truth, replicates, options)
    keywords = {"at": MAGNITUDES}
    true = truth.agreement(MAGNITUDES)
    return Setting(name, 50, studies, fit, true, keywords, rivals)


SETTINGS = [
    setting("set 1", set_one(1)),
    setting("set 3, methods alike", set_three(1.1), rivals=("pivot",)),
    setting("no interaction", set_one(1, var_interaction=0)),
    setting("small interaction", set_one(1, var_interaction=2)),
    setting(
        "quadratic, exponential variance, unequal replicates",
        CURVED,
        replicates=UNEQUAL,
        calibration="quadratic",
        variance="exponential",
    ),
    setting("quadrature", set_one(1.1), approximation="quadrature"),
    setting("constant plus power", FLOORED, replicates=3, variance="constant_plus_power"),
    setting("skewed true values", set_one(1, skewed=True)),
]
