"""Means of functions of a binary or graded reading's chances, under effects of any size."""

from collections.abc import Callable, Iterator

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.inference.panels import normal_rule
from agreeglmm.models.mixed.observations.discrete import Bounded
from agreeglmm.models.mixed.pairs.groups import Group, Latent

_ELEMENTS = 60_000  # in a working array, so that it stays in cache


def given_shared(
    family: Bounded, eta: Array, at: Latent, of: Callable[[Array], Array], readings: int = 2
) -> tuple[Array, Array]:
    """(F, Q, g, U, B) means over each reading's own effect at Q shared ones, and their weights.

    `eta` is (g, U, B). `of` maps the (K, ...) chances of passing each cut to (F, ...) values, which
    are products of at most so many `readings`' chances. The weights are (Q, 1, U, B).
    """
    link, edges = family.link, family.cuts(at)[:, None, None] - eta
    flat = edges.reshape(-1, 1, *eta.shape[1:])
    between = link.edge(readings, at.own, 2)
    shared, weight = normal_rule(np.sqrt(at.shared), flat, between)
    within, sd = link.edge(readings, units=readings), np.sqrt(at.own)
    size, parts = max(_ELEMENTS // (edges.size * (12 if sd.any() else 1)), 1), []
    for start in range(0, len(shared), size):
        near = edges[:, None] - shared[start : start + size]
        own, mass = normal_rule(sd, near, within)
        values = of(link.inverse(own - near[:, None]))
        parts.append(np.einsum("fi...,i...->f...", values, mass))
    weight = np.broadcast_to(weight, (len(weight), 1, *eta.shape[1:]))
    return np.concatenate(parts, axis=1), weight


def pieces(
    family: Bounded, group: Group, beta: Array, at: Latent, places: Array, cost: int = 1
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """For some of the parameter vectors: their places, predictors, trials and (U, B) weights."""
    places = places[np.argsort((at.shared + at.own)[places], kind="stable")]
    parallel = len(group.covariates) == 1 and not np.ptp(group.trials)
    g, rows = len(group.raters), len(group.weight)
    width = 60 * g * cost * len(family.scores)
    batch = max(4 * _ELEMENTS // (width * (min(rows, 16) if parallel else rows)), 1)
    for start in range(0, len(places), min(batch, 64)):
        some = places[start : start + min(batch, 64)]
        eta, weight, trials = group.predictor(beta[some]), group.weight[:, None], group.trials
        if parallel:
            # What a row gives is smooth in its predictor, so a few points stand for all.
            blur = np.sqrt(family.link.step**2 + 0.4 * (at.shared + at.own)[some])
            size = 8 + int(3 * (np.ptp(eta[0], axis=0) / blur).max())
            if size < rows:
                points, basis = chebyshev(eta[0], size)
                eta, weight = eta[:, :1] - eta[:1, :1] + points, (group.weight @ basis).T
                trials = np.broadcast_to(trials[:, :1], (len(trials), size, 1))
        step = max(4 * _ELEMENTS // (width * len(some)), 1)
        for u in range(0, len(weight), step):
            yield some, eta[:, u : u + step], trials[:, u : u + step], weight[u : u + step]


def chebyshev(x: Array, size: int) -> tuple[Array, Array]:
    """(size, B) points across (U, B) values, and the (B, U, size) weights that interpolate."""
    low, width = x.min(axis=0), np.ptp(x, axis=0) + 1e-9
    angles = np.pi * (np.arange(size) + 0.5) / size
    transform = 2 / size * np.cos(np.arange(size)[:, None] * angles)
    transform[0] /= 2
    basis = np.polynomial.chebyshev.chebvander((2 * (x - low) / width - 1).T, size - 1)
    return low + width * (1 + np.cos(angles)[:, None]) / 2, basis @ transform
