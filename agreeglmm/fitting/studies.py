"""What planning asks of fits, at less cost than their results."""

from dataclasses import replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.fitting.description import Batch
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.model import Model
from agreeglmm.fitting.request import Asked
from agreeglmm.inference.unbiased import guarding_bounds, guarding_signs
from agreeglmm.inference.uncertainty import IntervalOptions


def margins(
    fit: Fit[Model], batch: Batch[Fit[Model]], asked: Asked, options: IntervalOptions, level: str
) -> tuple[Array, bool]:
    """By how much each sound study meets its worst allowance, and whether that is on its bounds.

    Otherwise it is on its estimates, in their SDs. `fit` has the batch's design.
    """
    request = fit._request(asked, options, False)
    limits = {name: [value] for name, value in request.allowances.items()}
    for percent in limits.pop("tdi_percent", ()):
        limits.setdefault("tdi", []).append(np.log1p(percent / 100))
    target = request.target.keeping(lambda row: row.level == level and row.measure in limits)
    signs = guarding_signs(target)
    allowed = [
        np.min(sign * np.array(limits[row.measure]))
        for sign, row in zip(signs, target.rows, strict=True)
    ]
    cost = fit._model.measure_cost(request.scope)
    exact = options.interval in ("auto", "pivot_unbiased") and options.confidence > 0.5
    with np.errstate(all="ignore"):
        values = signs * target.some(batch.theta[batch.sound], np.arange(len(signs)), False, cost)
    if exact and batch.pivots is not None:
        bounds = signs * guarding_bounds(batch.pivots(), cost, target, options.confidence)
        return (allowed - np.maximum(values, bounds)).min(axis=1), True
    with np.errstate(all="ignore"):
        found = (allowed - values) / (values.std(axis=0) + 1e-12)
    for i in (i for i, row in enumerate(target.rows) if row.stepped):
        # Many studies share a step, so the share within the allowance ranks them instead.
        own = replace(asked, margin=allowed[i], measures="cp", allowances={"cp": asked.coverage})
        found[:, i] = margins(fit, batch, own, options, level)[0]
    return found.min(axis=1), False


def doubted(fit: Fit[Model], asked: Asked, options: IntervalOptions) -> bool:
    """Whether any check fails."""
    return any(check.failed for check in fit._guard().checks(fit._request(asked, options, True)))
