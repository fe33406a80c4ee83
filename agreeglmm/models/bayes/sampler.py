"""Markov chains for the variances, run as one array, and then the fixed effects given them.

With few variances, an independence sampler is by far the fastest: its proposals do not depend on
the chains' states, so thousands are evaluated in one call. Hamiltonian Monte Carlo takes over
where no good proposal is found.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from agreeglmm.core.types import Array, Progress
from agreeglmm.inference.parallel import run_chunks
from agreeglmm.models.bayes.density import Density
from agreeglmm.models.bayes.hamiltonian import hamiltonian
from agreeglmm.models.bayes.proposal import Mixture, Proposal, around, tune

_WARM_UP = 50  # kept draws' worth of steps that are thrown away
_MOST_VARIANCES, _MOST_STEPS = 45, 20  # past either, the independence sampler does not pay


@dataclass(frozen=True, eq=False)
class Chains:
    theta: Array  # (chains, draws, P)
    method: str  # the sampler, in words
    seed: int
    divergent: int = 0  # Hamiltonian trajectories that broke down

    @property
    def pooled(self) -> Array:
        """(chains * draws, P), one chain after another."""
        return self.theta.reshape(-1, self.theta.shape[2])


def sample(
    density: Density, draws: int, chains: int, seed: int, progress: Progress = False
) -> Chains:
    """Tune a sampler and take `draws` from each chain. Chains start far apart."""
    rng = np.random.default_rng(seed)
    guard = around(*density.modes())
    start = guard.draw(rng, chains)
    start[np.isinf(density(start))] = guard.centres[0]
    proposal: Proposal | Mixture = guard
    steps = np.inf
    if density.size <= _MOST_VARIANCES:
        proposal, steps = tune(density, guard, rng)
    if steps <= _MOST_STEPS:
        # Generous, since a pilot run sees few of the points at which a chain rests longest.
        thin = max(1, int(np.ceil(2.5 * (steps - 1))))
        points = _independence(density, proposal, start, draws, thin, seed, progress)
        method, divergent = "collapsed independence sampler", 0
    else:
        points, divergent = hamiltonian(density, start, guard.roots[0], draws, rng, progress)
        method = "collapsed Hamiltonian sampler"
    theta = density.complete(points.transpose(1, 0, 2).reshape(chains * draws, -1), rng)
    theta.flags.writeable = False
    return Chains(theta.reshape(chains, draws, -1), method, seed, divergent)


def _independence(
    density: Density,
    proposal: Proposal | Mixture,
    start: Array,
    draws: int,
    thin: int,
    seed: int,
    progress: Progress,
) -> Array:
    """(draws, chains, V) points, each `thin` Metropolis-Hastings steps after the last."""
    chains, kept = len(start), []
    point, weight = start, density(start) - proposal.log_density(start)
    task = partial(_propose, density, proposal, thin, chains)
    size = max(1, 8192 // (thin * chains))
    for points, weights, limits in run_chunks(
        task, _WARM_UP + draws, size, seed=seed, progress=progress, label="Sampling"
    ):
        accepted = np.empty(weights.shape, dtype=bool)
        for moves, offered, limit in zip(accepted, weights, limits, strict=True):
            np.copyto(weight, offered, where=np.less(weight, limit, out=moves))
        latest = np.maximum.accumulate(accepted * np.arange(1, len(accepted) + 1)[:, None])
        states = np.concatenate([point[None], points])
        kept.append(states[latest[thin - 1 :: thin], np.arange(chains)])
        point = kept[-1][-1]
    return np.concatenate(kept)[_WARM_UP:]


def _propose(
    density: Density,
    proposal: Proposal | Mixture,
    thin: int,
    chains: int,
    rng: np.random.Generator,
    size: int,
) -> tuple[Array, Array, Array]:
    """Proposals (steps, chains, V), their log weights, and the log weight that each displaces."""
    points = proposal.draw(rng, size * thin * chains)
    weights = (density(points) - proposal.log_density(points)).reshape(-1, chains)
    limits = weights + rng.standard_exponential(weights.shape)
    return points.reshape(-1, chains, density.size), weights, limits
