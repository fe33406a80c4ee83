"""Approximate pivots, with the strata that the sites imply and the observed information."""

from dataclasses import replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.inference.delta import invert_information
from agreeglmm.inference.pivotal import Pivots
from agreeglmm.models.mixed.engines.mean_squares import MeanSquares, Plan, upper_root
from agreeglmm.models.mixed.engines.sites.search import Local


def pivots(local: Local, plan: Plan) -> Pivots:
    """Fixed effects and thresholds are normal, given the parameters of the `plan`."""
    parts, theta, covariance, count = (
        local.problem.parts,
        local.theta,
        local.covariance,
        len(plan.basis),
    )
    structure, p, linear = parts.structure, parts.n_fixed, parts.structure.n_linear
    own, places = np.arange(p, p + count), np.r_[:p, p + count : len(theta)]
    (working, slopes, kept), sizes, fitted = local.working, local.sizes[:count], theta[own]
    information = local.slopes[1]
    spread, lower, upper = (
        covariance[np.ix_(own, own)],
        *(bound[own] for bound in local.problem.bounds),
    )

    # An estimate on its bound is let go beyond it, by one standard error at most.
    at_edge = any(parts.variances.edges(fitted[: structure.size])) or bool(np.any(fitted <= lower))
    gradient = local.problem.evaluate(theta[None], local.sites)[1][0] if at_edge else 0 * theta
    step = (covariance @ np.nan_to_num(gradient))[own]
    step /= max(np.sqrt(step @ invert_information(spread) @ step), 1)

    root = upper_root(invert_information(information[np.ix_(places, places)])[None])[0]
    turn = root[:, :p] @ np.linalg.inv(upper_root(working[None])[0])
    noise = working - np.tensordot(fitted[:linear], slopes, 1)

    def loadings(drawn: Array) -> Array:
        usable = structure.admissible(drawn[:, : structure.size])[:, :linear]
        factor = np.ones(len(drawn))
        if parts.family.dispersed and not parts.family.linear:
            factor += (drawn - fitted)[:, structure.size] / sizes[structure.size]
        inner = np.tensordot(usable, slopes, 1) + np.multiply.outer(factor.clip(0), noise)
        return np.dstack([turn @ upper_root(inner), np.tile(root[:, p:], (len(drawn), 1, 1))])

    regression = covariance[np.ix_(places, own)] @ invert_information(spread)
    scales = np.where(local.noise[:count] > 0, sizes, np.inf)

    def follow(drawn: Array) -> Array:
        """With a variance's root, as the thresholds of grades do."""
        moved = drawn - fitted
        return 2 * moved / (1 + np.sqrt(np.maximum(1 + moved / scales, 0))) @ regression.T

    def finish(drawn: Array) -> Array:
        rest = np.clip(drawn[:, linear:], lower[linear:], upper[linear:])
        return np.hstack([drawn[:, :linear], rest])

    def in_order(drawn: Array) -> Array:
        drawn[:, p : len(places)] = np.maximum(drawn[:, p : len(places)], 1e-3 * theta[places[p:]])
        return drawn[:, np.argsort(np.r_[places, own])]

    kept = np.r_[np.where(structure.diagonal, kept, 1), np.ones(count - linear)]
    centres = theta[None, places], fitted[None], (fitted + step)[None], spread[None]
    found = MeanSquares(
        plan,
        *centres,
        loadings,
        finish,
        at_edge,
        None if parts.family.linear else sizes,
        kept,
        follow,
    )
    return replace(found.pivots().then(in_order), cautious=not parts.family.linear)
