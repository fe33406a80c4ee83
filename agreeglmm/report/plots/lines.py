"""The fitted curves of the segmented and the measurement-error model."""

from typing import Any

import numpy as np

from agreeglmm.measures.comparison import Scope
from agreeglmm.report import text
from agreeglmm.report.plots import style
from agreeglmm.report.plots.bland_altman import magnitudes
from agreeglmm.report.plots.estimates import interval_words
from agreeglmm.report.plots.pairs import Pairs
from agreeglmm.report.plots.readings import cell_summary, identity_panel


def segments(canvas: style.Canvas, fit: Any, *, confidence: float = 0.95) -> None:
    """The bent line through the readings, beside the profile likelihood of its changepoint."""
    model, study = fit._model, fit._model.study
    found = fit.changepoint(confidence=confidence).table.iloc[0]
    line, likelihood = canvas.panels(2, 2, (4.3, 4.0))
    identity_panel(line, fit, Pairs.of(study, 0, 1), 36)
    readings = model.readings[:, 0]
    true = np.sort([readings.min(), found["estimate"], readings.max()])
    line.plot(true, model.line(fit._theta, true), color="black", lw=1.5, label="Fitted line")

    places, loglik = model.profile_curve()
    fall, cut = loglik - loglik.max(), model.profile.critical_drop((1 + confidence) / 2)
    likelihood.plot(places, np.maximum(fall, -1e3 * cut), color=style.BLUE)
    likelihood.axhline(-cut, color=style.GREY, lw=1, ls=":", label="Cut-off for the interval")
    likelihood.set_ylim(min(max(1.05 * fall.min(), -8 * cut), -1.5 * cut), 0.3 * cut)
    near = np.flatnonzero(fall > -8 * cut)
    likelihood.set_xlim(style.span(places[max(near[0] - 1, 0) : near[-1] + 2], 0.03))
    across = f"Changepoint in {study.response_name}, {study.raters[0]}"
    style.label(likelihood, across, "Profile log-likelihood, less its maximum", width=40)
    estimate, lower, upper = (text.number(found[key]) for key in ("estimate", "lower", "upper"))
    for ax in (line, likelihood):
        ax.axvline(found["estimate"], color=style.RED, lw=1.2, label=f"Changepoint, {estimate}")
        name = f"{100 * confidence:g}% interval, {lower} to {upper}"
        ax.axvspan(found["lower"], found["upper"], color=style.RED, alpha=0.13, lw=0, label=name)
    canvas.legend()


def calibration(canvas: style.Canvas, fit: Any, **options: Any) -> None:
    """The calibration curve through the readings, beside its distance from equality."""
    study, at = fit._model.study, np.array(magnitudes(fit._model))
    result = fit.similarity(at=at, **options)
    rows = result.table.query("level == 'raw' and measure == 'bias'")
    pairs = Pairs.of(study, 0, 1)
    line, bias = canvas.panels(2, 2, (4.3, 4.0))
    identity_panel(line, fit, pairs, 36)
    name = "Fitted calibration"
    line.plot(at, at + rows["estimate"], color=style.RED, lw=1.4, label=name)
    style.points(bias, pairs.means[:, 0], np.diff(pairs.means)[:, 0], marker="D", alpha=0.9)
    bias.axhline(0, color=style.GREY, lw=1, ls="--")
    bias.plot(at, rows["estimate"], color=style.RED, lw=1.4)
    bias.fill_between(at, rows["lower"], rows["upper"], color=style.RED, alpha=0.2, lw=0)
    first, second = study.raters
    style.label(bias, f"{study.response_name}, {first}", f"{second} minus {first}", width=36)
    canvas.legend(f"Shaded: pointwise {interval_words(result)}." * (result.interval != "none"), 4)


def error_sd(canvas: style.Canvas, fit: Any) -> None:
    """Each method's fitted error SD, through the SDs of its replicates."""
    model, study = fit._model, fit._model.study
    at = magnitudes(model, 60)
    fitted = np.sqrt([point.errors for point in model.at(fit._theta[None], Scope(at))])[..., 0]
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
