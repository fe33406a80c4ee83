"""The parts of `fit` that do not combine. The refusals and the manual both come from this table."""

from collections.abc import Collection
from dataclasses import dataclass

from agreeglmm.core.errors import DataError
from agreeglmm.models.mixed.observations.family import Family
from agreeglmm.models.mixed.spec import Spec

# The parts, as a user writes them.
LINK = "a family or link other than the Gaussian's own"
GRADES = "family='ordinal'"
CENSORED = "censored= or lloq="
DESIGN = "occasion=, time=, random=, cluster= or raters='random'"
OWN = "variances= other than 'common'"
SERIAL, SEVERAL = "serial=", "several columns in occasion="
RANDOM, REML, NODES = "raters='random'", "reml=True", "quadrature= above 1"
LOGS, OFFSET, EXACT = "transform=", "offset=", "normal readings with the identity link"

_GAUSSIAN = "fit the readings, or with transform='log' their logarithms, as family='gaussian'"


@dataclass(frozen=True)
class Refusal:
    parts: tuple[str, ...]  # the first is the one to give up
    reason: str
    nearest: str  # the call that works


TABLE = (
    Refusal(
        (LINK, CENSORED),
        "limits are modelled only for normal readings",
        f"Keep the censoring and {_GAUSSIAN}",
    ),
    Refusal(
        (OWN, LINK),
        "raters' own variances are only for Gaussian data with the identity link",
        f"Leave variances out, or {_GAUSSIAN}",
    ),
    Refusal(
        (SERIAL, LINK),
        "such readings have no normal error to be correlated over time",
        "Leave serial out; occasion= still lets the subject change",
    ),
    Refusal(
        (LOGS, LINK),
        "a transform is for Gaussian data, and a link takes its place",
        "Leave transform out",
    ),
    Refusal((REML, GRADES), "grades are fitted by maximum likelihood", "Leave reml out"),
    Refusal((REML, CENSORED), "those are fitted by maximum likelihood", "Leave reml out"),
    Refusal(
        (REML, LINK, DESIGN),
        "those are fitted by maximum likelihood",
        "Leave reml out; the default intervals allow for the fixed effects",
    ),
    Refusal((NODES, EXACT), "their likelihood needs no quadrature from you", "Leave it out"),
    Refusal((NODES, REML), "REML is defined only for Laplace", "Use quadrature=1, or reml=False"),
    Refusal(
        (OFFSET, CENSORED),
        "it would move each reading's limit",
        "Give the offset's column in covariates",
    ),
    Refusal(
        (OWN, RANDOM),
        "random raters are a sample, and share their variances",
        "Leave variances out",
    ),
    Refusal(
        (SERIAL, SEVERAL),
        "the columns give no one order",
        "Give occasion= one column that numbers the occasions in order",
    ),
)


def parts(
    family: Family,
    spec: Spec,
    *,
    censored: bool,
    reml: bool,
    nodes: int | None,
    transform: object,
    offset: object,
) -> set[str]:
    used = {
        EXACT if family.linear else LINK: True,
        GRADES: not family.takes_reml,
        CENSORED: censored,
        DESIGN: bool(spec.columns) or spec.raters == "random",
        OWN: spec.variances != "common",
        SERIAL: spec.serial,
        SEVERAL: len(spec.occasion) > 1,
        RANDOM: spec.raters == "random",
        REML: reml,
        NODES: (nodes or 1) > 1,
        LOGS: transform is not None,
        OFFSET: offset is not None,
    }
    return {part for part, given in used.items() if given}


def refuse(used: Collection[str], family: Family) -> None:
    for row in TABLE:
        if all(part in used for part in row.parts):
            usual = family.link.name == family.links[0]
            own = f"family={family.name!r}" + f" with link={family.link.name!r}" * (not usual)
            first, *rest = (own if part == LINK else part for part in row.parts)
            raise DataError(
                f"{first} cannot be combined with {' and '.join(rest)}: {row.reason}. "
                f"{row.nearest}."
            )
