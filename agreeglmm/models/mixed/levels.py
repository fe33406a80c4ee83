"""The intra, inter and total levels that a mixed model's design supports."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.types import Array
from agreeglmm.data.design import Design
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


def design_notes(design: Design, known_error: Array | None = None) -> list[str]:
    """What the design cannot show. `known_error` is as in `levels`, for raters' own variances."""
    return [
        *design.notes,
        *replication_notes(design.study, known_error),
        *apart_notes(design.study),
    ]


def replication_notes(study: Study, known_error: Array | None, own: str = "intra") -> list[str]:
    """`own` names the levels within a rater."""
    notes = []
    if study.n_raters == 1:
        notes.append(
            f"There is one rater, so only the {own} level is reported, and the subject variance "
            "includes the subject-by-rater interaction."
        )
    elif not study.replicated.any():
        notes.append(
            "There are no replicates, so the subject-by-rater interaction is dropped and only "
            "the total level is reported."
        )
    elif not study.replicated.all():
        notes.append(
            f"There are no replicates by {listing(np.array(study.raters)[~study.replicated])}: "
            + (
                "the error there is taken to be like that of the other raters."
                if known_error is None or known_error.all()
                else "var_residual includes the interaction there, and the intra level covers the "
                "other raters only."
            )
        )
    return notes


def apart_notes(study: Study) -> list[str]:
    notes = []
    if study.n_raters > 1:
        filled = (study.sizes > 0).astype(np.float32)
        apart = np.argwhere(np.triu(filled.T @ filled == 0))
        if len(apart):
            pairs = listing(study.pair_label(*pair) for pair in apart)
            notes.append(
                f"No subject was read by both raters of {pairs}, so their agreement rests on the "
                "model alone."
            )
    return notes


def replicates_note(study: Study, scope: Scope) -> list[str]:
    """How many readings stand behind each mean at the inter level."""
    if study.n_raters == 1 or not study.replicated.any():
        return []
    sizes = study.harmonic_sizes if scope.replicates is None else np.array([scope.replicates])
    low, high = f"{sizes.min():.3g}", f"{sizes.max():.3g}"
    amount = low if low == high else f"{low} to {high}"
    uneven = scope.replicates is None and np.any(sizes != np.round(sizes))
    source = " (the harmonic mean of each rater's replicates)" if uneven else ""
    return [f"The inter level compares means of {amount} readings{source}."]


def pooling_note(study: Study, scope: Scope) -> list[str]:
    """For a model whose raters share their variances: rows by name are not each rater's own."""
    if not scope.by_pair or (study.n_raters < 3 and study.replicated.sum() < 2):
        return []
    return ["All raters share their variances here, so rows differ only by the raters' means."]
