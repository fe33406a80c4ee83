"""The fit of a study: the choice between Laplace and quadrature."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from agreeglmm.core.limits import MAX_QUADRATURE_NODES
from agreeglmm.core.types import Array
from agreeglmm.fitting.model import Estimates
from agreeglmm.inference.optimize import NEGLIGIBLE
from agreeglmm.inference.panels import ORDER
from agreeglmm.inference.parallel import chunk_size
from agreeglmm.models.mixed.engines.base import TOLERATED_BIAS, on_spike
from agreeglmm.models.mixed.engines.nested.estimation import Local, climb, evaluate, examine
from agreeglmm.models.mixed.engines.nested.layout import Block, Data, Reducer, disagreement
from agreeglmm.models.mixed.engines.nested.problem import PiecewiseProblem, Problem
from agreeglmm.models.mixed.engines.nested.starts import first_guesses

BLOCK_UNITS = 12_000
_SAMPLE = 1000  # subjects on whom a large study is fitted first
_NODES = (7, 11, 15, 21, 31, 45, 67, MAX_QUADRATURE_NODES)
_PANEL_NODES = (ORDER, 8, 12, 20)
_MOST_BEFORE_PANELS = 31  # nodes; panels then cost no more
_SETTLED = 0.01
_TOLERANCE = 1e-11
_RESAMPLED = 2e-4  # the last step is then a hundredth of a standard error, and is still taken


@dataclass(frozen=True)
class Solution:
    problem: Problem
    theta: Array  # (P,)
    loglik: float
    converged: bool
    local: Local
    # How many standard errors the estimates would move under a finer integration rule.
    integration_error: float = 0.0


def solve(
    reducer: Reducer, y: Array, interaction: bool, nodes: int | None, reml: bool, small: bool
) -> Solution:
    """Fit (N,) readings, which may be `small` counts. Without `nodes`, use as many as they need."""
    family, whole = reducer.family, reducer.whole(y[:, None])
    data = reducer.reduce(y[:, None], np.inf if reml else BLOCK_UNITS)
    free = np.array([True, interaction, family.dispersed, *[True] * family.n_shape])
    # Laplace's approximation has spikes where zeros flatten a subject's mode.
    first = 3 if family.inflated else 1
    problem, starts = first_guesses(
        Problem(family, free, first, False, 1, np.ones(free.sum())), reducer, y
    )
    # Under a power link, a sample's estimates may be impossible for another subject.
    large = len(data.blocks) > 1 and not family.link.power
    sample = reducer.sample(y[:, None], whole, _SAMPLE) if large else None
    best = _best(problem, sample or data, starts)
    if sample and not best.converged[0]:
        best, sample = _best(problem, data, starts), None
    if not np.isfinite(best.loglik[0]):
        raise family.unfit()

    def at(theta: Array, count: int, restricted: bool = False) -> Solution:
        return polish(
            replace(problem, nodes=count, reml=restricted), data, whole, theta, sample=sample
        )

    sparse = nodes is None and not reml and (first > 1 or small)
    # Laplace can run off to a huge variance on sparse data, so quadrature may start afresh.
    start = best.theta[0]
    if sparse or (nodes or 1) > 1:
        both = np.vstack([start, starts[0]])
        values = evaluate(replace(problem, nodes=nodes or 15), sample or data, both)[0]
        start = both[np.argmax(np.nan_to_num(values, nan=-np.inf))]
    solution, automatic = at(start, nodes or (_NODES[0] if sparse else 1)), not (nodes or reml)
    # One dimension is cheap, and for two raters' ratings a reader can check every digit.
    enough = _SETTLED / (100 if family.bounded and not interaction else 1)
    while True:
        count = solution.problem.nodes
        finer = next((n for n in _NODES if n > count + 1), count - 20)
        if needs_panels(solution.problem, solution.theta[None], automatic)[0]:
            return by_panels(solution, data, whole)
        error, drift = _movement(solution, data, finer, None if automatic else sample)
        settled = error < TOLERATED_BIAS if count == 1 else max(error, drift) < enough
        if settled or not automatic or finer < count:
            break
        if family.bounded and finer > _MOST_BEFORE_PANELS:
            return by_panels(solution, data, whole)
        solution = at(solution.theta, finer)
    if count == 1 and on_spike(family, drift, min(len(whole.weight), 1000)):
        solution = replace(solution, converged=False)
    if not solution.converged and not reml and count > 1:
        # Under a power link a coarse rule has spikes, from which a finer one may find no way on.
        tried = [solution, *(at(theta, count) for theta in starts)]
        scores = [each.loglik + NEGLIGIBLE * each.converged for each in tried]
        solution = tried[int(np.argmax(np.nan_to_num(scores, nan=-np.inf)))]
        error = _movement(solution, data, finer)[0]
    if reml:
        solution = at(solution.theta, 1, restricted=True)
    if needs_panels(solution.problem, solution.theta[None], automatic)[0]:
        return by_panels(solution, data, whole)
    return replace(solution, integration_error=error)


def _best(problem: Problem, data: Data, starts: Array) -> Estimates:
    size = batch_size(problem, data)
    return Estimates.joined(
        [climb(problem, data, starts[i : i + size], 1e-6) for i in range(0, len(starts), size)]
    ).best()


def polish(
    problem: Problem,
    data: Data,
    whole: Block,
    theta: Array,
    tolerance: float = _TOLERANCE,
    sample: Data | None = None,
) -> Solution:
    """Climb from (P,) theta, in coordinates that suit it. A `sample` gives the first curvature."""
    rough = sample or data
    problem = problem.centred_at(theta, sample.blocks[0] if sample else whole)
    curvature = examine(problem, rough, theta, batch_size(problem, rough)).information
    if sample:
        curvature, tolerance = curvature * data.subjects / sample.subjects, max(tolerance, 1e-7)
    found = climb(problem, data, theta[None], tolerance, curvature)
    problem = problem.centred_at(found.theta[0], sample.blocks[0] if sample else whole)
    local = examine(problem, data, found.theta[0], 1 if sample else batch_size(problem, data))
    value, converged = float(found.loglik[0]), bool(found.converged[0])
    return Solution(problem, found.theta[0], value, converged, local)


def needs_panels(problem: Problem, theta: Array, automatic: bool) -> Array:
    """(B,) marks those that need the piecewise rule. The user's own serves to its limit."""
    if problem.piecewise or not problem.family.bounded:
        return np.zeros(len(theta), dtype=bool)
    at = problem.split(theta)[1]
    vast = at.subject + at.interaction > 100 * problem.family.link.step**2
    return problem.capped(theta).any(axis=1) | (vast & automatic)


