"""The segmented line and its profile likelihood."""

from collections.abc import Callable

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.segmented.model import SegmentedModel
from agreeglmm.report import text
from agreeglmm.report.plots import style
from agreeglmm.report.plots.pairs import Pairs
from agreeglmm.report.plots.readings import identity_panel
from agreeglmm.report.view import View
from agreeglmm.results.result import Result


def changepoint(
    model: SegmentedModel,
    theta: Array,
    estimated: Callable[..., Result],
    canvas: style.Canvas,
    view: View,
    *,
    confidence: float = 0.95,
) -> None:
    """The bent line through the readings, beside the profile likelihood of its changepoint."""
    study = model.study
    found = estimated(confidence=confidence).table.iloc[0]
    line, likelihood = canvas.panels(2, 2, (4.3, 4.0))
    identity_panel(line, view, Pairs.of(study, 0, 1), 36)
    readings = model.readings[:, 0]
    true = np.sort([readings.min(), found["estimate"], readings.max()])
    line.plot(true, model.line(theta, true), color="black", lw=1.5, label="Fitted line")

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
