"""Maximising the likelihood of one data set or a batch, and the covariance of the estimates.

Theta holds the fixed effects, then those of the subject variance, the interaction variance and
the dispersion that the model has.
"""

from dataclasses import astuple, dataclass, replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.fitting.model import Estimates
from agreeglmm.inference.delta import invert_information
from agreeglmm.inference.optimize import maximize
from agreeglmm.models.mixed.generalized import likelihood
from agreeglmm.models.mixed.generalized.families import Family
from agreeglmm.models.mixed.generalized.layout import Block, Data
from agreeglmm.models.mixed.generalized.modes import Variances, find_modes

LEAST_GAMMA_DISPERSION = 1e-12
_MOST_DISPERSION = 1000


@dataclass(frozen=True)
class Problem:
    """A likelihood, and the coordinates in which it is climbed.

    These are fixed effects over `unit`, and log(1 + variance / knee), where the knee is about the
    noise that hides that variance. The likelihood is nearly quadratic in them.
    """

    family: Family
    free: Array  # (3,) which variances the model has
    nodes: int
    reml: bool
    unit: float
    knee: Array  # (V,)

    @property
    def n_variances(self) -> int:
        return len(self.knee)

    @property
    def node_counts(self) -> tuple[int, int]:
        return self.nodes, self.nodes if self.free[1] else 1

    def split(self, theta: Array) -> tuple[Array, Variances]:
        """(B, p) fixed effects and the variances, from (B, P)."""
        values = np.zeros((3, len(theta)))
        values[self.free] = theta[:, -self.n_variances :].T
        return theta[:, : -self.n_variances], Variances(*values)

    def bounds(self, size: int) -> tuple[Array, Array]:
        least = [0, 0, 0 if self.family.discrete else LEAST_GAMMA_DISPERSION]
        most = [*[self.family.link.most_variance] * 2, _MOST_DISPERSION]
        fixed = np.full(size - self.n_variances, np.inf)
        return np.r_[-fixed, np.array(least)[self.free]], np.r_[fixed, np.array(most)[self.free]]

    def to_search(self, theta: Array) -> Array:
        beta, variances = np.split(theta, [-self.n_variances], axis=-1)
        return np.concatenate([beta / self.unit, np.log1p(variances / self.knee)], axis=-1)

    def from_search(self, x: Array) -> Array:
        beta, logs = np.split(x, [-self.n_variances], axis=-1)
        return np.concatenate([beta * self.unit, self.knee * np.expm1(logs)], axis=-1)

    def slopes(self, theta: Array) -> Array:
        """Derivatives of theta in the search coordinates."""
        slopes = np.full(theta.shape, self.unit)
        slopes[..., -self.n_variances :] = theta[..., -self.n_variances :] + self.knee
        return slopes

    def centred_at(self, theta: Array, block: Block) -> "Problem":
        """The same likelihood, in coordinates that suit the neighbourhood of (P,) theta."""
        beta, variances = self.split(theta[None])
        fixed = block.layout.x @ beta.T + block.layout.offset
        with np.errstate(all="ignore"):
            eta = find_modes(
                self.family, block, fixed, variances, first_guess(self.family, block)
            ).eta
            means = self.family.link.inverse(eta)
        return self.centred_on(block, means, variances)

    def centred_on(self, block: Block, means: Array, variances: Variances) -> "Problem":
        family, layout = self.family, block.layout
        filled = layout.to_cells(layout.size) > 0
        with np.errstate(all="ignore"):
            expected = replace(
                family.sums(layout.size, layout.size * means), total=layout.size * means
            )
            eta = family.link.forward(means)
            second = family.derivatives(eta, expected, variances.dispersion, 2)[2]
        h = -layout.to_cells(np.where(np.isfinite(second), second, 0))[filled]
        # Cells with much information decide the shape of the likelihood.
        noise = 1 / max(float(np.quantile(h, 0.75)), float(h.mean()) / 10, 1e-300)
        shared = (noise + variances.interaction[0]) / filled.sum(axis=0).mean()
        counts = 1 / np.quantile(means[layout.size > 0], 0.75) if family.discrete else 1e-14
        unit = np.sqrt(shared + variances.subject[0]) if family.link.power else 1
        knee = np.array([shared, noise, counts])
        if not family.link.power:
            knee = np.minimum(knee, 10)
        return replace(self, unit=float(unit), knee=knee[self.free])


@dataclass(frozen=True)
class Local:
    """The likelihood near a study's estimates."""

    information: Array  # in the coordinates that are searched
    covariance: Array  # (P, P) of theta
    step: Array  # (P,) Newton's step in theta if there were no bounds


def first_guess(family: Family, block: Block) -> Array:
    return family.link.forward(block.sums.mean)


