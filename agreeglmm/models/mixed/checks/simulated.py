"""Residuals and diagnostics that compare the readings with simulated ones."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from agreeglmm.core.types import Array
from agreeglmm.inference.parallel import chunk_size, run_chunks
from agreeglmm.models.mixed.generalized import GeneralizedModel


def quantile_residuals(model: GeneralizedModel, theta: Array, n_sim: int, seed: int) -> Array:
    """(N,) normal scores of each reading's rank among simulated ones, ties broken at random."""
    task, size = partial(_ranks, model, theta), chunk_size(len(model.study.y))
    below, ties = sum(run_chunks(task, n_sim, size, seed=seed), np.zeros((2, 1)))
    share = np.random.default_rng(seed).uniform(1e-9, 1, len(below))
    return ndtri((below + share * (ties + 1)) / (n_sim + 1))


def _ranks(model: GeneralizedModel, theta: Array, rng: np.random.Generator, size: int) -> Array:
    y = model.parts.coded(model.simulate(theta, rng, size))
    own = model.parts.coded(model.study.y[:, None])
    return np.stack([(y < own).sum(axis=1), (y == own).sum(axis=1)])


def statistics(model: GeneralizedModel, theta: Array, y: Array) -> Array:
    """(B, 2): the mean squared Pearson residual, and zeros beyond those that the fit expects."""
    given, trials = model.engine.conditional(theta, model.parts.coded(y)), model.parts.trials
    number, (mean, variance) = trials.number[:, None], model.family.given(given.eta, given.own)
    squares = (y * (number if trials.proportions else 1) - number * mean) ** 2
    squares /= np.maximum(number * variance, 1e-300)
    expected = model.family.chance_of_zero(given.eta, number, model.parts.split(theta).own)
    return np.column_stack([squares.mean(axis=0), ((y == 0) - expected).sum(axis=0)])


def simulated_statistics(
    model: GeneralizedModel, theta: Array, rng: np.random.Generator, size: int
) -> Array:
    """`statistics` of simulated and refitted studies; NaN where the fit failed."""
    y = model.simulate(theta, rng, size)
    fits = model.refit(y, theta)
    with np.errstate(all="ignore"):
        return np.where(fits.converged[:, None], statistics(model, fits.theta, y), np.nan)
