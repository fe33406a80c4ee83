"""What covariates and replicates mean for the observed measures and the checks of mixed models."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agreeglmm.core.errors import listing
from agreeglmm.core.types import Array
from agreeglmm.data.design import Design
from agreeglmm.fitting.guard import raters
from agreeglmm.fitting.guard.record import Check
from agreeglmm.fitting.observed.matching import Matching, near
from agreeglmm.measures.comparison import Scope


def amend(
    plain: Matching, design: Design, level: str, scope: Scope, beta: Array | None
) -> Matching:
    """`beta` holds the design's coefficients, if the covariates add to the readings."""
    study, notes, rows = design.study, list(plain.notes), plain.rows
    if level == "inter" and scope.replicates is not None:
        notes.append(
            f"The inter level compares means of {int(scope.replicates)} readings, or of all that a "
            "rater made if those are fewer."
        )
    for distance in design.distances(scope.at):
        own = near(distance if rows is None else np.where(rows, distance, np.inf), study.subject)
        rows = own if rows is None else rows & own
        notes.append("Only the readings at or nearest to the covariate values in at are used.")
    adjusted = [*design.variables, *design.carried] * (not isinstance(scope.at, str))
    if adjusted:
        notes.append(f"Unlike the model, these values are not adjusted for {listing(adjusted)}.")

    def shift() -> Array:
        assert beta is not None
        return design.common[study.sample_rows] @ beta[study.n_raters : design.n_columns]

    direct = beta is not None and rows is None and not design.involves_rater
    return replace(
        plain,
        means=level == "inter",
        replicates=scope.replicates,
        rows=rows,
        notes=tuple(notes),
        shift=shift if adjusted and beta is not None else None,
        direct=plain.direct and direct and scope.at is None and scope.replicates is None,
    )


def check_covariates(
    design: Design,
    theta: Array,
    covariance: Callable[[Array], Array],
    msd: Callable[[], float],
    occasion: Array | None = None,
    rater: Array | None = None,
) -> list[Check]:
    """`msd` is that of single readings, on the scale of the predictor."""
    study, rows = design.study, design.study.sample_rows
    if not design.variables:
        return []
    columns, own = design.common[rows], slice(study.n_raters, design.n_columns)
    if not np.diff(columns, axis=0)[np.diff(study.subject[rows]) == 0].any():
        return []
    return raters.covariates(
        (study.subject if occasion is None else occasion)[rows],
        (study.rater if rater is None else rater)[rows],
        columns,
        theta[own],
        lambda: covariance(theta)[own, own],
        msd,
        design.behind,
    )
