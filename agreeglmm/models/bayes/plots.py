"""Priors against posteriors, and the traces of the chains."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array
from agreeglmm.models.bayes.priors import Prior
from agreeglmm.report.plots import style
from agreeglmm.report.view import View

_MOST_PANELS = 12
_MOST_STEPS = 250  # of a chain; with more, the last chain hides the others


def posterior(
    draws: pd.DataFrame,
    priors: Mapping[str, Prior],
    likeliest: pd.Series,
    canvas: style.Canvas,
    view: View,
    *,
    parameters: object = None,
) -> None:
    names, remark = _chosen(list(priors), parameters)
    size = (5.6, 3.6) if len(names) == 1 else (3.2, 2.7)
    for ax, name in zip(canvas.panels(len(names), 3, size), names, strict=True):
        sds, prior = np.sqrt(draws[name].to_numpy()), priors[name]
        low, high = np.quantile(sds, [0, 0.995])
        # Some of the prior must show, but not so much that the posterior becomes a spike.
        end = 1.1 * max(high, min(float(prior.quantile(0.9)), 2 * high))
        counts, edges = np.histogram(sds, 40, (low, high))
        density = counts / (len(sds) * np.diff(edges))
        ax.stairs(density, edges, fill=True, color=style.SKY, label="Posterior")
        grid = np.linspace(0, end, 300)
        ax.plot(grid, prior.pdf(grid), color=style.RED, label="Prior")
        ml = np.sqrt(likeliest[name])
        ax.axvline(ml, color="black", lw=1.2, ls=":", label="Maximum likelihood")
        ax.set(xlim=style.span([0, end, ml], 0.03), ylim=(0, None), yticks=[])
        style.few_ticks(ax, 5)
        kind, _, rater = name.removeprefix("var_").partition("[")
        title = f"{kind.replace('residual', 'error').capitalize()} SD"
        title += f", {rater[:-1]}" if rater else ""
        style.label(ax, view.study.response_name, "Density", title, 30)
    canvas.legend(remark)


def trace(
    draws: pd.DataFrame,
    r_hats: Array,
    canvas: style.Canvas,
    view: View,
    *,
    parameters: object = None,
) -> None:
    names, remark = _chosen(list(view.params.index), parameters)
    step = -(-(int(draws["draw"].max()) + 1) // _MOST_STEPS)
    chains = draws["chain"].nunique()
    shown = draws[(draws["draw"] % step == 0) & (draws["chain"] < len(style.COLOURS))]
    r_hat = dict(zip(view.params.index, r_hats, strict=True))
    for ax, name in zip(canvas.panels(len(names), 2, (4.3, 1.8)), names, strict=True):
        for chain, part in shown.groupby("chain"):
            colour, key = style.COLOURS[chain], f"Chain {chain + 1}"
            ax.plot(part["draw"], part[name], color=colour, lw=0.5, label=key, rasterized=True)
        ax.margins(x=0)
        last = name in names[-canvas.columns :]
        style.label(ax, "Draw" * last, title=f"{name} (R-hat {r_hat[name]:.3f})")
    if chains > len(style.COLOURS):
        remark += f"The first {len(style.COLOURS)} of {chains} chains. "
    canvas.legend(remark + f"One draw in {step} is shown." * (step > 1), columns=6)


def _chosen(known: list[str], wanted: object) -> tuple[list[str], str]:
    if wanted is not None:
        known = [checks.choice(name, "A parameter", known) for name in checks.as_list(wanted)]
    if not known:
        raise DataError("parameters is empty. Name at least one, such as 'var_subject'.")
    # The variances come last, and they are what mixes slowly.
    remark = f"The last {_MOST_PANELS} of {len(known)} parameters; choose others with parameters=. "
    return known[-_MOST_PANELS:], remark * (len(known) > _MOST_PANELS)
