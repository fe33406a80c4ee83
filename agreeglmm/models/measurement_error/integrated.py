"""The likelihood of the model itself, with the true value integrated out numerically.

Gauss-Hermite nodes are centred at each subject's mode and scaled by the curvature there. One node
is Laplace's approximation. The scores allow for the movement of the nodes with the parameters.
"""

from functools import cache
from typing import Any

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.measures.roots import solve_increasing
from agreeglmm.models.measurement_error.cells import Cells
from agreeglmm.models.measurement_error.linearized import LOG_2PI, Linearized
from agreeglmm.models.measurement_error.structure import INTERACTION, MEAN, SUBJECT, Structure

# The step, in SDs of the true value, of differences that give higher derivatives in it.
_STEP = 2e-3
_STENCIL = _STEP * np.array([-1.0, 0.0, 1.0])[:, None, None]
_REACH = 12.0


class Joint:
    """The log density of a subject's readings and true value, at (M, B, n) true values."""

    def __init__(self, structure: Structure, cells: Cells, t: Array, b: Array) -> None:
        self.structure, self.cells, self.t, self.b = structure, cells, t, b
        mean, self.subject, self.interaction = structure.population(t)
        self.slope, self.away = structure.calibrate(b, t, 1), b - mean
        self.loading = structure.loading(self.slope)
        residuals = cells.means[0] - b, cells.means[1] - structure.calibrate(b, t)
        self._parts = []
        # Derivatives in each method's expected mean, that mean's variance, and log error variance.
        self.by_mean, self.by_variance, self.by_error = [], [], []
        for j, loading in enumerate((1.0, self.loading)):
            log_error = structure.log_error(j, b, t)
            error = np.exp(log_error)
            noise = error / np.maximum(cells.sizes[j], 1)
            variance = loading * self.interaction + noise
            precision = (cells.sizes[j] > 0) / variance
            pull, within = residuals[j] * precision, cells.squares[j] / error
            self.by_mean.append(pull)
            self.by_variance.append(0.5 * (pull**2 - precision))
            self.by_error.append(0.5 * (within - cells.df[j]) + noise * self.by_variance[j])
            self._parts.append((variance, log_error, pull * residuals[j] + within))
        self.by_slope: Any = 0.0
        if structure.scaled:
            self.by_slope = 2 * self.slope * self.interaction * self.by_variance[1]

    def value(self) -> Array:
        sizes = self.cells.sizes
        total = np.log(self.subject) + self.away**2 / self.subject + LOG_2PI * (1 + sizes.sum(0))
        for j, (variance, log_error, squares) in enumerate(self._parts):
            total += (sizes[j] > 0) * np.log(variance * np.maximum(sizes[j], 1))
            total += self.cells.df[j] * log_error + squares
        return -0.5 * total

    def rise(self) -> Array:
        """The derivative in the true value."""
        structure, b, t = self.structure, self.b, self.t
        total = self.by_mean[0] + self.by_mean[1] * self.slope - self.away / self.subject
        for curve, shape, by in zip(
            structure.variances, structure.shapes, self.by_error, strict=True
        ):
            total += by * curve.value(b, t[shape], 1)
        if structure.scaled:
            total += self.by_slope * structure.calibrate(b, t, 2)
        return total

    def score(self, weights: Array) -> Array:
        """(P, B, n) derivatives in theta, summed over the true values with (M, B, n) weights."""
        structure, b, t = self.structure, self.b, self.t
        score = np.empty((structure.size, *b.shape[1:]))
        pull = weights * self.away / self.subject
        score[MEAN] = structure.axis.spread * pull.sum(axis=0)
        score[SUBJECT] = 0.5 * (pull * self.away - weights).sum(axis=0)
        both = self.by_variance[0] + self.loading * self.by_variance[1]
        score[INTERACTION] = structure.unit * (weights * both).sum(axis=0)
        score[structure.beta] = 0
        for order, by in enumerate([self.by_mean[1], self.by_slope][: 1 + structure.scaled]):
            changes = structure.calibration.gradient(b, t[structure.beta], order)
            for p, change in enumerate(changes, structure.beta.start):
                score[p] += (weights * by * change).sum(axis=0)
        for j in (0, 1):
            weighted = weights * self.by_error[j]
            for p, change in structure.log_error_gradient(j, b, t):
                score[p] = (weighted * change).sum(axis=0)
        return score


def integrate(structure: Structure, cells: Cells, theta: Array, nodes: int) -> tuple[Array, Array]:
    """(B, n) log densities and (P, B, n) scores at (B, P) parameters."""
    t = theta.T[:, :, None]
    mode, unit = _modes(structure, cells, theta)
    near = Joint(structure, cells, t, mode + unit * _STENCIL)
    left, middle, right = near.rise() * unit
    curvature = (left - right) / (2 * _STEP)
    third = (left - 2 * middle + right) / _STEP**2
    sd = unit / np.sqrt(curvature)

    z, log_weights = _rule(nodes)
    joint = Joint(structure, cells, t, mode + sd * z)
    terms = joint.value() + log_weights
    terms[np.isnan(terms)] = -np.inf  # a far node outside the domain of a user's function
    top = terms.max(axis=0)
    weights = np.exp(terms - top)
    total = weights.sum(axis=0)
    weights /= total
    lost = weights == 0
    if lost.any():
        joint = Joint(structure, cells, t, np.where(lost, mode, joint.b))

    # Both vanish when the rule is exact, as the integral does not depend on where the nodes lie.
    rise = weights * joint.rise()
    by_mode, by_log_sd = unit * rise.sum(axis=0), 1 + sd * (rise * z).sum(axis=0)
    first = (by_mode + by_log_sd * third / (2 * curvature)) / curvature / (2 * _STEP)
    second = by_log_sd / (2 * curvature) / _STEP**2
    moved = near.score(np.stack([second - first, -2 * second, second + first]))
    return top + np.log(total * sd), joint.score(weights) + moved


def _modes(structure: Structure, cells: Cells, theta: Array) -> tuple[Array, Array]:
    """(B, n) modes of the true values, and rough SDs."""
    t = theta.T[:, :, None]
    guess, unit = Linearized(structure, cells, theta).true_values()

    def fall(u: Array) -> tuple[Array, Array]:
        here, beside = Joint(structure, cells, t, guess + unit * (u + _STENCIL[1:] / 100)).rise()
        return -unit * here, np.maximum(unit * (here - beside) / (_STEP / 100), 1e-3)

    # The linearized guess can be far off where the variance changes fast.
    reach = _REACH + np.abs(guess - cells.magnitude) / unit
    return guess + unit * solve_increasing(fall, -reach, reach, np.zeros_like(guess), 1e-7), unit


@cache
def _rule(nodes: int) -> tuple[Array, Array]:
    """(M, 1, 1) standard normal nodes, and log weights for integrating a plain function."""
    z, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return z[:, None, None], (np.log(weights) + z**2 / 2)[:, None, None]
