"""Small-sample draws of the parameters from their information, which need no refit.

In a balanced Gaussian study, generalized pivots invert independent chi-squares: residuals first,
then interactions, then subjects. Here the estimated variances are made uncorrelated in that
order, and each part is drawn as a scaled inverse chi-square with the part's standard error. Its
degrees of freedom are those of the design, or fewer where the readings carry less information than
normal ones would. Fixed effects are normal given the variances.
"""

from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.inference.pivotal import Pivots, Scaled
from agreeglmm.inference.pivots import covariance_root


@dataclass(frozen=True)
class Strata:
    """Of V variances, which follow p fixed effects in theta, the subjects' first."""

    df: Array  # (V,)
    lost: Array  # (V,) how many of those the estimates do not allow for
    within: Array  # (p,) whether a fixed effect varies within subjects
    noise: Array  # (V,) what the later variances add to each, in its own chi-square
    counted: int = 0  # so many of the last rest on a count, which is the gamma variable itself


def approximate_pivots(theta: Array, covariance: Array, step: Array, strata: Strata) -> Pivots:
    """Of (S, P) estimates, or one (P,). Variances may be drawn below zero.

    `step` is Newton's, if the variances had no bounds.
    """
    size = theta.shape[-1]
    theta, step = theta.reshape(-1, size), step.reshape(-1, size)
    p, count, within = len(strata.within), len(strata.df), int(strata.within.sum())
    order = np.r_[size - 1 : p - 1 : -1, np.argsort(~strata.within, kind="stable")]
    lower = covariance_root(covariance.reshape(-1, size, size)[:, order[:, None], order])
    sd = np.einsum("spp->sp", lower)[:, :count]
    df = np.clip(2 * ((theta[:, p:] + strata.noise)[:, ::-1] / sd) ** 2, 1, strata.df[::-1])
    # Maximum likelihood forgets that the fixed effects used up some degrees of freedom.
    left = np.maximum(df * (1 - strata.lost / strata.df)[::-1], 1)
    # An estimate held at zero is let go below it, by one standard error at most.
    distance = np.linalg.norm(np.linalg.solve(lower, step[:, order, None]), axis=1)
    centre = theta + step / np.maximum(distance, 1) * (np.arange(size) < size - strata.counted)
    lower[:, :, :count] *= np.sqrt(df / 2)[:, None]
    shares = np.zeros((len(theta), count, p))
    shares[:, max(count - 2, 0), :within] = shares[:, -1, within:] = 1
    return Scaled(centre, lower[:, np.argsort(order)], df, left, shares, strata.counted).pivots()


def pooled_pivots(
    theta: Array, covariance: Array, step: Array, strata: Strata, alike: Array
) -> Pivots:
    """The variances at the places `alike`, one for each rater, are drawn through their mean.

    The readings fix that far better than any one. Departures from it are normal, as biases are.
    """
    p, first, rest = len(strata.within), alike[0], alike[1:]
    back = np.eye(len(theta))
    back[p + alike, p + first], back[p + first, p + rest] = 1, -1
    kept = np.delete(np.arange(len(strata.df)), rest)
    back = back[:, np.r_[:p, p + rest, p + kept]]
    sums, forth = back[p:, -len(kept) :].T, np.linalg.inv(back)
    within = np.r_[strata.within, np.ones(len(rest), bool)]
    merged = Strata(sums @ strata.df, sums @ strata.lost, within, sums @ strata.noise / sums.sum(1))
    pivots = approximate_pivots(forth @ theta, forth @ covariance @ forth.T, forth @ step, merged)
    return pivots.then(lambda found: found @ back.T)
