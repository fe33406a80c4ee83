"""Hamiltonian Monte Carlo with all chains in one array, for posteriors with many variances."""

import numpy as np

from agreeglmm.core.types import Array, Progress
from agreeglmm.inference.parallel import progress_bar
from agreeglmm.models.bayes.density import Density

# The lengths of the warm-up's windows. After each but the last, the metric is estimated anew.
_WINDOWS = (40, 60, 150, 50)
_ACCEPTANCE = 0.85
_PATH, _MOST_LEAPS = 4.5, 64  # the longest trajectory, in posterior SDs and in steps


def hamiltonian(
    density: Density,
    start: Array,
    root: Array,
    draws: int,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Array, int]:
    """(draws, chains, V) points, and how many of their trajectories diverged.

    `start` is (chains, V), and `root` the Cholesky factor of a first guess at the covariance.
    """
    state = (start, *density.with_gradient(start))
    step, divergent = 0.3, 0
    bar = progress_bar(sum(_WINDOWS) + draws, "Sampling", progress)
    for window, length in enumerate((*_WINDOWS, draws)):
        points = np.empty((length, *start.shape))
        for t in range(length):
            state, gain = _transition(density, state, root, step, rng)
            points[t] = state[0]
            if window < len(_WINDOWS):
                accepted = np.exp(np.minimum(gain, 0)).mean()
                step *= np.exp(2 * (accepted - _ACCEPTANCE) / (t + 3) ** 0.7)
            else:
                divergent += int((gain < -1000).sum())
            if bar is not None:
                bar.update()
        if window < len(_WINDOWS) - 1:
            root = _metric(points[length // 4 :].reshape(-1, density.size), root)
    if bar is not None:
        bar.close()
    return points, divergent


def _transition(
    density: Density,
    state: tuple[Array, Array, Array],
    root: Array,
    step: float,
    rng: np.random.Generator,
) -> tuple[tuple[Array, Array, Array], Array]:
    """The next points, values and gradients, and each chain's log acceptance ratio."""
    point, value, gradient = state
    momentum = rng.standard_normal(point.shape)
    before = value - np.square(momentum).sum(axis=1) / 2
    # Random lengths avoid cycles, and short steps now and then get a chain out of a steep place.
    leaps = min(int(np.ceil(_PATH * rng.uniform(0.3, 1) / step)), _MOST_LEAPS)
    size = step * rng.uniform(0.6, 1.2, (len(point), 1))
    size[rng.random(len(point)) < 0.03] /= 10
    with np.errstate(all="ignore"):
        for _ in range(leaps):
            momentum = momentum + size / 2 * (gradient @ root)
            point = point + size * (momentum @ root.T)
            value, gradient = density.with_gradient(point)
            momentum = momentum + size / 2 * (gradient @ root)
        gain = value - np.square(momentum).sum(axis=1) / 2 - before
    gain[np.isnan(gain)] = -np.inf
    moves = gain > -rng.standard_exponential(len(point))
    return (
        np.where(moves[:, None], point, state[0]),
        np.where(moves, value, state[1]),
        np.where(moves[:, None], gradient, state[2]),
    ), gain


def _metric(points: Array, root: Array) -> Array:
    """A new Cholesky factor: the points' covariance, shrunk where there are few of them."""
    count, size = points.shape
    scatter = np.cov(np.linalg.solve(root, points.T))
    share = count / (count + 10 * size)
    shrunk = share * scatter + (1 - share) * np.diag(np.diag(scatter)) + 1e-3 * np.eye(size)
    return root @ np.linalg.cholesky(shrunk)
