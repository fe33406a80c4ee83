"""Power against the size of a planned study."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.special import ndtri

from agreeglmm.core.errors import count
from agreeglmm.core.types import Array
from agreeglmm.report.plots import style
from agreeglmm.report.power import goal
from agreeglmm.results.power import Power


def power(canvas: style.Canvas, plan: Power) -> None:
    (ax,) = canvas.panels(size=(6.2, 3.9))
    for i, (_, rows) in enumerate(plan.table.groupby("replicates", dropna=False)):
        replicates, share = rows["replicates"].iloc[0], rows["power"].to_numpy()
        name = "As in the pilot" if pd.isna(replicates) else count(int(replicates), "replicate")
        look = i % len(style.COLOURS)
        ax.errorbar(
            rows["subjects"],
            share,
            np.abs(_wilson(share, plan.n_sim) - share),
            color=style.COLOURS[look],
            marker=style.MARKERS[look],
            ls=style.DASHES[i % len(style.DASHES)],
            ms=4.5,
            lw=1.3,
            elinewidth=0.8,
            label=name,
        )
    ax.axhline(plan.target, color=style.GREY, lw=1, ls=":", label=f"Target, {100 * plan.target:g}%")
    if best := plan.smallest:
        name = f"Fewest readings: {best['subjects']:,} subjects"
        ax.plot(best["subjects"], best["power"], "o", ms=12, mfc="none", mec="black", label=name)
    ax.set_ylim(-0.03, 1.03)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(axis="y", alpha=0.25)
    style.label(ax, "Subjects", "Power to show agreement")
    canvas.legend(f"To show {goal(plan)} Bars: 95% intervals from {plan.n_sim:,} studies.")


def _wilson(share: Array, studies: int) -> Array:
    """(2, n) Wilson's 95% interval, which keeps a width when every study passed or none did."""
    weight = ndtri(0.975) ** 2 / studies
    half = np.sqrt(weight * share * (1 - share) + weight**2 / 4)
    return (share + weight / 2 + np.outer([-1, 1], half)) / (1 + weight)