def by_panels(solution: Solution, data: Data, whole: Block) -> Solution:
    """Go on by the piecewise rule, with as many nodes in a panel as the data need."""
    if not any(disagreement(block).any() for block in data.blocks):
        return _perfect(PiecewiseProblem.like(solution.problem, ORDER), solution.theta, data, whole)
    for nodes, finer in pairwise(_PANEL_NODES):
        solution = polish(
            PiecewiseProblem.like(solution.problem, nodes), data, whole, solution.theta
        )
        if infinite := solution.problem.capped(solution.theta[None]).any():
            solution = polish(solution.problem, data, whole, solution.theta)  # at the limit itself
        error, drift = _movement(solution, data, finer)
        error = drift if infinite else error  # a flat likelihood has no standard errors to move by
        if max(error, drift) < _SETTLED:
            break
    return replace(solution, integration_error=error)


def _perfect(problem: PiecewiseProblem, theta: Array, data: Data, whole: Block) -> Solution:
    """No subject's readings differ, so there is no error, and no effect within subjects."""
    layout, held = whole.layout, np.zeros(len(theta), dtype=bool)
    within = np.ptp(layout.x - layout.x[layout.starts[0]][layout.subject], axis=0) > 0
    held[: len(within)] = within
    start = problem.limits(theta[None] * ~held)[-1]
    held[problem.logs(len(theta))] = True
    found = climb(problem, data, start, _TOLERANCE, held=held)
    local = examine(problem, data, found.theta[0], batch_size(problem, data))
    return Solution(
        problem, found.theta[0], float(found.loglik[0]), bool(found.converged[0]), local
    )