class Objective:
    """The log-likelihood of B problems in search coordinates. Each call starts at the last modes.

    Under REML only the variances are searched, and `beta` holds the fixed effects that follow.
    """

    def __init__(self, problem: Problem, data: Data, start: Array) -> None:
        self.problem, self.data = problem, data
        self.beta = problem.split(start)[0].copy()
        self.searched = slice(-problem.n_variances if problem.reml else 0, None)
        self._guesses = [
            first_guess(problem.family, block) + np.zeros(len(start)) for block in data.blocks
        ]

    def theta(self, x: Array, index: Array) -> Array:
        if self.problem.reml:
            x = np.hstack([self.beta[index] / self.problem.unit, x])
        return self.problem.from_search(x)

    def __call__(self, x: Array, index: Array) -> tuple[Array, Array, None]:
        problem, family = self.problem, self.problem.family
        theta = self.theta(x, index)
        beta, variances = problem.split(theta)
        if problem.nodes > 1:  # the gradient at a variance of zero is a limit
            subject = np.maximum(variances.subject, 1e-12 * problem.knee[0])
            least = 1e-12 * problem.knee[1] if problem.free[1] else 0
            variances = Variances(
                subject, np.maximum(variances.interaction, least), variances.dispersion
            )
        data = self.data if len(index) == len(self.beta) else self.data.take(index)
        constant, change = family.constant(data.summary, variances.dispersion)
        value, gradient = constant + np.zeros(len(x)), np.zeros((beta.shape[1] + 3, len(x)))
        gradient[-1] = change
        for block, guesses in zip(data.blocks, self._guesses, strict=True):
            guess = guesses.take(index, 1)
            if problem.reml:
                part, slopes, found, modes = likelihood.restricted(
                    family, block, beta, variances, guess
                )
                self.beta[index] = np.where(np.isfinite(part)[:, None], found, beta)
            else:
                fixed = block.layout.x @ beta.T + block.layout.offset
                modes = find_modes(family, block, fixed, variances, guess)
                subjects, slopes = likelihood.marginal(family, block, modes, problem.node_counts)
                part = (block.weight * subjects).sum(axis=0)
            guesses[:, index] = np.where(np.isfinite(part), modes.eta, guess)
            value += part
            gradient[-len(slopes) :] += slopes
        kept = np.vstack([gradient[:-3], gradient[-3:][problem.free]]).T
        return value, (kept * problem.slopes(theta))[:, self.searched], None


def evaluate(problem: Problem, data: Data, theta: Array) -> tuple[Array, Array, Array]:
    """At (B, P) theta: values, gradients in search coordinates, and the fixed effects."""
    objective = Objective(problem, data, theta)
    with np.errstate(all="ignore"):
        x = problem.to_search(theta)[:, objective.searched]
        value, gradient, _ = objective(x, np.arange(len(theta)))
    return value, gradient, objective.beta


def climb(
    problem: Problem, data: Data, start: Array, tolerance: float, curvature: Array | None = None
) -> Estimates:
    """Maximise from (B, P) starts."""
    objective = Objective(problem, data, start)
    searched, bounds = objective.searched, problem.bounds(start.shape[1])
    lower, upper = (problem.to_search(bound)[searched] for bound in bounds)
    optimum = maximize(
        objective,
        problem.to_search(start)[:, searched],
        lower,
        upper,
        curvature=curvature,
        tolerance=max(tolerance, _rounding(problem, data)),
        patience=25,
        max_evaluations=100,
        max_step=2,
    )
    x = np.where(optimum.x - lower < 1e-8, lower, optimum.x)
    index = np.arange(len(start))
    if problem.reml:
        with np.errstate(all="ignore"):
            objective(x, index)
    theta = objective.theta(x, index)
    theta[:, searched] = np.where(x == upper, bounds[1][searched], theta[:, searched])
    theta[:, searched] = np.where(x == lower, bounds[0][searched], theta[:, searched])
    return Estimates(theta, optimum.value, optimum.converged)


def joined(parts: list[Estimates]) -> Estimates:
    return Estimates(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))


def examine(problem: Problem, data: Data, theta: Array, batch: int) -> Local:
    """Observed information from differences of gradients, `batch` of them at a time."""
    size, count = len(theta), problem.n_variances
    moved = np.arange(size)[-count if problem.reml else 0 :]
    width = 1e-5
    shifts = np.vstack([np.zeros(size), width * np.eye(size)[moved]])
    points = problem.from_search(problem.to_search(theta) + shifts)
    parts = [evaluate(problem, data, points[i : i + batch]) for i in range(0, len(points), batch)]
    gradient, beta = (np.nan_to_num(np.vstack([part[i] for part in parts])) for i in (1, 2))
    information = (gradient[0] - gradient[1:]) / width
    information = _positive_definite((information + information.T) / 2)
    covariance = invert_information(information)
    spread = np.diag(problem.slopes(theta))[:, moved]
    if problem.reml:
        spread[:-count] = (beta[1:] - beta[0]).T / width
    step, covariance = spread @ covariance @ gradient[0], spread @ covariance @ spread.T
    if problem.reml:
        block = data.blocks[0]
        with np.errstate(all="ignore"):
            start, variances = problem.split(theta[None])
            guess = first_guess(problem.family, block)
            modes = likelihood.restricted(problem.family, block, start, variances, guess)[3]
            fixed = np.nan_to_num(likelihood.fixed_information(block, modes)[0][0])
        covariance[:-count, :-count] += invert_information(fixed)
    return Local(information, covariance, step)


def _positive_definite(matrix: Array) -> Array:
    """On a bound the likelihood need not be concave; its curvature still gives the scale."""
    root = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-12))
    outer = np.outer(root, root)
    values, vectors = np.linalg.eigh(matrix / outer)
    return (vectors * np.maximum(np.abs(values), 1e-12)) @ vectors.T * outer


def _rounding(problem: Problem, data: Data) -> float:
    """A gain that rounding in the log-likelihood of large counts could hide."""
    if not problem.family.discrete or problem.family.name == "poisson":
        return 0
    totals = sum((block.weight.max() * block.sums.total.sum(axis=0)).max() for block in data.blocks)
    return min(1e-14 * float(totals), 1e-3)
