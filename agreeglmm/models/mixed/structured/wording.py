"""What a reader is told of the model and its levels."""

from collections.abc import Iterable, Sequence

import numpy as np

from agreeglmm.core.errors import listing
from agreeglmm.data.design import Design
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.mixed import levels
from agreeglmm.models.mixed.spec import Spec
from agreeglmm.models.mixed.structured.means import Means
from agreeglmm.models.mixed.structured.pairs import Pairs

_VARIANCES = {
    "rater": "each rater's own variances",
    "residual": "each rater's own residual variance",
    "unstructured": "any covariance between raters",
}


def describe(spec: Spec, reml: bool, design: Design) -> str:
    terms = ", ".join(":".join(map(str, columns)) for columns in spec.random)
    parts = {
        "random raters": spec.raters == "random",
        _VARIANCES.get(spec.variances, ""): spec.variances in _VARIANCES,
        f"curves of degree {spec.degree} in {spec.time}": spec.time is not None,
        f"occasions from {spec.occasion}": spec.occasion is not None,
        "AR(1) errors": spec.serial,
        f"random effects of {terms}": spec.random,
    }
    has = "; ".join(words for words, used in parts.items() if used)
    method = "REML" if reml else "maximum likelihood"
    return f"Linear mixed model by {method}{f', with {has}' * bool(has)}{design.describe()}."


def unidentified(names: Iterable[str], spec: Spec) -> str:
    causes = {
        "too few subjects were read more than once, or by several raters": True,
        "no occasion has two readings of a subject": spec.occasion is not None,
        "a term in random repeats another effect or a covariate": spec.random,
        "a serial correlation needs three occasions or more": spec.serial,
        "each subject has raters of its own": spec.raters == "random",
    }
    *rest, last = (cause for cause, possible in causes.items() if possible)
    return (
        f"The design cannot estimate {listing(names, 8)}: {''.join(f'{c}; ' for c in rest)}"
        f"{'or ' * bool(rest)}{last}. Leave out what the design cannot support."
    )


def level_notes(spec: Spec, pairs: Pairs, scope: Scope, names: set[str]) -> list[str]:
    notes = []
    if pairs.clocked and "total" in names:
        notes.append("The total level compares readings of a subject on the same occasion.")
    if "intra" in names and pairs.roy:
        notes.append(
            "With an unstructured covariance, error cannot be told from change between occasions, "
            "so the intra level is the retest level."
        )
    elif "intra" in names and pairs.across:
        notes.append(
            "No rater read a subject twice on one occasion, so the intra level rests on the model: "
            "its error is whatever the raters do not share on an occasion."
        )
    if "retest" in names:
        lags = " Occasions lie as far apart as in the study." * spec.serial
        notes.append(
            f"The retest level includes real change in the subject between occasions.{lags}"
        )
    if "inter" in names:
        where = (
            " They are on one occasion." if not pairs.across else " Each is on its own occasion."
        )
        notes += [
            note + where * pairs.clocked for note in levels.replicates_note(pairs.averaged, scope)
        ]
    if spec.random:
        notes.append("Two readings share a further random effect as often as they do in the study.")
    if spec.raters == "random":
        notes.append("The result is for any two raters from the population that these came from.")
    elif spec.variances == "common":
        notes += levels.pooling_note(pairs.averaged, scope)
    return notes


def time_notes(means: Means, times: Sequence[float | None]) -> list[str]:
    if means.time is None:
        return []
    low, high = np.min(means.time), np.max(means.time)
    notes = ["Intervals are pointwise: each holds at its own time, not at all at once."]
    if outside := [f"{time:g}" for time in times if time is not None and not low <= time <= high]:
        notes.append(
            f"The study runs from {low:g} to {high:g}, so results at {', '.join(outside[:5])} are "
            "extrapolated."
        )
    return notes