def resampled(
    solution: Solution, reducer: Reducer, y: Array, start: Array, automatic: bool
) -> Estimates:
    """Fits of (N, B) readings like the study's, from (P,) estimates that are near."""
    problem, layout = solution.problem, reducer.layout
    # In single precision, rounding must stay far below the gains that end a search.
    single = problem.family.single_precision
    single &= bool(layout.size.max() <= 10 and layout.counts.shape[1] <= 1000)
    problem = replace(problem, single=single, settled_at=1e-6)
    curvature: Array | None = solution.local.information

    def climbed(own: Problem, y: Array, starts: Array, curvature: Array | None) -> Estimates:
        if (
            own.piecewise and own.free[1] and len(starts) > 1
        ):  # each alone has fewer kinds of subject
            alone = (climbed(own, y[:, [b]], starts[[b]], curvature) for b in range(len(starts)))
            return Estimates.joined(list(alone))
        data = reducer.reduce(y, np.inf if own.reml else BLOCK_UNITS)
        pieces = np.array_split(np.arange(len(starts)), -(-len(starts) // batch_size(own, data)))
        return Estimates.joined(
            [climb(own, data.take(i), starts[i], _RESAMPLED, curvature) for i in pieces]
        )

    if isinstance(problem, PiecewiseProblem) and problem.capped(start[None]).any():
        start, curvature = problem.shrunk(start, 30), None
    found = climbed(problem, y, np.tile(start, (y.shape[1], 1)), curvature)
    if len(again := np.flatnonzero(needs_panels(problem, found.theta, automatic))):
        finer = climbed(
            PiecewiseProblem.like(problem, ORDER), y[:, again], found.theta[again], None
        )
        for mine, theirs in zip(vars(found).values(), vars(finer).values(), strict=True):
            mine[again] = theirs
    if problem.family.bounded:
        return found
    return replace(found, converged=found.converged & ~problem.capped(found.theta).any(axis=1))


def _movement(
    solution: Solution, data: Data, nodes: int, sample: Data | None = None
) -> tuple[float, float]:
    """With other nodes: the estimates' move in standard errors, and the log-likelihood's."""
    problem, theta = solution.problem, solution.theta
    value, gradient, _ = evaluate(replace(problem, nodes=nodes), sample or data, theta[None])
    if sample:
        own, slope, _ = evaluate(problem, sample, theta[None])
        scale = data.subjects / sample.subjects
        value, gradient = solution.loglik + scale * (value - own), scale * (gradient - slope)
    lower, upper = problem.bounds(len(theta))
    free = ~(((theta <= lower) & (gradient[0] <= 0)) | ((theta >= upper) & (gradient[0] >= 0)))
    pull = gradient[0, free]
    if not np.isfinite(pull).all():
        return np.inf, np.inf
    step = np.linalg.lstsq(solution.local.information[np.ix_(free, free)], pull, rcond=None)[0]
    drift = abs(value[0] - solution.loglik) / max(1, data.subjects[0] / 1000)
    return float(np.sqrt(abs(pull @ step))), float(drift)


def batch_size(problem: Problem, data: Data) -> int:
    """How many problems to take at once."""
    units, columns = data.blocks[0].layout.x.shape
    depth = columns if problem.reml else (3 if problem.single else 5) * problem.nodes
    return chunk_size(units * max(8, len(data.blocks), depth))
