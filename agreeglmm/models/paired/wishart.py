"""Generalized pivots of the five moments of n independent pairs, estimated with some divisor."""

import numpy as np
from scipy.special import ndtri

from agreeglmm.core.types import Array
from agreeglmm.inference.pivotal import Pivots, Scaled, gamma_factor
from agreeglmm.models.paired.bivariate import standardize


def draws(theta: Array, n: float, divisor: float, conditional: bool, uniforms: Array) -> Array:
    """(B, 5) generalized pivots, from Bartlett's factors of the Wishart distribution.

    No single kind is exact for everything. The marginal kind is exact for the mean and
    variance of either rater, of the difference and of any other weighted sum. The
    `conditional` kind is exact for the correlation and for the scatter about a line.
    """
    z = ndtri(uniforms).T
    _, bias, spread, tied, free = theta
    # Signs are taken out and put back, so that draws mirror when the raters change places.
    bias_sign, tied_sign = np.copysign(1, [bias, tied])
    root = np.array([[spread, 0], [abs(tied), free]])  # of the difference and the average
    if conditional:
        lead = root[1] + root[0] / 2  # the rater whose readings vary more
        root = root @ np.array([lead, [-lead[1], lead[0]]]).T / np.hypot(*lead)
    first = np.sqrt(divisor / _chi_square(n - 1, z[0]))
    second = np.sqrt(divisor / _chi_square(n - 2 * conditional, z[2]))
    along = (root[:, :1] + root[:, 1:] * second * z[3] / np.sqrt(divisor)) * first
    across = root[:, 1:] * second

    new_spread = np.hypot(along[0], across[0])
    new_tied = tied_sign * standardize(along[0] * along[1] + across[0] * across[1], new_spread)
    new_free = standardize(spread * free * first * second, new_spread)
    if spread == 0:
        new_free = free * first
    shift, other = bias_sign * z[1] / np.sqrt(n), z[4] / np.sqrt(n)
    centre = theta[0] + new_tied * shift + new_free * other
    return np.column_stack([centre, bias + new_spread * shift, new_spread, new_tied, new_free])


def pivots(theta: Array, n: float, divisor: float) -> Pivots:
    """Of (S, 5) or (5,) estimates: the differences, and the averages' regression on them."""
    theta = theta.reshape(-1, 5)
    (spread, tied, free), each = theta.T[2:], np.ones((len(theta), 1, 1))
    # Scores: the two variances, the bias, the slope, the centre. The variances' factors ride
    # along as two more parameters.
    root, shares = np.zeros((len(theta), 7, 5)), np.array([[1, 0, 0], [0, 1, 1]]) * each
    root[:, 0, 2], root[:, 1, 2], root[:, 0, 4] = np.array([tied, spread, free]) / np.sqrt(n)
    root[:, 3, 3], root[:, 5:, :2] = free * (spread > 0) / np.sqrt(divisor), np.eye(2)
    df, left = divisor * np.ones(2) * each[:, 0], np.maximum(n - np.array([1, 2]), 1) * each[:, 0]
    found = Scaled(np.c_[theta, np.ones((len(theta), 2))], root, df, left, shares).pivots()
    # A wider spread fixes the slope better, which its draws, given the readings, do not show.
    found.stretch[:, 0, 3] = found.stretch[:, 0, 2]
    return found.then(lambda q: np.c_[q[:, :2], q[:, 2:5] * np.sqrt(q[:, [5, 5, 6]])])


def _chi_square(df: float, scores: Array) -> Array:
    """Quantiles of its upper tail, at normal scores."""
    return df * gamma_factor(np.array([df / 2]), 0, -scores, (6.2, 249))
