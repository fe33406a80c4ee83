"""The fit of a linear mixed model to censored readings."""

from dataclasses import replace
from functools import partial

import numpy as np

from agreeglmm.core.errors import DataError
from agreeglmm.crosscheck.request import Part, Request, Settings
from agreeglmm.data.design import Design
from agreeglmm.fitting import censored
from agreeglmm.fitting.description import Bridge, Planning
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.model import Model, convergence_notes, zero_note
from agreeglmm.inference.uncertainty import IntervalMethod
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.mixed.censored.model import CensoredModel
from agreeglmm.models.mixed.fit import UNBOUNDED, LinearFit
from agreeglmm.models.mixed.levels import design_notes
from agreeglmm.models.mixed.spec import Spec
from agreeglmm.report.view import View


class CensoredFit(LinearFit[CensoredModel]):
    """A linear mixed model for censored readings, from `agreeglmm.fit`."""

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        chart = partial(self._model.pivots, self._theta)
        return self._from_chart(chart, scope) | super()._methods(scope)

    def _planning(self) -> Planning[Fit[Model]]:
        return replace(super()._planning(), together=None)

    def _bridge(self) -> Bridge:
        return replace(super()._bridge(), crosscheck=partial(_crosscheck, self._model))


def refuse_combinations(family: str, spec: Spec, reml: bool | None, offset: object) -> None:
    """Whether or not any reading turns out to be censored."""
    given = [f"family={family!r}"] * (family != "gaussian") + spec.further
    given += ["reml=True"] * bool(reml) + ["offset"] * (offset is not None)
    if given:
        raise DataError(
            f"{given[0]} cannot be combined with censoring, which is for the default Gaussian "
            "model by maximum likelihood, with any covariates and variances='rater'."
        )


def fit_censored(design: Design, *, by_rater: bool) -> CensoredFit:
    censored.require_pairs(design.study)
    model = CensoredModel(design, by_rater=by_rater)
    found = model.fit()
    theta, converged = found.theta[0], bool(found.converged[0])
    unbounded = model.unbounded(theta)
    notes = (
        *design.study.notes,
        *design_notes(design, model.components.known_error),
        *convergence_notes(converged),
        *zero_note(np.array(model.components.names)[theta[model.n_fixed :] == 0]),
        *[UNBOUNDED] * unbounded,
        *censored.vague_notes(design.names, np.diag(model.covariance(theta)), model.scale),
    )
    loglik = np.inf if unbounded else float(found.loglik[0])
    return CensoredFit(model, theta, loglik, converged, notes)


def _crosscheck(model: CensoredModel, view: View, settings: Settings) -> Request:
    options = {"by_rater": bool(model.components.by_rater), **settings.for_r(view)}
    rows = settings.estimates(view, model.n_fixed)
    part = Part("censored", "The fit, against a likelihood in plain R", rows, options)
    note = "R sums over a grid of both effects, and climbs from agreeglmm's estimates."
    return Request([part], [note], design=model.design, sources=("gaussian",))
