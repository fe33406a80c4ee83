"""A rotation of a subject's readings that splits their covariance into small blocks.

It is the step from readings to the strata of an analysis of variance, found numerically so that it
serves any design. The blocks hold for all values of the parameters, and are often single numbers.
"""

from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array


@dataclass(frozen=True)
class Stratum:
    """Independent sets of s contrasts of m readings, all with one covariance."""

    contrasts: Array  # (sets, s, m), orthonormal
    basis: Array  # (V, s, s)


def split(basis: Array) -> list[Stratum] | None:
    """The strata of a (V, m, m) basis, or None if none were found that hold to rounding.

    A generic combination of the matrices has an eigenspace for each row of each block. A second
    one links the eigenspaces of one block, and carries a basis of one to the others.
    """
    weights = np.random.default_rng(0).uniform(1, 2, (2, len(basis)))
    first, second = np.tensordot(weights, basis, 1)
    values, vectors = np.linalg.eigh(first)
    small = 1e-9 * values[-1]
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > small)
    spaces, strata = np.split(vectors, starts[1:], axis=1), []
    links = np.abs(vectors.T @ second @ vectors)
    links = np.maximum.reduceat(np.maximum.reduceat(links, starts), starts, axis=1)
    left = list(range(len(spaces)))
    while left:
        members = [left.pop(0)]
        frames = [spaces[members[0]]]
        while left and (strengths := links[np.ix_(members, left)]).max() > small:
            source, target = np.unravel_index(strengths.argmax(), strengths.shape)
            members.append(left.pop(target))
            space = spaces[members[-1]]
            if space.shape != frames[0].shape:
                return None
            frame = space @ (space.T @ second @ frames[source])
            frames.append(frame / np.linalg.norm(frame) * np.sqrt(frame.shape[1]))
        contrasts = np.stack(frames).transpose(2, 0, 1)
        own = contrasts[0] @ basis @ contrasts[0].T
        # A trace of a large variance in the stratum of a small one would swamp it.
        own[np.abs(own) < small / 100] = 0
        flat = contrasts.reshape(-1, len(first))
        image = (own[:, None] @ contrasts).reshape(len(basis), *flat.shape)
        skew = np.abs(flat @ flat.T - np.eye(len(flat))).max()
        if not (np.abs(flat @ basis - image).max() < small / 100 and skew < 1e-11):
            return None
        strata.append(Stratum(contrasts, own))
    return strata
