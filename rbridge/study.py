"""A fit's study as numbers for R. No column name or label is among them."""

from typing import Any

import numpy as np
import pandas as pd

from agreeglmm.data import table
from agreeglmm.data.covariates import is_numeric
from agreeglmm.data.design import Design


def study_data(model: Any) -> dict[str, Any]:
    """Readings, subjects and raters numbered from 1, and the model's covariates if it has any."""
    study = model.study
    data = {"y": study.y, "subject": study.subject + 1, "rater": study.rater + 1}
    design = getattr(model, "design", None)
    if design is None or not design.spec.variables:
        return data
    if design.spec.formula is None:
        return data | {"covariates": tuple(_column(study.frame[n]) for n in design.variables)}
    return data | _formula_columns(design)


def codes(column: pd.Series) -> Any:
    return table.as_levels(column)[0] + 1


def _column(column: pd.Series) -> dict[str, Any]:
    numeric = is_numeric(column)
    return {"values": table.as_numbers(column) if numeric else codes(column), "factor": not numeric}


def _formula_columns(design: Design) -> dict[str, Any]:
    """A formula is Python code, so R gets the columns that it gives."""
    study, frame = design.study, design._frame
    encoder = design.spec.encoder(frame, study.rater_name)

    def columns(raters: Any) -> tuple[dict[str, Any], ...]:
        rows = frame.copy()
        rows[study.rater_name] = pd.Categorical.from_codes(raters, study.raters)
        return tuple({"values": values, "factor": False} for values in encoder.encode(rows).T)

    found: dict[str, Any] = {"covariates": columns(study.rater)}
    if design.involves_rater:
        found["by_rater"] = tuple(columns(np.full(len(frame), j)) for j in range(study.n_raters))
    return found
