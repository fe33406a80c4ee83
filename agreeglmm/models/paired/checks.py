"""The checks of pairs."""

from dataclasses import replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.fitting.guard.errors import FOR_SCALES, Scatter
from agreeglmm.fitting.guard.normal import Residuals, normal_checks
from agreeglmm.fitting.guard.record import TAILS, Check


def levels(study: Study, theta: Array, z: Array) -> Array:
    """(n,) from the standardized differences.

    Unequal errors alone tie the difference to the average. This level is clear of that.
    """
    spread, tied = theta[2:4]
    return (study.y[::2] + study.y[1::2]) / 2 - np.clip(tied, -spread / 2, spread / 2) * z


def check_pairs(study: Study, z: Array, level: Array, effects: Array) -> list[Check]:
    """From (n,) standard normal differences and subject effects, both independent, and levels."""
    scatter = Scatter(z**2, np.ones(len(z)), level)
    found = normal_checks(study, Residuals(scatter, None, np.array([-z, z]), effects))
    # The moments allow for unequal scales. What fails is one TDI for the whole range.
    remedy = "See .regression() and .limits(at=); if the bias is a ratio, use transform='log'."
    return [
        replace(check.reworded(FOR_SCALES, remedy), affects=TAILS)
        if check.name == "proportional_bias"
        else check
        for check in found
    ]
