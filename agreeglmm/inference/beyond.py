"""Chances that normal readings lie beyond limits, and draws of readings that do."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from agreeglmm.core.types import Array
from agreeglmm.inference.panels import Edge, normal_rule


def shifted_rule(
    centre: Array, variance: Array, shift: Array, edges: Array, spacing: Array, reach: Array
) -> tuple[Array, Array]:
    """(Q, ..., B) nodes and log weights for a mean over a normal effect.

    The function has (E, ..., B) edges, and pulls the effect about `shift` from its centre.
    """
    edge = Edge(spacing, reach, max(len(edges) / 2, 1))
    own, weight = normal_rule(np.sqrt(variance), edges - centre - shift, edge)
    tilt = shift * (own + shift / 2) / np.maximum(variance, 1e-300)
    with np.errstate(divide="ignore"):
        return centre + shift + own, np.log(weight) - tilt


def posterior(logs: Array, prior: Array | float = 1.0) -> tuple[Array, Array]:
    """Weights over the first axis, and the log of their sum, from `prior` times exp(`logs`)."""
    top = logs.max(axis=0)
    weight = prior * np.exp(np.maximum(logs - top, -200))
    mass = weight.sum(axis=0)
    return weight / mass, top + np.log(mass)


def all_beyond(
    centre: Array, variance: Array, limits: Array, sides: Array, error: Array
) -> tuple[Array, Array, Array, Array]:
    """The log chance that K readings, a shared normal effect plus errors, are all beyond limits.

    `centre` is (..., B), the two variances (B,), and `limits` and `sides` (K, ..., B), where a side
    is -1 for below, 1 for above and 0 for no reading. Also, over the chance: its (K, ..., B) slope
    in each reading's mean, its second derivative in the centre, and the sum of those in each mean.
    """
    sd, real = np.sqrt(error), sides != 0
    missed = np.maximum(sides * (limits - centre), 0)
    pull = variance / (error + variance * np.count_nonzero(missed, axis=0))
    spacing = 0.65 * sd * np.minimum(1.5 / np.sqrt(np.maximum(real.sum(axis=0).max(), 1)), 1)
    edges = np.where(real, limits, limits[:1])
    shift = pull * (sides * missed).sum(axis=0)
    effect, logs = shifted_rule(centre, variance, shift, edges, spacing, 7 * sd)
    z = np.where(real[:, None], sides[:, None] * (effect - limits[:, None]) / sd, 30)
    own = log_ndtr(z)
    hazard = np.exp(-0.5 * np.minimum(z * z + 2 * own, 400)) / np.sqrt(2 * np.pi)
    weight, value = posterior(logs + own.sum(axis=0))
    slopes, each = sides[:, None] * hazard / sd, -(z * hazard).sum(axis=0) / error
    shared = each + slopes.sum(axis=0) ** 2 - (slopes**2).sum(axis=0)
    shared, each = ((weight * a).sum(axis=0) for a in (shared, each))
    return value, (weight * slopes).sum(axis=1), shared, each


def truncated(rng: np.random.Generator, low: Array, high: Array) -> Array:
    """Standard normal draws between limits, however far out those are."""
    with np.errstate(invalid="ignore"):
        sign = np.where(low + high > 0, -1, 1)
    low, high = np.sort([sign * low, sign * high], axis=0)
    top, share = log_ndtr(high), rng.uniform(1e-12, 1, low.shape)
    return sign * ndtri_exp(top + np.log(share + (1 - share) * np.exp(log_ndtr(low) - top)))


def beyond(rng: np.random.Generator, mean: Array, sd: Array, limits: Array, sides: Array) -> Array:
    """Normal draws on one side of their limits."""
    z = (limits - mean) / sd
    return mean + sd * truncated(
        rng, np.where(sides > 0, z, -np.inf), np.where(sides > 0, np.inf, z)
    )
