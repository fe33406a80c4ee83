"""`fit_measurement_error`: two methods with replicates, whose errors change with the level."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.limits import MAX_QUADRATURE_NODES
from agreeglmm.core.types import Table
from agreeglmm.data.pairs import require_two_raters
from agreeglmm.data.study import make_study
from agreeglmm.fitting import flags, words
from agreeglmm.fitting.flags import Flag
from agreeglmm.fitting.model import convergence_notes
from agreeglmm.fitting.registry import Entry, register
from agreeglmm.models.measurement_error.build import build, fit_model
from agreeglmm.models.measurement_error.calibration import CalibrationName
from agreeglmm.models.measurement_error.caveats import caveats
from agreeglmm.models.measurement_error.curves import Function
from agreeglmm.models.measurement_error.fit import MeasurementErrorFit
from agreeglmm.models.measurement_error.guard import curve_checks
from agreeglmm.models.measurement_error.variance import VarianceName

Approximation: TypeAlias = Literal["linearized", "laplace", "quadrature"]
Variance: TypeAlias = VarianceName | Function


def _variance(given: list[str], flag: str, data: pd.DataFrame) -> object:
    if any("=" in word for word in given):
        return words.pairs(given, flag)
    return given[0] if len(given) == 1 else given


_FLAGS = {
    "calibration": Flag("NAME", "shift, linear (default), quadratic or exponential"),
    "variance": Flag(
        "NAME",
        "constant, power (default), constant_plus_power or exponential; for each rater's own, "
        "RATER=NAME",
        count="+",
        read=_variance,
    ),
    "approximation": Flag("NAME", "linearized (default), laplace or quadrature"),
    "quadrature": flags.QUADRATURE,
    "scale_interaction": flags.switch("multiply the test method's interaction by the slope"),
}
_R_WORDS = {
    r"use np\.exp and np\.where, not math\.exp and if": "use ifelse, not if",
    r"lambda b, power=1\.0: b\*\*power": "function(b, power = 1) b^power",
}


@register(
    Entry(
        "measurement-error", "agreement when error changes with the level", _FLAGS, r_words=_R_WORDS
    )
)
def fit_measurement_error(
    data: Table,
    *,
    response: str,
    subject: str,
    rater: str,
    reference: Hashable = None,
    calibration: CalibrationName | Function = "linear",
    variance: Variance | Sequence[Variance] | Mapping[str, Variance] = "power",
    approximation: Approximation = "linearized",
    quadrature: int | Literal["auto"] = "auto",
    scale_interaction: bool = False,
) -> MeasurementErrorFit:
    """Fit a calibration curve and error variances that change with the true value b.

    Parameters
    ----------
    data
        A long table of two methods, both with replicates. Their numbers may differ.
    response, subject, rater
        Its columns of readings, subject ids and methods.
    reference
        The method whose scale defines b. By default the first: category order, else sorted.
    calibration
        The test method's true value: "shift" (beta0 + b), "linear", "quadratic", "exponential"
        (beta0 exp(-beta1 b)), or a function of arrays whose defaults are starting values, such as
        `lambda b, top=500.0, half=100.0: top * b / (half + b)`.
    variance
        The error SD is sigma g(b), with g "constant", "power" (|b|^delta), "constant_plus_power"
        (delta0 + |b|^delta1), "exponential" (exp(delta b)), or a function as above. For each
        method's own, give a dict by name, or a pair with the reference first.
    approximation
        "linearized" takes the curves at the reference method's subject means. "laplace" and
        "quadrature" (adaptive Gauss-Hermite) integrate over b.
    quadrature
        The number of nodes. "auto" adds nodes until more make no difference.
    scale_interaction
        Multiply the test method's subject-by-method effect by the slope. Use it when the two
        methods have different units.
    """
    nodes = _nodes(approximation, quadrature)
    scaled = checks.flag(scale_interaction, "scale_interaction")
    study = make_study(data, response=response, subject=subject, rater=rater, reference=reference)
    require_two_raters(study, "fit_measurement_error")
    model, estimates, extra = fit_model(study, *build(study, calibration, variance, scaled), nodes)
    theta, loglik = estimates.theta[0], float(estimates.loglik[0])
    if not np.isfinite(model.likelihood.information(model.cells, estimates.theta)).all():
        raise DataError(
            "A fitted error variance vanishes for some subjects, as happens with tied readings at "
            "a magnitude of zero. Use variance='constant' or 'exponential'."
        )
    converged = bool(estimates.converged[0])
    with np.errstate(all="ignore"):
        early = tuple(curve_checks(study, model.linearized(theta)))
    notes = (*study.notes, *extra, *convergence_notes(converged))
    notes += tuple(caveats(model, theta, loglik, early))
    return MeasurementErrorFit(model, theta, loglik, converged, notes, _early=early)


def _nodes(approximation: Approximation, quadrature: object) -> int | None:
    """None for a number to be found, and 0 for the linearized model."""
    checks.choice(approximation, "approximation", get_args(Approximation))
    if isinstance(quadrature, str) and quadrature == "auto":
        return {"linearized": 0, "laplace": 1}.get(approximation)
    if approximation != "quadrature":
        raise DataError("quadrature sets the nodes of approximation='quadrature', and of no other.")
    return checks.whole(quadrature, "Unless it is 'auto', quadrature", most=MAX_QUADRATURE_NODES)
