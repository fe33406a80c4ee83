"""Approximate pivots within the ranges of a generalized model."""

from dataclasses import replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.inference.approximate import Strata, approximate_pivots
from agreeglmm.inference.chart import Chart
from agreeglmm.models.mixed.generalized.estimation import Local
from agreeglmm.models.mixed.generalized.model import GeneralizedModel

_FAR = 3.3  # a score past which too few draws lie to move a bound


def chart(
    model: GeneralizedModel, theta: Array, local: Local, knee: Array, room: float = 1
) -> Chart:
    """Of (S, P) estimates, or one (P,). Draws go at most `room` of the way to their limits."""
    problem, (df, lost, within) = model.problem, model.strata
    zeros, p = int(model.family.inflated), len(within)
    df, lost = np.r_[df, [np.inf] * zeros], np.r_[lost, [0] * zeros]
    strata = Strata(df, lost * (not problem.reml), within, knee, zeros)
    lower, upper = model.bounds(theta.shape[-1])
    if room < 1:
        upper = theta + room * (upper - theta)

    def within_ranges(drawn: Array) -> Array:
        if model.interaction:
            # The data fix the sum of the two variances best. Cutting one alone at zero would
            # raise it, and with it the intra level's agreement.
            drawn[:, p : p + 2] += np.minimum(drawn[:, p : p + 2], 0)[:, ::-1]
        return np.clip(drawn, lower, upper)

    found = approximate_pivots(theta, local.covariance, local.step, strata).then(within_ranges)
    return replace(found, cautious=True)


def capped(model: GeneralizedModel, pivots: Chart) -> bool:
    """Whether an upper limit holds back enough draws to move a bound."""
    size = pivots.skew.shape[1]
    far = pivots.theta(_FAR * np.eye(size)[None], np.zeros(1, dtype=int))
    return bool(np.any(far >= model.bounds(size)[1]))
