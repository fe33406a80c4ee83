"""Moments of readings: closed forms for the log, identity and root links, quadrature otherwise."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.measures.comparison import Moments
from agreeglmm.models.mixed.description import Point
from agreeglmm.models.mixed.observations.discrete import Bounded
from agreeglmm.models.mixed.observations.family import Family, Profile
from agreeglmm.models.mixed.observations.links import Link
from agreeglmm.models.mixed.pairs import grades
from agreeglmm.models.mixed.pairs.groups import Group, Latent

_ELEMENTS = 40_000  # in a working array, so that it stays in cache
_MOST_KEPT = 2_000_000
_MOST_STEPS = 12  # in an SD, for an even grid


# A group, the places of some parameter vectors, (U, B) weights of some rows, and their profile.
Piece: TypeAlias = tuple[Group, Array, Array, Profile]


@dataclass(frozen=True)
class Averager:
    """Averages over the rows of groups, in pieces that bound memory."""

    family: Family
    proportions: bool
    point: Point
    _last: list[tuple[Group, list[Piece]]] = field(default_factory=list, init=False)

    def profiles(self, groups: list[Group]) -> Iterable[Piece]:
        """The pieces of these groups. Levels often share a group, so a small one is kept."""
        group = groups[0]
        size = (
            len(group.raters)
            * len(group.weight)
            * len(self.point.beta)
            * row_cost(self.family.link)
        )
        if len(groups) > 1 or group.spanning or size > _MOST_KEPT:
            return self._pieces(groups)
        if not (self._last and self._last[0][0].same_as(group)):
            self._last[:] = [(group, list(self._pieces(groups)))]
        return [(group, *piece[1:]) for piece in self._last[0][1]]

    def _pieces(self, groups: list[Group]) -> Iterator[Piece]:
        family, beta = self.family, self.point.beta
        for group in groups:
            at = group.latent(self.point)
            # Large variances need many nodes, so they go together.
            order = np.argsort(at.shared + at.own, kind="stable")
            if family.bounded:
                assert isinstance(family, Bounded)
                vast = np.maximum(at.shared, at.own) > (_MOST_STEPS * family.link.step) ** 2
                nested = vast[order] | (not family.summed)
                order, apart = order[~nested], order[nested]
                for some, eta, trials, weight in grades.pieces(family, group, beta, at, apart):
                    profile = self._of(group, some, trials, partial(_graded, family, eta))
                    yield group, some, weight * group.share, profile
            width = len(group.raters) * row_cost(self.family.link)
            rows = min(len(group.weight), max(8 * _ELEMENTS // width, 1))
            batch = max(_ELEMENTS // (width * min(rows, 32)), 1)
            batch = min(batch, max(8 * _ELEMENTS // (width * rows), 1))
            for b in range(0, len(order), batch):
                for u in range(0, len(group.weight), rows):
                    some, part = order[b : b + batch], slice(u, u + rows)
                    one = partial(_smooth, family, group.predictor(beta[some], part))
                    profile = self._of(group, some, group.trials[:, part], one)
                    yield group, some, group.weight[part, None] * group.share, profile

    def moments(self, groups: list[Group]) -> tuple[Moments, Array]:
        """The moments, and the (B,) mean of the last rater less the first."""
        totals = np.zeros((5, len(self.point.beta)))
        for group, some, weight, profile in self.profiles(groups):
            mean, loadings = profile.mean, profile.loadings
            shared = _squared(loadings)
            error = profile.error / group.replicates[:, None, None]
            total = shared + profile.own + error
            if group.within:
                zero, apart = np.zeros_like(mean[0]), (profile.own + error).mean(axis=0)
                parts = [zero, 2 * apart, shared.mean(axis=0), total.mean(axis=0), zero]
            else:
                apart = loadings.var(axis=0, ddof=1).sum(axis=-1)
                sd, g = np.sqrt(total), len(mean)
                parts = [
                    2 * mean.var(axis=0, ddof=1),
                    2 * (apart + (profile.own + error).mean(axis=0)),
                    np.maximum((loadings.mean(axis=0) ** 2).sum(axis=-1) - apart / g, 0),
                    np.maximum(sd.mean(axis=0) ** 2 - sd.var(axis=0, ddof=1) / g, 0),
                    mean[-1] - mean[0],
                ]
            totals[:, some] += (weight * np.array(parts)).sum(axis=1)
        return Moments(*totals[:4]), totals[4]

    def similarity(self, groups: list[Group]) -> Array:
        """(3, B) bias, slope and precision ratio of the second rater against the first."""
        totals = np.zeros((5, len(self.point.beta)))
        for _, some, weight, profile in self.profiles(groups):
            products = (profile.loadings * profile.loadings[0]).sum(axis=-1)
            parts = [profile.mean[1] - profile.mean[0], *products, *profile.error]
            totals[:, some] += (weight * np.array(parts)).sum(axis=1)
        with np.errstate(all="ignore"):
            return np.array([totals[0], totals[2] / totals[1], totals[3] / totals[4]])

    def _of(
        self, group: Group, some: Array, trials: Array, one: Callable[[Latent], Profile]
    ) -> Profile:
        """`one` gives that of a trial, from what two readings share."""
        at = self.point.take(some)
        found = one(group.latent(at))
        if group.spanning:
            # Of the m^2 pairs of readings in two means, m are on one occasion and the rest apart.
            m = group.replicates[:, None, None]
            apart, again = (one(group.latent(at, tiers)).loadings for tiers in ((0,), (0, 1)))
            whole = (found.own + _squared(found.loadings)) / m + (1 - 1 / m) * _squared(again)
            weight = np.mean(1 / m)
            parts = [np.sqrt(weight) * found.loadings, np.sqrt(1 - weight) * apart]
            loadings = np.concatenate(parts, axis=-1)
            own = np.maximum(whole - _squared(loadings), 0)
            found = replace(found, loadings=loadings, own=own)
        return self._in_unit(found, trials)

    def _in_unit(self, one: Profile, trials: Array) -> Profile:
        """From one trial to a reading."""
        if self.proportions or trials.max() == 1:
            return replace(one, error=one.error / trials)
        loadings = one.loadings * trials[..., None]
        return Profile(one.mean * trials, loadings, one.own * trials**2, one.error * trials)


def _squared(loadings: Array) -> Array:
    return np.einsum("gubq,gubq->gub", loadings, loadings)


def _smooth(family: Family, eta: Array, at: Latent) -> Profile:
    mean, loadings, own = conditional_means(family.link, eta, at.shared, at.own)
    square = mean**2 + own + _squared(loadings)
    profile = Profile(mean, loadings, own, family.error_variance(mean, square, at.dispersion))
    return family.thinned(profile, square, at)


def _graded(family: Bounded, eta: Array, at: Latent) -> Profile:
    def of(above: Array) -> Array:
        mean, variance = family.score_moments(above)
        return np.array([mean, mean**2, variance])

    (given, square, error), weight = grades.given_shared(family, eta, at, of)
    mean, own, error = ((weight * a).sum(axis=0) for a in (given, square - given**2, error))
    loadings = np.moveaxis((given - mean) * np.sqrt(weight), 0, -1) * (at.shared > 0)[:, None]
    return Profile(family.scores[0] + mean, loadings, np.maximum(own, 0), error)


def row_cost(link: Link) -> int:
    """About how many numbers one row of one rater takes."""
    return 1 if link.name in ("log", "identity", "sqrt") else 40


def conditional_means(
    link: Link, eta: Array, shared: Array, apart: Array
) -> tuple[Array, Array, Array]:
    """The mean, loadings and own variance of the inverse link, at (g, U, B) predictors."""
    if link.name == "log":
        mean = np.exp(np.clip(eta, -150, 150) + (shared + apart) / 2)
        own = mean**2 * (np.exp(shared) * np.expm1(apart))
        return mean, (mean * np.sqrt(np.expm1(shared)))[..., None], own
    zero = np.zeros_like(eta)
    if link.name == "identity":
        return np.maximum(eta, 0), (zero + np.sqrt(shared))[..., None], zero + apart
    if link.name == "sqrt":
        loadings = np.stack([2 * eta * np.sqrt(shared), zero + np.sqrt(2) * shared], axis=-1)
        own = apart * (4 * (eta**2 + shared) + 2 * apart)
        return eta**2 + shared + apart, loadings, own
    if link.power:
        return _integrate(link, eta, shared, apart)

    # The three are smooth in the predictor, so a few Chebyshev points serve any number of rows.
    eta = np.clip(eta, -300, 300)
    size = 10 + int(3 * np.ptp(eta, axis=(0, 1)).max() / link.step)
    if eta[..., 0].size <= size:
        return _integrate(link, eta, shared, apart)
    points, basis = grades.chebyshev(eta.reshape(-1, eta.shape[-1]), size)
    mean, loadings, own = _integrate(link, points[None], shared, apart)
    known = np.concatenate([mean[0, ..., None], own[0, ..., None], loadings[0]], axis=-1)
    values = (basis @ known.transpose(1, 0, 2)).transpose(1, 0, 2)
    values = values.reshape(*eta.shape, -1)
    return np.clip(values[..., 0], 0, 1), values[..., 2:], np.maximum(values[..., 1], 0)


def _integrate(link: Link, eta: Array, shared: Array, apart: Array) -> tuple[Array, Array, Array]:
    """By the trapezoid rule, which unlike Gauss-Hermite copes with a steep inverse link."""
    outer, outer_weight = _grid(shared, link)
    inner, inner_weight = _grid(apart, link)
    base = link.mean(eta[..., None], outer.T)
    first, second = np.zeros_like(base), np.zeros_like(base)
    odds = np.exp(-eta[..., None] - outer.T) if link.name == "logit" else None
    for shift, weight in zip(inner, inner_weight, strict=True):
        if odds is None:
            change = link.mean(eta[..., None], (outer + shift).T)
        else:  # the odds factor, which saves an exponential at every node
            change = odds * np.exp(-shift)[:, None]
            change += 1
            np.reciprocal(change, out=change)
        change -= base
        first += weight * change
        change *= change
        change *= weight
        second += change
    given = base + first
    mean = given @ outer_weight
    loadings = (given - mean[..., None]) * np.sqrt(outer_weight)
    loadings *= (shared > 0)[:, None]
    return mean, loadings, np.maximum(second - first**2, 0) @ outer_weight


def _grid(variance: Array, link: Link) -> tuple[Array, Array]:
    """(Q, B) values of a normal effect and their (Q,) weights."""
    sd = np.sqrt(variance)
    if not sd.any():
        return sd[None], np.ones(1)
    step = 0.5 if link.power else min(0.75, link.step / sd.max())
    reach = int(np.ceil(6.5 / step))
    scores = step * np.arange(-reach, reach + 1)
    weight = np.exp(-(scores**2) / 2)
    return scores[:, None] * sd, weight / weight.sum()
