"""One draw of what the censored readings were, on which the usual residuals can be taken."""

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.inference.beyond import beyond, truncated

_SWEEPS = 6


def imputed(study: Study, y: Array, side: Array, subject: float, own: Array, error: Array) -> Array:
    """(N,) readings less their fixed part, by Gibbs sampling. The variances are (k,).

    A subject or a cell that is wholly censored moves as one, and so far at each sweep.
    """
    rng, limits, y, hidden = np.random.default_rng(0), y, y.copy(), side != 0
    cells, cell = np.unique(study.cell, return_inverse=True)
    owner, rater = np.divmod(cells, study.n_raters)
    n, c, e = np.bincount(cell), own[rater], error[rater]
    w = n / (e + n * c)
    spread = subject / (1 + subject * np.bincount(owner, w))

    def moved(effect: Array, sd: Array, group: Array) -> Array:
        """How far groups go if their effects are drawn anew and all else stays."""
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        low = np.maximum.reduceat(np.where(side < 0, -np.inf, limits - y), starts)
        high = np.minimum.reduceat(np.where(side > 0, np.inf, limits - y), starts)
        free = (low < high) & (sd > 0)
        shift, sd = np.zeros(len(effect)), np.broadcast_to(sd, len(effect))[free]
        ends = ((effect + end)[free] / sd for end in (low, high))
        shift[free] = sd * truncated(rng, *ends) - effect[free]
        return shift

    for _ in range(_SWEEPS):
        mean = np.bincount(cell, y) / n
        a = spread * np.bincount(owner, w * mean) + np.sqrt(spread) * rng.normal(size=len(spread))
        g = c * w * (mean - a[owner]) + np.sqrt(c * (1 - c * w).clip(0)) * rng.normal(size=len(n))
        level, sd = (a[owner] + g)[cell[hidden]], np.sqrt(e[cell[hidden]])
        y[hidden] = beyond(rng, level, sd, limits[hidden], side[hidden])
        y += moved(a, np.sqrt(np.array(subject)), study.subject)[study.subject]
        y += moved(g, np.sqrt(c), cell)[cell]
    return y
