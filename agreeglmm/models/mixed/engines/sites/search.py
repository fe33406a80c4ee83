"""Maximising the likelihood, and its shape near the maximum."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.fitting.model import Estimates
from agreeglmm.inference.delta import invert_information, positive_definite
from agreeglmm.inference.optimize import maximize
from agreeglmm.inference.parallel import chunks
from agreeglmm.models.mixed.description import Description
from agreeglmm.models.mixed.engines.blocks.search import Coordinates
from agreeglmm.models.mixed.engines.sites.geometry import Geometry, Prior
from agreeglmm.models.mixed.engines.sites.likelihood import Likelihood, Rule
from agreeglmm.models.mixed.engines.sites.readings import Limited, Smooth, State

_WIDTH = 0.003  # of differences, in a variance's own size or a fixed effect's standard error


@dataclass(frozen=True)
class Problem:
    parts: Description
    geometry: Geometry
    x: Array  # (N, p)
    readings: Smooth | Limited
    bounds: tuple[Array, Array]
    rule: Rule

    def by(self, **changes: int | float) -> "Problem":
        return replace(self, rule=replace(self.rule, **changes))  # type: ignore[arg-type]

    def likelihood(self, sites: Array, size: int) -> Likelihood:
        sites = np.broadcast_to(sites, (2, size, len(self.x)))
        return Likelihood(self.parts, self.geometry, self.x, self.readings, self.rule, sites)

    def first_sites(self, theta: Array) -> Array:
        """(2, B, N) at (B, P) theta. For a family, propagation starts from Laplace's."""
        point, size = self.parts.split(theta), len(theta)
        with np.errstate(all="ignore"):
            sites = np.array(self.readings.first_sites(np.zeros((size, len(self.x))), point.own))
        if self.rule.nodes == 1 or isinstance(self.readings, Limited):
            return sites
        laplace = self.by(nodes=1, points=0).likelihood(sites, size)
        laplace(theta, np.arange(size))
        return laplace.sites

    def evaluate(self, theta: Array, sites: Array) -> tuple[Array, Array]:
        """Values and gradients of one data set, at (B, P) theta."""
        parts = [
            self.likelihood(sites, len(some))(some, np.arange(len(some)))
            for some in chunks(theta, self.cost)
        ]
        value, gradient = map(np.concatenate, zip(*parts, strict=True))
        return value, gradient

    @property
    def cost(self) -> int:
        return max(self.geometry.cost, len(self.x) * self.rule.nodes // 2)


@dataclass(frozen=True)
class Local:
    """One data set's likelihood about (P,) theta."""

    problem: Problem
    theta: Array
    sites: Array  # (2, 1, N)

    @cached_property
    def state(self) -> State:
        with np.errstate(all="ignore"):
            return self.problem.likelihood(self.sites, 1).state(self.theta[None], np.zeros(1, int))[
                0
            ]

    @cached_property
    def working(self) -> tuple[Array, Array, Array]:
        """What the sites imply, as if they were normal readings.

        That is the (p, p) covariance of the fixed effects, its (V, p, p) slopes in the variances
        and covariances, and the (V,) shares of their degrees of freedom that those leave.
        """
        posterior, x, theta = self.state.posterior, self.problem.x, self._variances
        solved, linear = posterior.solve(posterior.h * x.T), self.problem.parts.structure.n_linear
        covariance = invert_information(solved @ x)
        each = np.c_[np.eye(linear), np.tile(theta[linear:], (linear, 1))]
        moved = np.array(
            [Prior(posterior.geometry, one[None]).times(solved) @ solved.T for one in each]
        )
        lost = np.einsum("pq,vpq->v", covariance, moved) / np.maximum(self._traces[0], 1e-100)
        return covariance, covariance @ moved @ covariance, np.clip(1 - lost, 0.05, 1)

    @cached_property
    def noise(self) -> Array:
        """(P - p,) the size below which each variance is lost; zero for any other parameter.

        With its noise, a variance is a mean square over its coefficient: tr(W K) / tr(W K W K).
        """
        parts, family = self.problem.parts, self.problem.parts.family
        (first, second), variances = self._traces, self._variances[: parts.structure.n_linear]
        own = np.maximum(
            first / np.maximum(second, 1e-200) - variances, 1e-6 * variances.max() + 1e-14
        )
        own = np.nan_to_num(own if family.link.power else np.minimum(own, 100), nan=1)
        found = np.r_[own * parts.structure.diagonal, [0] * parts.spec.serial]
        if family.linear:
            return found
        eta, at = self.state.mean.T, parts.split(self.theta[None]).own
        counting = 1 / np.quantile(family.link.inverse(eta), 0.75) if family.discrete else 1e-14
        shape = np.minimum(family.shape_noise(eta, at), 10)
        return np.r_[found, [min(counting, 10)] * family.dispersed, shape]

    @property
    def sizes(self) -> Array:
        return self.theta[self.problem.parts.n_fixed :] + self.noise

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """The gradient, and the observed information from its differences."""
        parts, problem = self.problem.parts, self.problem.by(points=0, tolerance=1e-5)
        structure, p, scales = parts.structure, parts.n_fixed, self.sizes
        for term, own in zip(structure.terms, structure.slices, strict=True):
            sds = np.sqrt(scales[own][np.equal(*term.entries)])
            scales[own] = np.outer(sds, sds)[term.entries]
        scales[structure.n_linear : structure.size] = -np.copysign(0.03, self.theta[-1] - 0.5)
        width = _WIDTH * np.r_[np.sqrt(np.diag(self.working[0])).clip(max=self.unit), scales]
        points = self.theta + np.vstack([0 * width, np.diag(width)])
        gradients = np.nan_to_num(problem.evaluate(points, self.sites)[1])
        information = (gradients[0] - gradients[1:]) / width[:, None]
        # On a bound, a log-likelihood need not be concave in a variance. In the logarithm of its
        # mean square S it is: that adds -tr(G dS S^-1 dS) to the information, for the gradient G.
        rest, gradient = information[p:, p:], gradients[0, p:]
        for term, own in zip(structure.terms, structure.slices, strict=True):
            units = term.matrix(np.eye(own.stop - own.start))
            pull = term.matrix(gradient[own] / units.sum(axis=(1, 2)))
            inverse = invert_information(term.matrix(self.sizes[own]))
            rest[own, own] -= np.einsum("uij,vji->uv", pull @ units, inverse @ units)
        # Nor need it be curved there. The sites expect tr(W K W K) / 2, which for any readings but
        # normal ones can be twice the truth.
        zero = np.flatnonzero(structure.diagonal & (self._variances[: structure.n_linear] == 0))
        expected = self._traces[1, zero] / (2 if parts.family.linear else 4)
        rest[zero, zero] = np.maximum(rest[zero, zero], expected)
        last = np.arange(structure.size, len(rest))
        rest[last, last] -= gradient[last] / scales[last]
        return gradients[0], positive_definite((information + information.T) / 2)

    @cached_property
    def covariance(self) -> Array:
        return invert_information(self.slopes[1])

    @cached_property
    def unit(self) -> float:
        """About the SD of a predictor, with its noise."""
        structure = self.problem.parts.structure
        return float(np.sqrt(self.sizes[: structure.n_linear] @ structure.diagonal))

    def movement(self, other: Problem) -> float:
        """How many standard errors the estimates would move under another rule."""
        (value,), (gradient,) = other.evaluate(self.theta[None], self.sites)
        lower, upper = self.problem.bounds
        if not np.isfinite(value + gradient.sum()):
            return np.inf
        x = Space(self).of(self.theta[None], 0)
        (gradient,), (information,) = Space(self).chain(x, gradient[None], self.slopes[1][None])
        held = ((self.theta <= lower) & (gradient <= 0)) | ((self.theta >= upper) & (gradient >= 0))
        pull = gradient[~held]
        return float(np.sqrt(pull @ invert_information(information[np.ix_(~held, ~held)]) @ pull))

    @property
    def _variances(self) -> Array:
        return self.problem.parts.split(self.theta[None]).variances[0]

    @cached_property
    def _traces(self) -> Array:
        return self.state.posterior.traces()


class Space:
    """Coordinates in which the likelihood is nearly quadratic near some estimates.

    A variance is log(1 + variance / noise), and a full covariance its Cholesky factor.
    """

    def __init__(self, near: Local) -> None:
        structure, p = near.problem.parts.structure, near.problem.parts.n_fixed
        self._inner, size = Coordinates(structure, p), len(near.theta)
        self._units = np.r_[np.full(p, near.unit), np.ones(size - p)]
        self._units[p : p + structure.n_linear] = near.unit**2
        self._logged = np.r_[
            np.zeros(p, bool), self._inner.lower == 0, np.ones(size - p - structure.size, bool)
        ]
        self._logged[p + structure.n_linear : p + structure.size] = False
        self._noise = np.where(self._logged, np.r_[np.ones(p), near.noise] / self._units, 1)
        lower, upper = (bound / self._units for bound in near.problem.bounds)
        free = np.r_[
            np.zeros(p, bool),
            np.isinf(self._inner.lower),
            np.zeros(size - p - structure.size, bool),
        ]
        # A variance's limit holds its entry of a Cholesky factor too.
        upper = np.where(free, np.sqrt(upper), upper)
        self.lower, self.upper = self._scaled(np.where(free, -upper, lower)), self._scaled(upper)

    def of(self, theta: Array, lift: float) -> Array:
        return self._scaled(self._inner.of(theta / self._units, lift))

    def theta(self, x: Array) -> Array:
        return self._inner.theta(self._plain(x)) * self._units

    def chain(self, x: Array, gradient: Array, information: Array) -> tuple[Array, Array]:
        plain, outer = self._plain(x), np.outer(self._units, self._units)
        gradient, information = self._inner.chain(
            plain, gradient * self._units, information * outer
        )
        slopes = np.where(self._logged, plain + self._noise, 1)
        return gradient * slopes, information * slopes[:, None] * slopes[..., None]

    def settled(self, x: Array, information: Array) -> Array:
        """Theta, with zero for a variance that is a negligible part of its standard error."""
        precision = np.diag(information) * self._units**2
        return self._inner.theta(self._inner.settled(self._plain(x), precision, 1e-4)) * self._units

    def _scaled(self, plain: Array) -> Array:
        return np.where(self._logged, np.log1p(np.abs(plain) / self._noise), plain)

    def _plain(self, x: Array) -> Array:
        return np.where(self._logged, self._noise * np.expm1(x * self._logged), x)


def climb(problem: Problem, near: Local, size: int, tolerance: float) -> tuple[Estimates, Array]:
    """So many data sets, each from the estimates `near`. Also their (2, B, N) sites."""
    space, (gradient, information) = Space(near), near.slopes
    start, own = space.of(near.theta[None], 0.01), problem.readings is near.problem.readings
    sites = near.sites if own else problem.first_sites(np.tile(near.theta, (size, 1)))
    likelihood = problem.likelihood(sites, size)

    def objective(x: Array, index: Array) -> tuple[Array, Array, None]:
        value, gradient = likelihood(space.theta(x), index)
        return value, space.chain(x, gradient, np.zeros((*x.shape, x.shape[1])))[0], None

    exact = problem.rule.nodes == 1
    found = maximize(
        objective,
        np.tile(start, (size, 1)),
        space.lower,
        space.upper,
        curvature=space.chain(start, gradient[None], information[None])[1],
        tolerance=tolerance,
        patience=30,
        spacing=1e-4 if exact else 0.05,
        max_evaluations=100,
        max_step=np.where(space.upper < 1, 0.4, 1.5),
        slack=0 if exact else 0.02 * max(1, len(problem.x) / 1000),
    )
    theta = np.clip(space.settled(found.x, information), *problem.bounds)
    return Estimates(theta, found.value, found.converged), likelihood.sites
