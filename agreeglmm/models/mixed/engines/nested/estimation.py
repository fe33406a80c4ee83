"""Maximising the likelihood of one data set or a batch, and the covariance of the estimates."""

from dataclasses import dataclass, replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.fitting.model import Estimates
from agreeglmm.inference.delta import differenced_information, invert_information
from agreeglmm.inference.optimize import maximize
from agreeglmm.models.mixed.engines.nested import likelihood, piecewise
from agreeglmm.models.mixed.engines.nested.layout import Data
from agreeglmm.models.mixed.engines.nested.modes import find_modes
from agreeglmm.models.mixed.engines.nested.problem import PiecewiseProblem, Problem
from agreeglmm.models.mixed.observations.discrete import Bounded

_PIECEWISE_TOLERANCE = 1e-8  # its rule has no more digits


@dataclass(frozen=True)
class Local:
    """The likelihood near a study's estimates."""

    information: Array  # in the coordinates that are searched
    covariance: Array  # (P, P) of theta
    step: Array  # (P,) Newton's step in theta if there were no bounds


class Objective:
    """The log-likelihood of B problems in search coordinates. Each call starts at the last modes.

    Under REML only the variances are searched, and `beta` holds the fixed effects that follow.
    """

    def __init__(self, problem: Problem, data: Data, start: Array) -> None:
        self.problem, self.data = problem, data
        self.beta = problem.split(start)[0].copy()
        self.searched = slice(-problem.n_variances if problem.reml else 0, None)
        self._guesses = [
            problem.family.guess(block.sums) + np.zeros(len(start)) for block in data.blocks
        ]

    def theta(self, x: Array, index: Array) -> Array:
        if self.problem.reml:
            x = np.hstack([self.beta[index] / self.problem.unit, x])
        return self.problem.from_search(x)

    def __call__(self, x: Array, index: Array) -> tuple[Array, Array, None]:
        problem, family = self.problem, self.problem.centring
        theta = self.theta(x, index)
        beta, variances = problem.split(theta)
        if problem.nodes > 1:  # the gradient at a variance of zero is a limit
            subject = np.maximum(variances.subject, 1e-12 * problem.noise[0])
            least = 1e-12 * problem.noise[1] if problem.free[1] else 0
            interaction = np.maximum(variances.interaction, least)
            variances = replace(variances, subject=subject, interaction=interaction)
        data = self.data if len(index) == len(self.beta) else self.data.take(index)
        p = beta.shape[1]
        constant, change = family.constant(data.summary, variances.dispersion)
        value, gradient = constant + np.zeros(len(x)), np.zeros((p + len(problem.free), len(x)))
        gradient[p + 2] = change
        for block, guesses in zip(data.blocks, self._guesses, strict=True):
            guess, fixed = guesses.take(index, 1), block.layout.x @ beta.T + block.layout.offset
            if problem.reml:
                part, slopes, found, modes = likelihood.restricted(
                    family, block, beta, variances, guess
                )
                self.beta[index] = np.where(np.isfinite(part)[:, None], found, beta)
            elif problem.piecewise:
                assert isinstance(family, Bounded)
                subjects, slopes = piecewise.marginal(
                    family, block, fixed, variances, problem.nodes
                )
                part = (block.weight * subjects).sum(axis=0)
            else:
                modes = find_modes(family, block, fixed, variances, guess, problem.settled_at)
                subjects, slopes = likelihood.marginal(family, block, modes, problem.rule)
                part = (block.weight * subjects).sum(axis=0)
            if not problem.piecewise:
                guesses[:, index] = np.where(np.isfinite(part), modes.eta, guess)
            value += part
            gradient[-len(slopes) :] += slopes
        kept = np.vstack([gradient[:p], gradient[p:][problem.free]]).T
        return value, problem.pull(theta, kept)[:, self.searched], None


def evaluate(problem: Problem, data: Data, theta: Array) -> tuple[Array, Array, Array]:
    """At (B, P) theta: values, gradients in search coordinates, and the fixed effects."""
    objective = Objective(problem, data, theta)
    with np.errstate(all="ignore"):
        x = problem.to_search(theta)[:, objective.searched]
        value, gradient, _ = objective(x, np.arange(len(theta)))
    return value, gradient, objective.beta


