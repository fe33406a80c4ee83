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
    parts, theta, covariance = local.problem.parts, local.theta, local.covariance
    family, structure, p, size = parts.family, parts.structure, parts.n_fixed, len(theta)
    linear, count = structure.n_linear, len(plan.basis) - family.graded
    own, places = np.arange(p, p + count), np.r_[:p, p + count : size]
    (working, slopes, kept), sizes = local.working, local.sizes[:count]
    lower, upper = (bound[own] for bound in local.problem.bounds)
    scales = np.where(local.noise[:count] > 0, sizes, np.inf)

    # An estimate on its bound is let go beyond it, by one standard error at most.
    at_edge = any(parts.variances.edges(theta[p:][: structure.size])) or any(theta[own] <= lower)
    gradient = local.problem.evaluate(theta[None], local.sites)[1][0] if at_edge else 0 * theta
    step = covariance @ np.nan_to_num(gradient)
    step /= max(np.sqrt(step[own] @ invert_information(covariance[own][:, own]) @ step[own]), 1)

    powers = np.where(np.isin(np.arange(size), own), 1, 0.5)
    if family.graded:
        covariance, step, error = _on_latent_scale(local, powers, step)
        theta, own = np.r_[theta, 1], np.r_[own, size]
        sizes, scales, lower, upper = (
            np.r_[x, last]
            for x, last in [(sizes, error), (scales, error), (lower, -np.inf), (upper, np.inf)]
        )
    fitted, spread = theta[own], covariance[np.ix_(own, own)]
    regression = covariance[np.ix_(places, own)] @ invert_information(spread)
    given = invert_information(invert_information(covariance)[np.ix_(places, places)])
    root = upper_root(given[None])[0]
    turn = root[:, :p] @ np.linalg.inv(upper_root(working[None])[0])
    noise = working - np.tensordot(fitted[:linear], slopes, 1)

    def loadings(drawn: Array) -> Array:
        usable = structure.admissible(drawn[:, : structure.size])[:, :linear]
        factor = np.ones(len(drawn))
        if family.dispersed and not family.linear:
            factor += (drawn - fitted)[:, structure.size] / sizes[structure.size]
        inner = np.tensordot(usable, slopes, 1) + np.multiply.outer(factor.clip(0), noise)
        return np.dstack([turn @ upper_root(inner), np.tile(root[:, p:], (len(drawn), 1, 1))])

    def follow(drawn: Array) -> Array:
        """With a variance's root, as the thresholds of grades do."""
        moved = drawn - fitted
        return 2 * moved / (1 + np.sqrt(np.maximum(1 + moved / scales, 0))) @ regression.T

    def finish(drawn: Array) -> Array:
        rest = np.clip(drawn[:, linear:], lower[linear:], upper[linear:])
        return np.hstack([drawn[:, :linear], rest])

    def in_order(drawn: Array) -> Array:
        drawn[:, p : len(places)] = np.maximum(drawn[:, p : len(places)], 1e-3 * theta[places[p:]])
        drawn = drawn[:, np.argsort(np.r_[places, own])]
        if not family.graded:
            return drawn
        # The error takes in a rater's variance that is below zero, and is bent to stay above zero.
        starts = np.array([part.start for part in structure.slices])
        apart = p + starts[[effect.by_rater for effect in parts.effects]]
        lacking = np.minimum(drawn[:, apart], 0)
        drawn[:, apart] -= lacking
        error = drawn[:, -1:] + lacking.sum(axis=1)[:, None] / family.link.error_variance - 0.05
        return drawn[:, :-1] / np.maximum((error + np.sqrt(error**2 + 0.2)) / 2, 0.02) ** powers

    kept = np.r_[np.where(structure.diagonal, kept, 1), np.ones(len(own) - linear)]
    centres = theta[None, places], fitted[None], (fitted + step[own])[None], spread[None]
    sized = None if family.linear else sizes
    found = MeanSquares(plan, *centres, loadings, finish, at_edge, sized, kept, follow)
    return replace(found.pivots().then(in_order), cautious=not family.linear)


def _on_latent_scale(local: Local, powers: Array, step: Array) -> tuple[Array, Array, float]:
    """A covariance and a step with one more parameter: the link's error variance, over its own.

    Grades fix only ratios to that variance. When raters agree well it is small and poorly known,
    so all the estimates share one wild factor. As in a linear model, it becomes the finest stratum,
    and the unit is the strata's mean log size, weighted by their groups. Also that stratum's size.
    """
    parts, sizes = local.problem.parts, local.sizes
    structure, error = parts.structure, parts.family.link.error_variance
    first = np.array([part.start for part in structure.slices])  # each term's variance, less slopes
    own, noise = parts.n_fixed + first, local.noise[first]
    groups = np.array([term.levels for term in structure.terms])
    shares, along = groups / groups.sum() / sizes[first], np.r_[local.theta * powers, 1]
    unit = np.zeros(len(powers))
    unit[own] = shares + shares @ noise / (local.theta[own].sum() + error)
    turn = np.eye(len(along), len(unit)) - np.outer(along, unit)
    covariance = turn @ local.covariance @ turn.T + 2 / groups.sum() * np.outer(along, along)
    return covariance, turn @ step, max(noise.max() / error, 1)
