"""Intervals from draws of the parameters themselves: generalized pivots or a posterior."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.inference.parallel import chunks
from agreeglmm.inference.pivotal import Pivots
from agreeglmm.inference.uncertainty import (
    IntervalOptions,
    Target,
    Uncertainty,
    draw_quantile,
    draw_sd,
)
from agreeglmm.measures.quantity import Estimand, evaluate

LEAST_DRAWS = 4096


def pivot(
    transform: Callable[[Array], Array],
    dimensions: int,
    cost: int,
    target: Target,
    options: IntervalOptions,
) -> Uncertainty:
    """Generalized pivotal intervals. `transform` maps (B, dimensions) uniforms to parameters.

    The uniforms are quasi-random and their default seed is fixed: they stand for an integral,
    so the same call should give the same answer.
    """
    seed = options.seed or 0
    points = uniform_points(dimensions, max(options.n_boot, LEAST_DRAWS), seed)
    draws = evaluate_draws(lambda u: target.truth(transform(u)), points, cost)
    draws = np.clip(draws, *target.ranges)
    ordered = np.sort(draws, axis=0)

    def quantile(probability: float) -> Array:
        return on_its_side(draw_quantile(ordered, probability), probability, target)

    description = f"generalized pivots, {len(draws):,} draws"
    return Uncertainty(description, draw_sd(draws), quantile, draws, seed)


def approximate(pivots: Pivots, cost: int, target: Target, options: IntervalOptions) -> Uncertainty:
    """From pivots that are exact for no design."""
    found = pivot(pivots.draw, pivots.skew.shape[1], cost, target, options)
    return replace(found, description=f"approximate {found.description}")


def on_its_side(bounds: Array, probability: float, target: Target) -> Array:
    """Noise in a bias near zero can push every draw to one side of the estimate."""
    return (np.minimum if probability < 0.5 else np.maximum)(bounds, target.estimates)


def widest(first: Uncertainty, second: Uncertainty) -> Uncertainty:
    """The outer bounds of two methods, under the first one's name and draws."""

    def quantile(probability: float) -> Array:
        outer = np.minimum if probability < 0.5 else np.maximum
        return outer(first.quantile(probability), second.quantile(probability))

    return replace(first, se=np.maximum(first.se, second.se), quantile=quantile)


def posterior(theta: Array, target: Target, description: str, seed: int) -> Uncertainty:
    """Posterior means and equal-tailed credible intervals from (draws, P) parameter draws."""
    draws = evaluate_draws(target.truth, theta, len(target.rows))
    quantile = partial(draw_quantile, np.sort(draws, axis=0))
    means = draws[0] + (draws - draws[0]).mean(axis=0)
    return Uncertainty(
        description, draw_sd(draws), quantile, draws, seed, estimates=means, noun="credible"
    )


def evaluate_draws(estimand: Estimand, theta: Array, cost: int) -> Array:
    """(draws, M) values, computed in chunks to bound memory."""
    return np.vstack([evaluate(estimand, part) for part in chunks(theta, cost, LEAST_DRAWS)])


@lru_cache(maxsize=4)
def uniform_points(dimensions: int, least: int, seed: int) -> Array:
    """Scrambled Sobol points inside the unit cube: `least`, rounded up to a power of two."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, seed=seed).random_base2((least - 1).bit_length()) + 2.0**-31
    points.flags.writeable = False
    return points


def covariance_root(covariance: Array) -> Array:
    """The lower Cholesky factors of (..., P, P) matrices, even if they are all but singular."""
    sd = np.sqrt(np.maximum(np.einsum("...pp->...p", covariance), 1e-300))[..., None]
    values, vectors = np.linalg.eigh(covariance / sd / sd.swapaxes(-1, -2))
    scaled = vectors * np.maximum(values, 1e-12)[..., None, :]
    return sd * np.linalg.cholesky(scaled @ vectors.swapaxes(-1, -2))