def climb(
    problem: Problem,
    data: Data,
    start: Array,
    tolerance: float,
    curvature: Array | None = None,
    held: Array | bool = False,
) -> Estimates:
    """Maximise from (B, P) starts. The (P,) coordinates that are `held` stay as in the first."""
    objective = Objective(problem, data, start)
    searched, size = objective.searched, start.shape[1]
    lower, upper = (
        np.where(held, problem.to_search(start[0]), bound)[searched]
        for bound in problem.search_bounds(size)
    )
    optimum = maximize(
        objective,
        problem.to_search(start)[:, searched],
        lower,
        upper,
        curvature=curvature,
        tolerance=max(tolerance, _rounding(problem, data)),
        patience=25,
        max_evaluations=100,
        max_step=problem.longest_steps(size)[searched],
    )
    x = np.where(optimum.x - lower < 1e-8, lower, optimum.x)
    index = np.arange(len(start))
    if problem.reml:
        with np.errstate(all="ignore"):
            objective(x, index)
    theta = np.clip(objective.theta(x, index), *problem.bounds(size))
    found = Estimates(theta, optimum.value, optimum.converged)
    return _to_limits(problem, data, found) if isinstance(problem, PiecewiseProblem) else found


def _to_limits(problem: PiecewiseProblem, data: Data, found: Estimates) -> Estimates:
    """A search stops where the likelihood flattens. If it never falls again, go all the way."""
    theta, value, slack = found.theta, found.loglik, 1e-5 + 2e-7 * data.subjects
    for limit in problem.limits(found.theta):
        there = evaluate(problem, data, limit)[0]
        taken = there > found.loglik - slack
        theta, value = np.where(taken[:, None], limit, theta), np.where(taken, there, value)
    return Estimates(theta, value, found.converged)


def examine(problem: Problem, data: Data, theta: Array, batch: int) -> Local:
    """Observed information from differences of gradients, `batch` of them at a time.

    With (S, P) theta, the arrays have a first axis for the S data sets.
    """
    many, size, count = np.atleast_2d(theta), theta.shape[-1], problem.n_variances
    moved, width = np.arange(size)[-count if problem.reml else 0 :], 1e-5
    shifts = np.vstack([np.zeros(size), width * np.eye(size)[moved]])
    points = problem.to_search(many) + shifts[:, None]
    # Each batch starts from the modes of the one before, which are all but the same.
    each = batch if theta.ndim == 1 else 1
    objective, parts = Objective(problem, data, np.tile(many, (min(each, len(shifts)), 1))), []
    for some in np.split(points, range(each, len(points), each)):
        x, index = some.reshape(-1, size)[:, objective.searched], np.arange(some.size // size)
        with np.errstate(all="ignore"):
            parts.append(np.c_[objective(x, index)[1], objective.beta[index]])
    both = np.nan_to_num(np.vstack(parts)).reshape(len(shifts), len(many), -1).swapaxes(0, 1)
    gradient, beta = np.split(both, [len(moved)], axis=2)
    information = differenced_information(gradient, width)
    spread = problem.pull(np.repeat(many, size, axis=0), np.tile(np.eye(size), (len(many), 1)))
    spread = spread.reshape(-1, size, size)[..., moved]
    if problem.reml:
        spread[:, :-count] = (beta[:, 1:] - beta[:, :1]).swapaxes(1, 2) / width
    solved = spread @ invert_information(information)
    step, covariance = (solved @ gradient[:, 0, :, None])[..., 0], solved @ spread.swapaxes(1, 2)
    if problem.reml:
        block = data.blocks[0]
        with np.errstate(all="ignore"):
            start, variances = problem.split(many)
            guess = problem.family.guess(block.sums) + np.zeros(len(many))
            modes = likelihood.restricted(problem.family, block, start, variances, guess)[3]
            fixed = np.nan_to_num(likelihood.fixed_information(block, modes)[0])
        covariance[:, :-count, :-count] += invert_information(fixed)
    found = information, covariance, step
    return Local(*(a[0] for a in found)) if theta.ndim == 1 else Local(*found)


def _rounding(problem: Problem, data: Data) -> float:
    """A gain that rounding in the log-likelihood of large counts could hide."""
    if problem.piecewise:
        return _PIECEWISE_TOLERANCE
    totals = sum((block.weight.max() * block.sums.total.sum(axis=0)).max() for block in data.blocks)
    return problem.family.rounding(float(totals))
