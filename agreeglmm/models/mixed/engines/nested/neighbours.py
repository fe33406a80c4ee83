"""Fits of a binary or graded study with one more subject, who disagrees or agrees.

A subject who disagrees is a blend: mostly the study's own, each by how much it disagrees, and a
made-up one, whose readings fall on either side of a cut and who counts as much as any other would.
There is one for disagreement between raters, and one for that between replicates.
"""

from dataclasses import dataclass, replace

import numpy as np

from agreeglmm.models.mixed.engines.nested import search
from agreeglmm.models.mixed.engines.nested.estimation import climb, evaluate, examine
from agreeglmm.models.mixed.engines.nested.layout import Block, Data, disagreement
from agreeglmm.models.mixed.engines.nested.problem import PiecewiseProblem
from agreeglmm.models.mixed.engines.nested.search import Solution
from agreeglmm.models.mixed.observations.discrete import Bounded

_TRACE = 0.01  # of each kind of disagreement in every fit, which keeps its estimates finite
_PLENTY = 100  # subjects who disagree, beside whom one more leaves the curvature as it is
_SEVERAL = 15  # and beside whom it leaves that good enough to climb by


@dataclass(frozen=True)
class Neighbours:
    adverse: list[Solution]
    favourable: Solution
    finite: bool  # the study's own estimates


def neighbours(solution: Solution, data: Data, whole: Block) -> Neighbours:
    family = solution.problem.family
    assert isinstance(family, Bounded)
    apart = [disagreement(block) for block in data.blocks]
    seen = np.hstack(apart) @ np.concatenate([block.weight[:, 0] for block in data.blocks])
    made = _made_up(family, solution, whole)
    kinds = [kind for kind in (0, 1) if disagreement(made[kind])[kind].any()]

    def fitted(kind: int) -> Solution:
        shares, blocks = np.array([_TRACE * (0 in kinds), _TRACE * (1 in kinds), 0]), data.blocks
        shares[kind] = 1
        if kind in kinds:
            own = disagreement(made[kind])[kind].mean()
            shares[kind] = max(own / (own + seen[kind]), _TRACE)
            scale = (1 - shares[kind]) / max(seen[kind], 1e-300)
            blocks = [
                replace(block, weight=block.weight * (1 + scale * each[kind, :, None]))
                for block, each in zip(blocks, apart, strict=True)
            ]
        added = _joined(family, [(b, s) for b, s in zip(made, shares, strict=True) if s])
        plenty = min(seen[each] / disagreement(made[each])[each].mean() for each in kinds)
        return _refitted(solution, Data([*blocks, added], data.summary), whole, plenty)

    finite = not solution.problem.capped(solution.theta[None]).any()
    return Neighbours([fitted(kind) for kind in kinds], fitted(2), finite)


def _made_up(family: Bounded, solution: Solution, whole: Block) -> list[Block]:
    """Subjects whose raters disagree, whose replicates do, and who agree: two at each cut."""
    layout, (beta, at) = whole.layout, solution.problem.split(solution.theta[None])
    sizes = layout.to_cells(layout.size)[..., 0]
    level = layout.to_cells(layout.size * (layout.x @ beta.T + layout.offset)).sum(axis=(0, 2))
    distance = np.abs(level / sizes.sum(axis=0) - family.cuts(at))
    blocks = []
    for kind in range(3):
        # The design of one of the study's fullest subjects, and the nearest to the cut.
        keys = [(sizes > 0).sum(axis=0), sizes.sum(axis=0)]
        keys.append(sizes.max(axis=0) > 1 if kind == 1 else keys[0] > 1)
        chosen = np.repeat([np.lexsort([-own, *keys])[-1] for own in distance], 2)
        part, _, owner = layout.take(chosen)
        slot, size, (cut, side) = part.cell // len(chosen), part.size[:, 0], np.divmod(owner, 2)
        above = size * ((side + slot * (kind == 0)) % 2)
        if kind == 1:  # one reading by a rater who has several
            first = np.arange(len(slot)) == part.starts.ravel()[part.cell]
            above += (first & (slot == sizes[:, chosen].argmax(axis=0)[owner])) * (1 - 2 * side)
        total = (above + cut * size)[:, None]
        blocks.append(Block(part, family.sums(part.size, total), np.ones((len(chosen), 1))))
    return blocks


def _joined(family: Bounded, parts: list[tuple[Block, float]]) -> Block:
    """One block, in which each of these weighs its share."""
    layouts = [block.layout for block, _ in parts]
    slots = np.concatenate([own.cell // own.counts.shape[1] for own in layouts])
    order = np.argsort(slots, kind="stable")
    x, offset, size, total = (
        np.vstack(each)[order]
        for each in zip(
            *((b.layout.x, b.layout.offset, b.layout.size, b.sums.total) for b, _ in parts),
            strict=True,
        )
    )
    counts = np.hstack([own.counts for own in layouts])
    weight = np.vstack([block.weight * share / len(block.weight) for block, share in parts])
    layout = replace(layouts[0], counts=counts, x=x, offset=offset, size=size)
    return Block(layout, family.sums(size, total), weight)


def _refitted(solution: Solution, data: Data, whole: Block, plenty: float) -> Solution:
    problem, theta = solution.problem, solution.theta
    if plenty > _SEVERAL and (plenty > _PLENTY or not problem.piecewise):
        tolerance, local = 1e-4 if plenty > _PLENTY else 1e-6, solution.local
        near = climb(problem, data, theta[None], tolerance, local.information)
        if plenty <= _PLENTY:
            local = examine(problem, data, near.theta[0], search.batch_size(problem, data))
        return replace(
            solution, theta=near.theta[0], converged=bool(near.converged[0]), local=local
        )
    if isinstance(problem, PiecewiseProblem):
        starts = np.array([theta, problem.shrunk(theta, 30), problem.shrunk(theta, 4)])
        theta = starts[np.argmax(np.nan_to_num(evaluate(problem, data, starts)[0], nan=-np.inf))]
    found = search.polish(problem, data, whole, theta, 1e-7)
    if search.needs_panels(found.problem, found.theta[None], False)[0]:
        return search.by_panels(found, data, whole)
    return found
