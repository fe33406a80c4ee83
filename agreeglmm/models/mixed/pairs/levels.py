"""The intra, inter and total levels that a mixed model's design supports."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.measures.comparison import Scope


@dataclass(frozen=True)
class Level:
    """One comparison to make: the rater pairs to average over, and the readings in each mean."""

    name: str
    pairs: list[tuple[int, int]]  # at the intra level, each rater with itself
    replicates: Array  # (k,)
    raters: str | None


def levels(study: Study, scope: Scope, known_error: Array, pooled: bool = False) -> list[Level]:
    """The comparisons in a scope. `known_error` marks raters whose replicate error is estimated.

    If raters are `pooled`, the first two stand for any.
    """
    k = study.n_raters
    level, raters = (scope.only or (None, None))[:2]
    across = list(combinations(range(min(k, 2) if pooled else k), 2)) if raters is None else []
    own = [(j, j) for j in range(1 if pooled else k) if known_error[j]]
    if raters is not None:
        own = across = [study.pairs_by_label[raters]]
    sizes = study.harmonic_sizes
    if pooled:
        sizes = np.full(k, 1 / np.mean(1 / study.sizes[study.sizes > 0]))
    if scope.replicates is not None:
        if scope.replicates != 1 and not known_error.all():
            raise DataError(
                f"replicates={scope.replicates:g} needs repeated readings, and there are none by "
                f"{listing(np.array(study.raters)[~known_error])}."
            )
        sizes = np.full(k, scope.replicates)
    plan = [
        ("intra", own, np.ones(k)),
        ("inter", across if known_error.any() else [], sizes),
        ("total", across, np.ones(k)),
    ]
    plan = [entry for entry in plan if level in (None, entry[0])]
    if pooled or not scope.by_pair:
        return [Level(name, pairs, m, None) for name, pairs, m in plan if pairs]
    return [
        Level(name, [(a, b)], m, study.raters[a] if a == b else study.pair_label(a, b))
        for name, pairs, m in plan
        for a, b in pairs
        if a != b or study.replicated[a]
    ]


def whole_replicates(replicates: Array) -> tuple[Array, Array]:
    """A fractional number is a mixture with the same MSD: the fewer, and the chance of one more."""
    fewer = np.floor(replicates + 1e-9)
    more = (1 / fewer - 1 / replicates) * fewer * (fewer + 1)
    return fewer, np.where(more > 1e-8, more, 0)
