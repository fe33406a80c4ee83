"""The log-likelihood and its gradient, by one of three rules.

Laplace's approximation takes each site from the reading's derivatives at the joint mode.
Expectation propagation (Minka 2001) takes the one that gives its predictor the tilted mean and
variance. Importance sampling then corrects that for all the readings of a block together. Only the
crossed effects stay approximate, and their posterior, which many subjects shape, is near normal.

Each gives sum(log E w) - alpha' K alpha / 2 - log det(I + H K) / 2; see `readings` and `posterior`.
"""

from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.description import Description
from agreeglmm.models.mixed.engines.sites.geometry import Geometry, Prior
from agreeglmm.models.mixed.engines.sites.posterior import Posterior
from agreeglmm.models.mixed.engines.sites.readings import Correction, Limited, Smooth, State
from agreeglmm.models.mixed.observations.family import Ancillary

_MOST_SWEEPS = 150


@dataclass(frozen=True)
class Rule:
    nodes: int = 1  # for a tilted law; 1 is Laplace's approximation
    points: int = 0  # for importance sampling
    tolerance: float = 1e-3  # on the sites' changes, in SDs of the predictors


class Likelihood:
    """Of B problems. Each evaluation starts from the sites near that problem's best point."""

    def __init__(
        self,
        parts: Description,
        geometry: Geometry,
        x: Array,
        readings: Smooth | Limited,
        rule: Rule,
        sites: Array,
    ) -> None:
        """`sites` holds (2, B, N) first a and h."""
        self.parts, self.geometry, self.x, self.readings = parts, geometry, x, readings
        self.rule, self.sites, self._best = rule, sites.copy(), np.full(sites.shape[1], -np.inf)

    def state(self, theta: Array, index: Array) -> tuple[State, Array]:
        """At (b, P) theta, for the problems of these numbers. Also whether each has settled."""
        point, readings = self.parts.split(theta), self.readings.take(index)
        prior = Prior(self.geometry, point.variances)
        fixed = point.beta @ self.x.T + self.parts.offset
        if self.rule.nodes == 1:
            assert isinstance(readings, Smooth)
            return _at_mode(readings, prior, fixed, point.own, *self.sites[:, index])
        return _propagated(readings, prior, fixed, point.own, self.rule, *self.sites[:, index])

    @np.errstate(all="ignore")
    def __call__(self, theta: Array, index: Array) -> tuple[Array, Array]:
        """(b,) values, which are NaN where the sites did not settle, and (b, P) gradients."""
        point, readings, rule = self.parts.split(theta), self.readings.take(index), self.rule
        state, settled = self.state(theta, index)
        posterior, alpha = state.posterior, state.alpha
        if isinstance(readings, Smooth) and rule.nodes == 1:
            found = _by_laplace(readings, state, point.own)
        elif rule.points:
            found = readings.sampled(state, point.own, rule.points)
        else:
            found = _one_by_one(readings, state, point.own, rule.nodes)
        moved = posterior.solve(found.slope)
        value = (
            found.value
            - ((alpha * posterior.prior.times(alpha)).sum(axis=1) + posterior.logdet()) / 2
        )
        gradient = [(alpha + moved) @ self.x, posterior.gradient(alpha, moved, found.bend)]
        if isinstance(readings, Smooth):
            family = readings.family
            constant, change = family.constant(readings.summary, point.own.dispersion)
            own = family.gather(
                readings.sums, (alpha + (found.slope if rule.nodes > 1 else moved)).T, found.own
            )
            own[0] += change
            value, gradient = value + constant, [*gradient, own[1 - family.dispersed :].T]
        usable = settled & np.isfinite(value)
        h = posterior.h if rule.nodes > 1 else np.maximum(posterior.h, 0)
        a = h * state.mean + alpha * (1 if readings.soft is None else readings.soft)
        # A wild step can leave sites so sharp that they never move again.
        near = usable & (value > self._best[index] - 1)
        self.sites[:, index[near]] = a[near], h[near]
        self._best[index[near]] = np.maximum(self._best[index], value)[near]
        return np.where(usable, value, np.nan), np.hstack(gradient)


