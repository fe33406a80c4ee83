"""The likelihood of the model itself, with the true value integrated out numerically.

Gauss-Hermite nodes are centred at each subject's mode and scaled by the curvature there. One node
is Laplace's approximation. The scores allow for the movement of the nodes with the parameters.

A power variance splits the integrand into a peak on each side of zero, which no such rule can
follow. With more than one node, subjects near zero get a rule of their own.
"""

from functools import cache

import numpy as np
from scipy.special import expit

from agreeglmm.core.types import Array
from agreeglmm.measures.roots import solve_increasing
from agreeglmm.models.measurement_error.cells import Cells
from agreeglmm.models.measurement_error.curves import Value
from agreeglmm.models.measurement_error.linearized import LOG_2PI, Linearized
from agreeglmm.models.measurement_error.structure import INTERACTION, MEAN, SUBJECT, Structure
from agreeglmm.models.measurement_error.variance import Power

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
        self.by_slope: Value = 0.0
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
    guess, unit = Linearized(structure, cells, theta).true_values()
    hard = near_zero(structure, guess, unit) & (nodes > 1)
    mode = _modes(structure, cells, t, guess, unit, hard)
    density, score = _gauss_hermite(structure, cells, t, mode, unit, nodes)
    if hard.any():
        sets, subjects = np.nonzero(hard)
        means, squares = (part[:, None, sets, subjects] for part in (cells.means, cells.squares))
        few, own = Cells(cells.sizes[..., subjects], means, squares), theta.T[:, None, sets]
        z, log_weights = _split_rule(nodes)
        joint, weights, log = _weigh(structure, few, own, unit[hard] * z, log_weights)
        density[hard], score[:, hard] = log[0] + np.log(unit[hard]), joint.score(weights)[:, 0]
    return density, score


def near_zero(structure: Structure, guess: Array, unit: Array) -> Array:
    """Whether true values with these means and SDs can reach a kink in the model at zero."""
    kinked = any(curve.kinked for curve in (structure.calibration, *structure.variances))
    return kinked & (np.abs(guess) < 7 * unit)


def _gauss_hermite(
    structure: Structure, cells: Cells, t: Array, mode: Array, unit: Array, nodes: int
) -> tuple[Array, Array]:
    near = Joint(structure, cells, t, mode + unit * _STENCIL)
    left, middle, right = near.rise() * unit
    curvature = (left - right) / (2 * _STEP)
    third = (left - 2 * middle + right) / _STEP**2
    sd = unit / np.sqrt(curvature)
    z, log_weights = _rule(nodes)
    joint, weights, log = _weigh(structure, cells, t, mode + sd * z, log_weights)

    # Both vanish when the rule is exact, as the integral does not depend on where the nodes lie.
    rise = weights * joint.rise()
    by_mode, by_log_sd = unit * rise.sum(axis=0), 1 + sd * (rise * z).sum(axis=0)
    first = (by_mode + by_log_sd * third / (2 * curvature)) / curvature / (2 * _STEP)
    second = by_log_sd / (2 * curvature) / _STEP**2
    moved = near.score(np.stack([second - first, -2 * second, second + first]))
    return log + np.log(sd), joint.score(weights) + moved


def _weigh(
    structure: Structure, cells: Cells, t: Array, b: Array, log_weights: Array
) -> tuple[Joint, Array, Array]:
    """The joint density at (M, B, n) nodes, their shares of the sum, and its (B, n) log."""
    joint = Joint(structure, cells, t, b)
    terms = joint.value() + log_weights
    outside = ~np.isfinite(terms + joint.slope + joint.by_error[0] + joint.by_error[1])
    if outside.any():
        # Such as far nodes where a user's function does not exist. They get no weight.
        terms[outside] = -np.inf
        best = np.take_along_axis(b, terms.argmax(axis=0)[None], axis=0)
        joint = Joint(structure, cells, t, np.where(outside, best, b))
    top = terms.max(axis=0)
    weights = np.exp(terms - top)
    total = weights.sum(axis=0)
    return joint, weights / total, top + np.log(total)


def _modes(
    structure: Structure, cells: Cells, t: Array, guess: Array, unit: Array, skip: Array
) -> Array:
    """(B, n) modes of the true values."""

    def fall(u: Array) -> tuple[Array, Array]:
        here, beside = Joint(structure, cells, t, guess + unit * (u + _STENCIL[1:] / 100)).rise()
        return -unit * here, np.maximum(unit * (here - beside) / (_STEP / 100), 1e-3)

    # The linearized guess can be far off where the variance changes fast.
    observed = (cells.magnitude - guess) / unit
    low, high = np.minimum(observed, 0) - _REACH, np.maximum(observed, 0) + _REACH
    if any(isinstance(curve, Power) for curve in structure.variances):
        # There is a mode on each side of zero. Keeping to one makes the likelihood continuous.
        zero = -guess / unit
        low = np.where(guess > 0, np.maximum(low, zero + 2 * _STEP), low)
        high = np.where(guess > 0, high, np.minimum(high, zero - 2 * _STEP))
    low, high = np.where(skip, 0, low), np.where(skip, 0, high)
    return guess + unit * solve_increasing(fall, low, high, np.zeros_like(guess), 1e-7)


@cache
def _split_rule(nodes: int) -> tuple[Array, Array]:
    """A trapezoid rule on each side of zero, whose (M, 1, 1) nodes crowd towards it."""
    u, step = np.linspace(-14, 22, min(10 * nodes, 600), retstep=True)
    tail = np.exp((u - 15) / 1.5)
    z, log_weights = np.logaddexp(0, u) + tail, np.log(step * (expit(u) + tail / 1.5))
    return np.concatenate([-z, z])[:, None, None], np.tile(log_weights, 2)[:, None, None]


@cache
def _rule(nodes: int) -> tuple[Array, Array]:
    """(M, 1, 1) standard normal nodes, and log weights for integrating a plain function."""
    z, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return z[:, None, None], (np.log(weights) + z**2 / 2)[:, None, None]
