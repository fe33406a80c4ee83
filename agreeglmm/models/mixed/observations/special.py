"""Special functions in forms that keep their digits, and fast quantiles at normal scores."""

import numpy as np
from scipy.special import bdtr, digamma, gammaln, ndtr, ndtri

from agreeglmm.core.types import Array


def stirling_error(x: Array) -> tuple[Array, Array]:
    """What Stirling's formula leaves of log Gamma(x), and its derivative."""
    v = 1 / x**2
    value = (1 / 12 - v * (1 / 360 - v * (1 / 1260 - v / 1680))) / x
    slope = -v * (1 / 12 - v * (1 / 120 - v * (1 / 252 - v / 240)))
    small = x < 20
    near = x[small]
    log = np.log(near)
    value[small] = gammaln(near) - (near - 0.5) * log + near - np.log(2 * np.pi) / 2
    slope[small] = digamma(near) - log + 0.5 / near
    return value, slope


def exponents(like: Array) -> tuple[int, int]:
    """The range that is safe in this array's precision. Arithmetic is slow near underflow."""
    return (-30, 80) if like.dtype == np.float32 else (-200, 600)


def log_factorial(y: Array) -> Array:
    """Of whole numbers. A table is several times as fast where they repeat."""
    if (most := y.max()) > y.size:
        return gammaln(y + 1)
    return gammaln(np.arange(most + 1) + 1)[y.astype(np.intp)]


def log_bend(x: Array) -> Array:
    """(x - log(1 + x)) / x^2, which is 1/2 at zero."""
    large = np.maximum(x, 1e-4)
    return np.where(x < 1e-4, 0.5 - x * (1 / 3 - x / 4), (large - np.log1p(large)) / large**2)


def count_quantile(mean: Array, score: Array, trials: Array | None = None) -> Array:
    """Poisson quantiles, or binomial ones if `trials` is given.

    Small means are searched exactly. Large ones use the Cornish-Fisher expansion, which misplaces
    a step of the distribution function by about 1e-4 in probability at most.
    """
    if mean.ndim > 1:
        flat = (
            np.broadcast_to(a, mean.shape).ravel() for a in (mean, score, trials) if a is not None
        )
        return count_quantile(*flat).reshape(mean.shape)
    if trials is None:
        return _rare_quantile(mean, score, None)
    flip = mean > trials / 2
    rare = _rare_quantile(
        np.where(flip, trials - mean, mean), np.where(flip, -score, score), trials
    )
    rare = np.minimum(rare, trials)
    return np.where(flip, trials - rare, rare)


def successes_quantile(trials: Array, chance: Array, score: Array) -> Array:
    """Binomial quantiles at (B, 1, 1, 1) chances. Few trials take only a table."""
    most = int(trials.max())
    if most > 8:
        return count_quantile(chance * trials + 0 * score, score, trials)
    counts, which = np.arange(most + 1), trials.astype(np.intp)
    steps = ndtri(bdtr(np.minimum.outer(counts[:-1], counts)[:, None, None], counts, chance[:, 0]))
    return np.sum([score > step[..., which] for step in steps], axis=0)


def _rare_quantile(mean: Array, z: Array, trials: Array | None) -> Array:
    if trials is not None and trials.max() < 50:
        return _search(mean, ndtr(z), trials)
    p = 0.0 if trials is None else mean / trials
    pq, square = p * (1 - p), z * z
    sd = np.sqrt(np.maximum(mean * (1 - p), 1))
    value = mean + sd * z + (2 + 2 * p + (1 - 2 * p) * square) / 6
    value += z * (14 * pq - 2 - (1 + 2 * pq) * square) / (72 * sd)
    if trials is None:
        value += (square * (7 / 810 + square / 270) - 8 / 405) / sd**2
    value = np.floor(np.maximum(value, 0))
    small = np.flatnonzero(mean < (6 if trials is None else 25))
    value[small] = _search(mean[small], ndtr(z[small]), None if trials is None else trials[small])
    return value


def _search(mean: Array, left: Array, trials: Array | None) -> Array:
    """Subtract the masses at 0, 1, ... from a probability until none of it is left."""
    if trials is None:
        mass, rate, fall = np.exp(-mean), mean, mean
    else:
        fall = mean / (trials - mean)
        mass, rate = np.exp(-trials * np.log1p(fall)), trials * fall
    value, index = np.zeros(len(mean)), np.arange(len(mean))
    for start in range(0, 80, 5):
        passed = np.zeros(len(index), dtype=np.int8)
        for count in range(start, start + 5):
            left -= mass
            passed += left > 0
            mass *= rate
            mass *= 1 / (count + 1)
            if trials is not None:
                rate -= fall
        value[index] = start + passed
        keep = np.flatnonzero(left > 0)
        if not len(keep):
            break
        index, left, mass, rate, fall = index[keep], left[keep], mass[keep], rate[keep], fall[keep]
    return value