def _at_mode(
    readings: Smooth, prior: Prior, fixed: Array, at: Ancillary, a: Array, h: Array
) -> tuple[State, Array]:
    """Newton's method with step halving, in alpha. Far from the mode, h is kept above zero."""
    family, alpha = readings.family, Posterior(prior, h).solve(a - h * fixed)
    previous, floor = 0 * alpha, np.full((len(alpha), 1), -1e300)
    gain, settled = np.full(floor.shape, np.inf), np.zeros(len(alpha), dtype=bool)
    for sweep in range(_MOST_SWEEPS):
        effects = prior.times(alpha)
        logs, first, second = (
            x.T for x in family.derivatives((fixed + effects).T, readings.sums, at, 2)
        )
        value = (logs - alpha * effects / 2).sum(axis=1, keepdims=True)
        better, near = value >= floor, (gain > -1e-9) & (gain < 1e-2)
        posterior = Posterior(prior, np.nan_to_num(np.where(near, -second, np.maximum(-second, 0))))
        settled = (better & (np.abs(gain) < 1e-8))[:, 0]
        if np.all(settled | ((floor[:, 0] == -1e300) & (sweep > 12))):
            break
        step = posterior.solve(first - alpha)
        gain = np.where(
            better, ((first - alpha) * prior.times(step)).sum(axis=1, keepdims=True), np.inf
        )
        floor = np.where(better, value - 1e-7 * (1 + np.abs(value)), floor)
        previous, alpha = (
            np.where(better, alpha, previous),
            np.where(better, alpha + step, (alpha + previous) / 2),
        )
    return State(posterior, fixed + effects, alpha), settled


def _by_laplace(readings: Smooth, state: State, at: Ancillary) -> Correction:
    """h follows the mode, so the determinant has the slope variance l''' / 2 in it."""
    family, eta, posterior = readings.family, state.mean.T, state.posterior
    terms, variance = family.derivatives(eta, readings.sums, at, 3), posterior.variance.T
    slope = (variance * terms[3] / 2).T
    changes = family.sensitivities(eta, readings.sums, at, terms[:3])
    shift = posterior.prior.times(posterior.solve(slope)).T if changes else 0
    own = [value + shift * first + variance * second / 2 for value, first, second in changes]
    return Correction(terms[0].sum(axis=0), slope, None, own)


def _propagated(
    readings: Smooth | Limited,
    prior: Prior,
    fixed: Array,
    at: Ancillary,
    rule: Rule,
    a: Array,
    h: Array,
) -> tuple[State, Array]:
    """All sites move at once. One that swings to and fro takes shorter steps."""
    soft = 1 if readings.soft is None else readings.soft
    alpha, mean = np.zeros_like(fixed), fixed
    length, last = np.ones((2, *fixed.shape)), np.zeros((2, *fixed.shape))
    for _ in range(_MOST_SWEEPS):
        posterior = Posterior(prior, h, readings.soft)
        alpha = alpha + posterior.solve(a - h * mean - soft * alpha)
        state = State(posterior, mean := fixed + prior.times(alpha), alpha)
        _, first, second = readings.tilted(state, at, rule.nodes, False)
        sd, ratio = readings.sd(state), np.clip(second - first**2, 0.02, 4)
        # In SDs: the change of a site's precision, which stays above zero, and of its slope.
        sharper = np.maximum(1 / ratio - 1, -h * sd**2)
        change = np.array([sharper, first * (1 + sharper)])
        settled = np.abs(change).max(axis=(0, 2)) < rule.tolerance
        if np.all(settled | np.isnan(change).any(axis=(0, 2))):
            break
        swing = np.clip(change * last / (last**2 + 1e-300), -3, 0.3)
        length, last = np.clip(length / (1 - swing), 0.1, 1), change
        sharper = length[0] * change[0] / sd**2
        a, h = a + length[1] * change[1] / sd + sharper * mean, h + sharper
    return state, settled


def _one_by_one(readings: Smooth | Limited, state: State, at: Ancillary, nodes: int) -> Correction:
    value, first, second, *own = readings.tilted(state, at, nodes, True)
    sd, stacks = readings.sd(state), state.posterior.geometry.stacks
    bend = (second - 1) / (2 * sd**2)
    blocks = [stack.gather(bend)[..., None] * np.eye(stack.rows.shape[1]) for stack in stacks]
    return Correction(value.sum(axis=1), first / sd, blocks, own)
