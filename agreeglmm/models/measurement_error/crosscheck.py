"""The measurement-error model against a likelihood in plain R."""

from collections.abc import Mapping

import numpy as np

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array
from agreeglmm.crosscheck.request import Code, Part, Request, Settings
from agreeglmm.crosscheck.rows import (
    parameter_rows,
)
from agreeglmm.models.measurement_error.cells import Cells
from agreeglmm.models.measurement_error.curves import Curve, UserCurve
from agreeglmm.models.measurement_error.model import MeasurementErrorModel
from agreeglmm.models.measurement_error.structure import Structure
from agreeglmm.models.measurement_error.variance import ConstantPlusPower
from agreeglmm.report.view import View


def request(model: MeasurementErrorModel, theta: Array, view: View, settings: Settings) -> Request:
    given = settings.functions or {}
    if not isinstance(given, Mapping) or set(given) - {"calibration", "variance"}:
        raise DataError("functions must be a dict with the keys 'calibration' or 'variance'.")
    structure, nodes = model.structure, model.likelihood.nodes
    variances = checks.as_list(given.get("variance")) or [None]
    if len(variances) > 2:
        raise DataError("functions['variance'] must be one function, or one for each method.")
    as_read = Cells.of(model.study, model.study.y[:, None])
    untied = bool(np.any(model.cells.differ != as_read.differ))
    options = {
        "untied": untied,
        "calibration": _curve(structure.calibration, "calibration", given.get("calibration")),
        "variances": tuple(
            _curve(curve, "variance", variances[-j]) for j, curve in enumerate(structure.variances)
        ),
        "scaled": bool(structure.scaled),
        "nodes": nodes,
        "parameters": [row.key for row in parameter_rows(view.params, view.study)],
        "estimates": view.params.to_numpy(),
        "at": model.magnitudes(settings.at),
    }
    how = {0: "linearization", 1: "Laplace's approximation"}.get(nodes, f"{nodes}-node quadrature")
    notes = [f"R uses the same approximation to the likelihood: {how}."]
    if untied:
        notes.append("R too gives tied replicates the variance of a rounding error.")
    rows, title = settings.estimates(view), "The fit, against a likelihood in plain R"
    for j in _undetermined(structure, theta):
        ridge = {f"{name}[{j + 1}]" for name in ("var_residual", "delta0", "delta1")}
        rows = [row for row in rows if row.key not in ridge]
        notes.append(
            f"The errors of {model.study.raters[j]!r} are constant, which many values of its "
            "var_residual, delta0 and delta1 describe equally. Its repeatability is compared "
            "in their place."
        )
    return Request([Part("measurement_error", title, rows, options | settings.for_r(view))], notes)


def _undetermined(structure: Structure, theta: Array) -> list[int]:
    """The methods whose constant-plus-power function ended as a constant."""
    low, high = theta <= structure.bounds()[0], theta >= structure.bounds()[1]
    return [
        j
        for j, (curve, own) in enumerate(zip(structure.variances, structure.shapes, strict=True))
        if isinstance(curve, ConstantPlusPower) and (high[own][0] or low[own][1])
    ]


def _curve(curve: Curve, role: str, code: object) -> dict[str, object]:
    if not isinstance(curve, UserCurve):
        return {"name": curve.label.replace(" ", "_")}
    if not isinstance(code, str):
        raise DataError(
            f"R cannot run your {role} function, so write it in R too: "
            f"functions={{'{role}': 'function({', '.join(['b', *curve.names])}) ...'}}."
        )
    return {"name": "own", "own": Code(code)}
