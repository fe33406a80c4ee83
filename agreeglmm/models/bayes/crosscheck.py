"""The posterior against JAGS."""

import pandas as pd

from agreeglmm.crosscheck.request import Part, Request, Settings
from agreeglmm.crosscheck.rows import (
    WITH_BOUNDS,
    measure_rows,
    numbered,
    parameter_rows,
    with_bounds,
)
from agreeglmm.models.bayes.model import BayesModel
from agreeglmm.models.bayes.priors import HierarchicalHalfNormal, Prior
from agreeglmm.models.mixed.crosscheck import linear as gaussian
from agreeglmm.models.mixed.fits.linear import LinearFit
from agreeglmm.report.view import View

_NORMAL_DF = 1e9  # a half-t that is a half-normal to nine digits


def request(
    model: BayesModel, diagnostics: pd.DataFrame, ml: LinearFit, view: View, settings: Settings
) -> Request:
    bounds, rows = view.parameters().table.to_dict("records"), []
    for row, record in zip(
        parameter_rows(view.params, view.study, model.n_fixed), bounds, strict=True
    ):
        rows += [row, *with_bounds(row.key, row.label, record, WITH_BOUNDS[1:])]
    rows += measure_rows(settings.agreement(view, "posterior"), WITH_BOUNDS)
    half_t = [_half_t(prior) for prior in model.priors.values()]
    options = {
        "by_rater": bool(model.engine.components.by_rater),
        "prior_names": [numbered(view.study, name) for name in model.priors],
        "prior_scale": [scale for scale, _ in half_t],
        "prior_df": [df for _, df in half_t],
        "effective": float(diagnostics[["ess_bulk", "ess_tail"]].to_numpy().min()),
        **settings.for_r(view),
    }
    title = "Posterior means and 95% credible intervals, against JAGS"
    parts = [
        Part("bayes", title, rows, options, ("rjags", "coda")),
        gaussian.part(ml._model, ml._view(), settings, "The maximum-likelihood fit"),
    ]
    note = (
        "Both posteriors are simulated, with the same priors. Their tolerances are 4.5 standard "
        "errors of the Monte Carlo difference."
    )
    return Request(parts, [note], design=model.design)


def _half_t(prior: Prior) -> tuple[float, float]:
    """The scale and the degrees of freedom."""
    if isinstance(prior, HierarchicalHalfNormal):
        return (prior.scale / prior.shape) ** 0.5, 2 * prior.shape
    return prior.to_dict()["scale"], _NORMAL_DF
