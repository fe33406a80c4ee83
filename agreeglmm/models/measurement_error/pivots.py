"""Approximate generalized pivots for the measurement-error model.

A normal sample's variance has the pivot s^2 df / chi-square. Its log is a normal draw with a shift
and a skew, both set by the third derivative of the likelihood. Here the log variances of every
subject's means and replicates get that correction together, after the step from ML towards REML.
Means are then drawn with the variances of the same draw, as Student's t does.
"""

from dataclasses import replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.inference.delta import invert_information
from agreeglmm.inference.pivotal import Pivots
from agreeglmm.inference.pivots import covariance_root
from agreeglmm.models.measurement_error.linearized import Linearized
from agreeglmm.models.measurement_error.model import MeasurementErrorModel
from agreeglmm.models.measurement_error.structure import INTERACTION, MEAN, SUBJECT

# Subjects that stand for all, in turning a draw of log variances into an interaction variance.
_SAMPLE = 24


class Draws:
    """Maps (B, P) normal scores to (B, 2P) draws of theta, each followed by the estimate itself.

    The estimate tells the model to move its curves along their tangents. Otherwise draws would
    leave the curved ridge of the likelihood wherever parameters are weakly determined.
    """

    def __init__(self, model: MeasurementErrorModel, theta: Array) -> None:
        structure, cells = model.structure, model.cells
        self._theta = theta
        terms = Linearized(structure, cells, theta[None])
        jacobian = terms.scoring()[0][0]  # (P, 6, n)
        flat = jacobian.reshape(len(theta), -1)
        covariance = invert_information(flat @ flat.T)

        # The variances come first, so that their draws need none of the means'.
        index = np.arange(len(theta))
        order = np.array([*index[structure.beta.stop :], INTERACTION, SUBJECT])
        self._n_variances = k = len(order)
        order = np.concatenate([order, index[structure.beta], [MEAN]])
        self._root = np.empty_like(covariance)
        self._root[order] = covariance_root(covariance[np.ix_(order, order)])

        # Changes in each log variance, for one SD of each independent draw.
        df = np.concatenate([cells.sizes[:, 0] > 0, cells.df[:, 0]])
        white = np.einsum("pk,prn->krn", self._root, jacobian)
        logs = white[:k, 2:] / np.sqrt(np.maximum(df, 1) / 2)
        rows, weighted = logs.reshape(k, -1), (logs * df / 2).reshape(k, -1)
        self._skew = np.stack([(rows * row) @ weighted.T for row in rows])

        leverage = (white[:, :2] ** 2).sum(axis=0)
        restricted = np.einsum("prn,rn->p", jacobian[:, 2:4], leverage) / np.sqrt(2)
        score = model.likelihood.evaluate(cells, theta[None])[1][0]
        # Only the interaction is freed from its bound: beyond theirs the curves mean nothing.
        score = np.where(index == INTERACTION, score, 0)
        self._centre = theta + covariance @ (score + restricted)
        self._release = covariance[INTERACTION] / covariance[INTERACTION, INTERACTION]

        # Each mean parameter's draw scales with the variances of the means that inform it.
        share = white[k:, :2] ** 2
        self._scales = np.einsum("mrn,krn->km", share, logs[:, :2]) / 2
        self._step = (restricted @ self._root)[:k]

        # Subjects are sampled by what they say about the interaction.
        slopes = np.sqrt(2) * jacobian[:, 3]
        by_size = np.argsort(cells.magnitude[0])
        weight = np.cumsum(slopes[INTERACTION, by_size] ** 2)
        chosen = by_size[np.searchsorted(weight, (np.arange(_SAMPLE) + 0.5) / _SAMPLE * weight[-1])]
        self._slopes = slopes[:, chosen] * np.isin(index, order[:k])[:, None]
        self._parts = [(self._slopes[SUBJECT], np.outer(index == SUBJECT, np.ones(_SAMPLE)))]
        for j, level in enumerate(structure.levels):
            changes = np.zeros((len(theta), _SAMPLE))
            for p, change in structure.log_error_gradient(j, cells.magnitude[0, chosen], theta):
                changes[p] = change
            self._parts.append((self._slopes[level], changes))

    def pivots(self) -> Pivots:
        k, size = self._n_variances, len(self._theta)
        skew, stretch = np.zeros(size), np.zeros((size, size))
        skew[:k], stretch[:k, k:] = np.einsum("aaa->a", self._skew) / 3, self._scales
        return replace(Pivots.of_one(self._placed, skew, stretch), cautious=True)

    def _placed(self, z: Array) -> Array:
        k = self._n_variances
        first = z[:, :k]
        square = ((first @ self._skew) * first).sum(axis=2).T
        first = first + square / 6 + np.einsum("abb->a", self._skew) / 3
        means = z[:, k:] * np.exp((first + self._step) @ self._scales)
        change = np.hstack([first, means]) @ self._root.T

        # The interaction is what the variance of a mean has left after its other parts.
        left = _grow(change @ self._slopes)
        for share, changes in self._parts:
            left -= share * _grow(change @ changes)
        change[:, INTERACTION] = (left / self._slopes[INTERACTION]).mean(axis=1)
        theta = self._centre + change
        # A negative interaction goes to zero, and the others follow as in a fit held there.
        theta -= np.minimum(theta[:, [INTERACTION]], 0) * self._release
        theta[:, INTERACTION] = np.maximum(theta[:, INTERACTION], 0)
        return np.hstack([theta, np.broadcast_to(self._theta, theta.shape)])


def _grow(log: Array) -> Array:
    return np.expm1(np.minimum(log, 30))
