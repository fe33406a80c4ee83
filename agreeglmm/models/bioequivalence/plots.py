"""The interval of the geometric mean ratio against its acceptance limits."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import NullLocator

from agreeglmm.models.bioequivalence.assessment import CONVENTIONAL, Assessment, Rules
from agreeglmm.models.bioequivalence.crossover import Crossover
from agreeglmm.models.bioequivalence.wording import percentage
from agreeglmm.report.plots import style
from agreeglmm.report.view import View


def ratios(
    crossover: Crossover,
    rules: Rules,
    found: Sequence[Assessment],
    canvas: style.Canvas,
    view: View,
) -> None:
    study = view.study
    limits = 100 * np.array(found[0].limits)
    (ax,) = canvas.panels(size=(7.4, 1.2 + 0.7 * min(len(found), 20)))
    ax.set_xscale("log")  # so that a ratio and its inverse lie equally far from 100%
    ax.axvspan(*limits, color=style.GREEN, alpha=0.13, lw=0, label="Acceptance range")
    ax.axvline(100, color=style.GREY, lw=0.8)
    ticks = [*limits, 100]
    for limit in limits:
        ax.axvline(limit, color=style.GREEN, lw=1.2)
    if found[0].scaled:
        for limit in 100 * np.array(CONVENTIONAL):
            ax.axvline(limit, color=style.GREEN, lw=1, ls="--", label="Range for the estimate")
            ticks.append(limit)
    name = f"Ratio with its {100 * rules.confidence:g}% interval"
    reach = [*limits]
    for place, result in enumerate(found):
        ratio, lower, upper = np.clip(100 * np.array([result.ratio, *result.interval]), 1e-9, 1e9)
        reach += [lower, upper]
        ax.plot([lower, upper], [place, place], color=style.BLUE, lw=2, marker="|", ms=9)
        ax.plot(ratio, place, "o-", color=style.BLUE, ms=7, label=name)
        numbers = map(percentage, (result.ratio, *result.interval))
        # Beside the axes, where the words cannot hide a limit.
        ax.annotate(
            "{}\n{} to {}\n".format(*numbers)
            + ("Bioequivalence shown" if result.accepted else "Not shown"),
            (1, place),
            (6, 0),
            xycoords=ax.get_yaxis_transform(),
            textcoords="offset points",
            va="center",
            fontsize=style.SMALL,
            linespacing=1.4,
        )
    ends = np.array(style.span(np.log(reach), 0.12))
    ax.set(xlim=np.exp(ends), ylim=(len(found) - 0.4, -0.6))
    kept: list[float] = []
    for tick in [*ticks, *np.round(reach[2:])]:
        apart = all(abs(np.log(max(tick, 1e-9) / other)) > 0.07 * np.ptp(ends) for other in kept)
        if tick > 0 and apart and (tick in ticks or not limits[0] < tick < limits[1]):
            kept.append(tick)
    ax.set_xticks(kept, [f"{tick:.2f}".removesuffix(".00") for tick in kept])
    ax.xaxis.set_minor_locator(NullLocator())
    names = [style.plain(f"{result.test} / {study.raters[0]}", 20) for result in found]
    ax.set_yticks(range(len(found)), names)
    style.label(ax, f"Geometric mean ratio of {crossover.response_name} (%)", width=60)
    canvas.legend()
