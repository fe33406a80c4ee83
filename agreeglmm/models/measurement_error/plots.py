"""The fitted curves of the measurement-error model."""

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.measurement_error.model import MeasurementErrorModel
from agreeglmm.report.plots import style
from agreeglmm.report.plots.estimates import interval_words
from agreeglmm.report.plots.pairs import Pairs
from agreeglmm.report.plots.readings import cell_summary, identity_panel
from agreeglmm.report.view import View


def calibration(
    model: MeasurementErrorModel, canvas: style.Canvas, view: View, **options: object
) -> None:
    """The calibration curve through the readings, beside its distance from equality."""
    study, at = model.study, np.array(model.grid())
    assert view.similarity
    result = view.similarity(at=at, **options)
    rows = result.table.query("level == 'raw' and measure == 'bias'")
    pairs = Pairs.of(study, 0, 1)
    line, bias = canvas.panels(2, 2, (4.3, 4.0))
    identity_panel(line, view, pairs, 36)
    name = "Fitted calibration"
    line.plot(at, at + rows["estimate"], color=style.RED, lw=1.4, label=name)
    style.points(bias, pairs.means[:, 0], np.diff(pairs.means)[:, 0], marker="D", alpha=0.9)
    bias.axhline(0, color=style.GREY, lw=1, ls="--")
    bias.plot(at, rows["estimate"], color=style.RED, lw=1.4)
    bias.fill_between(at, rows["lower"], rows["upper"], color=style.RED, alpha=0.2, lw=0)
    first, second = study.raters
    style.label(bias, f"{study.response_name}, {first}", f"{second} minus {first}", width=36)
    canvas.legend(f"Shaded: pointwise {interval_words(result)}." * (result.interval != "none"), 4)


def error_sd(model: MeasurementErrorModel, theta: Array, canvas: style.Canvas, view: View) -> None:
    """Each method's fitted error SD, through the SDs of its replicates."""
    study, at = model.study, model.grid(60)
    fitted = np.sqrt([point.errors for point in model.at(theta[None], Scope(at))])[..., 0]
    sds = cell_summary(study)[1]
    (ax,) = canvas.panels(size=(6.0, 4.0))
    for j, rater in enumerate(study.raters):
        name, colour = style.plain(rater, 24, 2), style.COLOURS[j]
        look = {"marker": style.MARKERS[j], "label": f"{name}: a subject's replicates"}
        style.points(ax, model.cells.magnitude[0], sds[:, j], colour, **look)
        ax.plot(at, fitted[:, j], color=colour, ls=style.DASHES[j], label=f"{name}: fitted")
    ax.set_ylim(bottom=0)
    style.label(ax, f"Subject's mean by {study.raters[0]}", f"Error SD of {study.response_name}")
    canvas.legend(columns=2)
