"""The kinds of plot that each fit and result offers. Importing this loads matplotlib."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, listing
from agreeglmm.models.bayes.model import BayesModel
from agreeglmm.models.measurement_error.model import MeasurementErrorModel
from agreeglmm.models.segmented.model import SegmentedModel
from agreeglmm.report.fitted import Fitted, is_binary, is_crossover
from agreeglmm.report.plots import bayes, bioequivalence, bland_altman, estimates, lines, readings
from agreeglmm.report.plots.style import Canvas
from agreeglmm.report.result import Result

_INTERVAL = ("interval", "confidence", "sides", "n_boot", "seed", "n_jobs", "progress")
_LIMITS = ("raters", "coverage", "at", *_INTERVAL)
_AGREEMENT = (
    *("coverage", "margin", "at", "by", "replicates", "bias_correction", "tdi", "allowances"),
    *("measures", *_INTERVAL),
)
_ROWS = ("measures", "levels")


@dataclass(frozen=True)
class Kind:
    draw: Callable[..., None]
    caption: str
    options: tuple[str, ...] = ()


def _forest(canvas: Canvas, fit: Any, **options: Any) -> None:
    estimates.forest(canvas, fit.agreement(**options))


def _curves(canvas: Canvas, fit: Any, **options: Any) -> None:
    if options.get("at") is None:
        options["at"] = bland_altman.magnitudes(fit._model)
    estimates.curves(canvas, fit.agreement(**options))


_FOREST = "Each measure with its interval. An allowance is met if the one-sided bound clears it."
_CURVES = "Each measure over the range of true values."
_SHARED = {
    "bland_altman": Kind(
        bland_altman.bland_altman,
        "Bland-Altman plot. The points are as observed, and the lines are the model's.",
        _LIMITS,
    ),
    "identity": Kind(
        readings.identity, "Readings that agree lie on the line of equality.", ("raters",)
    ),
    "subjects": Kind(readings.subjects, "Each subject as each rater read it.", ("raters",)),
    "residuals": Kind(
        readings.residuals,
        "Residuals. A fan, or a bend away from the line, speaks against the model.",
        ("raters",),
    ),
    "forest": Kind(_forest, _FOREST, _AGREEMENT),
}
_SEGMENTED = {
    "changepoint": Kind(
        lines.segments,
        "The segmented line, and how well the data fix its changepoint.",
        ("confidence",),
    )
}
_MEASUREMENT_ERROR = {
    "bland_altman": _SHARED["bland_altman"],
    "curves": Kind(_curves, _CURVES, _AGREEMENT),
    "calibration": Kind(
        lines.calibration, "The calibration curve, and the bias that it implies.", _INTERVAL
    ),
    "error_sd": Kind(lines.error_sd, "How each method's error changes with the level."),
}
_BAYES = {
    "posterior": Kind(
        bayes.posterior,
        "Priors against posteriors. Where they have one shape, the data say little.",
        ("parameters",),
    ),
    "trace": Kind(bayes.trace, "Chains that have mixed overlap, without drift.", ("parameters",)),
}
_CROSSOVER = {
    "bioequivalence": Kind(
        bioequivalence.bioequivalence, "The regulatory interval against its acceptance limits."
    )
}


def fit_kinds(fit: Fitted) -> dict[str, Kind]:
    """The plots of a fit. The first is its default."""
    model, own = fit._model, {}
    if is_crossover(fit):
        own = _CROSSOVER
    elif isinstance(model, SegmentedModel):
        own = _SEGMENTED
    elif isinstance(model, MeasurementErrorModel):
        own = _MEASUREMENT_ERROR
    elif isinstance(model, BayesModel):
        own = _BAYES
    elif is_binary(fit):
        own = {"identity": _SHARED["identity"]}
    return own | _SHARED


def result_kinds(result: Result) -> dict[str, Kind]:
    """The plots of a result. The first is its default."""
    kinds = {}
    if "magnitude" in result._table and result._table["magnitude"].nunique() > 1:
        kinds["curves"] = Kind(estimates.curves, _CURVES, _ROWS)
    kinds["forest"] = Kind(estimates.forest, _FOREST, _ROWS)
    if result._draws is not None:
        kinds["histogram"] = Kind(estimates.draws, "The draws behind each interval.", _ROWS)
    return kinds


def plot(subject: Any, kind: Any, canvas: Canvas, **options: Any) -> Figure:
    """Draw one kind of plot of a fit or a result."""
    is_result = isinstance(subject, Result)
    kinds = result_kinds(subject) if is_result else fit_kinds(subject)
    if is_result and isinstance(kind, str) and kind == "histogram" and kind not in kinds:
        raise DataError(
            f"With interval={subject.interval!r} there are no draws for a histogram. Use "
            f"interval='bootstrap', or one of the kinds {listing(kinds)}."
        )
    name = next(iter(kinds)) if kind is None else kind
    chosen = kinds[checks.choice(name, f"For this {'result' if is_result else 'fit'}, kind", kinds)]
    if unknown := [key for key in options if key not in chosen.options]:
        raise DataError(
            f"The {name!r} plot does not take {listing(unknown)}. Its keywords are "
            f"{listing(['ax', *chosen.options], 20)}."
        )
    chosen.draw(canvas, subject, **options)
    return canvas.figure
