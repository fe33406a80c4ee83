"""Draws of the parameters that follow the profile likelihood.

The likelihood is far from normal in the changepoint and in the share of the error, and close to
that of a linear regression once both are fixed. So those two are drawn in proportion to the
profile likelihood, and the rest from the t and chi-square pivots of that regression.
"""

import numpy as np
from scipy.special import gammainccinv, ndtr, ndtri

from agreeglmm.core.types import Array
from agreeglmm.models.segmented.information import covariance_root, informations
from agreeglmm.models.segmented.likelihood import (
    CHANGEPOINT,
    ERROR,
    HEIGHT,
    MEAN,
    RIGHT,
    SHARE,
    SUBJECT,
)
from agreeglmm.models.segmented.profile import NEGLIGIBLE, Profile
from agreeglmm.models.segmented.search import Problem, climb

_REGULAR = CHANGEPOINT  # the columns before it
_SHARES = 9
_LOST = 3  # degrees of freedom that the errors lose to the height and the two slopes


class Pivots:
    """Maps (B, 8) uniforms to parameters, through K cells of the changepoint and the share."""

    def __init__(self, profile: Profile) -> None:
        problem = self.problem = profile.problem
        n, points = problem.pairs.n, profile.changepoints
        edges = np.concatenate([points[:1], (points[1:] + points[:-1]) / 2, points[-1:]])
        keep = profile.inside(NEGLIGIBLE**2 / 2)
        theta, loglik = profile.theta[keep], profile.loglik[keep]
        corner, width = edges[:-1][keep, None], np.diff(edges)[keep, None]
        if not problem.equal_variances:
            shares, step = _share_grid(problem, profile.estimate)
            theta, corner, width = (np.repeat(v, _SHARES, axis=0) for v in (theta, corner, width))
            theta[:, SHARE] = np.resize(shares, len(theta))
            rows = np.zeros(len(theta), dtype=int)
            found = climb(problem, theta, rows, hold=[CHANGEPOINT, SHARE], tolerance=1e-4)
            theta, loglik = found.theta, np.nan_to_num(found.loglik, nan=-np.inf)
            corner = np.column_stack([corner, theta[:, SHARE] - step / 2])
            width = np.column_stack([width, np.full(len(theta), step)])

        weight = np.exp((loglik - loglik.max()) * (n - _LOST) / n) * width[:, 0]
        keep = weight > 1e-6 * weight.max()
        self.theta, self.corner, self.width = theta[keep], corner[keep], width[keep]
        self.cumulative = np.concatenate([[0], np.cumsum(weight[keep])]) / weight[keep].sum()
        self.root, self.drift = _conditional(problem, self.theta)

    def __call__(self, uniform: Array) -> Array:
        n, held = self.problem.pairs.n, self.width.shape[1]
        cell = np.searchsorted(self.cumulative[1:-1], uniform[:, 0], side="right")
        along = (uniform[:, 0] - self.cumulative[cell]) / np.diff(self.cumulative)[cell]
        place = np.column_stack([along, uniform[:, -1]])[:, :held]
        theta, root = self.theta[cell], self.root[cell]
        columns = slice(CHANGEPOINT, CHANGEPOINT + held)
        move = self.corner[cell] + place * self.width[cell] - theta[:, columns]
        theta[:, columns] += move
        theta[:, :_REGULAR] += np.einsum("bph,bh->bp", self.drift[cell], move)

        noise = np.einsum("bpq,bq->bp", root, ndtri(uniform[:, 1 : 1 + _REGULAR]))
        sd = np.linalg.norm(root, axis=2)
        for variance, lost, scaled in (
            (SUBJECT, 1, [MEAN]),
            (ERROR, _LOST, range(HEIGHT, RIGHT + 1)),
        ):
            df = np.clip(2 / sd[:, variance] ** 2 * (n - lost) / n, 1, n - lost)
            level = np.clip(ndtr(noise[:, variance] / sd[:, variance]), 1e-12, 1 - 1e-12)
            factor = df / (2 * gammainccinv(df / 2, level)) * n / (n - lost)
            noise[:, variance] = np.log(factor)
            noise[:, scaled] *= np.sqrt(factor)[:, None]
        theta[:, :_REGULAR] += noise
        return np.clip(theta, self.problem.lower, self.problem.upper)


def discounted(theta: Array, n: int) -> Array:
    """(B, 8) draws for measures that add the line's squared bias to the error variance.

    Noise in the drawn line gives such a measure back what fitting the line took from the
    variance, so correcting the variance too would count the lost degrees of freedom twice.
    """
    theta = theta.copy()
    theta[:, ERROR] += np.log1p(-_LOST / n)
    return theta


def _share_grid(problem: Problem, theta: Array) -> tuple[Array, float]:
    """Centres and width of cells that cover the plausible shares."""
    root = covariance_root(*informations(theta[None], problem.pairs, len(theta)))
    reach = 5 * np.linalg.norm(root[0, SHARE])
    low = max(theta[SHARE] - reach, problem.lower[0, SHARE])
    step = (min(theta[SHARE] + reach, problem.upper[0, SHARE]) - low) / _SHARES
    return low + step * (np.arange(_SHARES) + 0.5), step


def _conditional(problem: Problem, theta: Array) -> tuple[Array, Array]:
    """Given the changepoint and share: a root of the others' covariance, and their drift."""
    matrix, rough = informations(theta, problem.pairs, len(problem.columns))
    regular = slice(_REGULAR)
    root = covariance_root(matrix[:, regular, regular], rough[:, regular, regular])
    return root, -root @ (root.transpose(0, 2, 1) @ matrix[:, regular, _REGULAR:])
