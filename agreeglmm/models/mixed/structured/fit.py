"""The fit of a model with occasions, time, unstructured or random raters, or batches."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from agreeglmm.core.errors import DataError, count, listing, warn
from agreeglmm.core.types import Array, At
from agreeglmm.data import table
from agreeglmm.data.covariates import Covariates
from agreeglmm.data.pairs import any_two
from agreeglmm.data.study import Study
from agreeglmm.fitting.description import Bridge, Planning
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.model import Model, convergence_notes, zero_note
from agreeglmm.fitting.request import Request
from agreeglmm.inference.uncertainty import IntervalMethod
from agreeglmm.measures.comparison import Scope
from agreeglmm.measures.quantity import Quantity
from agreeglmm.models.mixed import levels
from agreeglmm.models.mixed.fit import UNBOUNDED, LinearFit
from agreeglmm.models.mixed.spec import Spec
from agreeglmm.models.mixed.structured import crosscheck, roy
from agreeglmm.models.mixed.structured.intervals import Draws
from agreeglmm.models.mixed.structured.model import NO_PAIRS, StructuredModel
from agreeglmm.report.view import Axis, Plot, View
from agreeglmm.results.result import Heading, Result

_FEW_LEVELS = 6


class StructuredFit(LinearFit[StructuredModel]):
    """A linear mixed model for a design with more structure, from `agreeglmm.fit`."""

    def test_raters(self) -> roy.RaterTests:
        model = self._model
        if model.effects[0].raters is None:
            return super().test_raters()
        if np.isinf(self.loglik):
            raise DataError("This fit's likelihood is unbounded, so there is nothing to test.")
        return roy.rater_tests(model, model.study.notes)

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        model = self._model
        cost, draws = model.measure_cost(scope), partial(Draws, model, self._theta)
        return {
            **self._from_chart(lambda: draws().chart(), scope),
            "pivot": lambda *asked: draws().intervals(cost, *asked),
            **super()._methods(scope),
        }

    def _result(self, request: Request) -> Result:
        if self._model.pooled and request.settings.get("by") == "pair":
            raise DataError(NO_PAIRS)
        if self._model.pooled:  # any two raters are alike in mean and spread
            rows = [
                replace(row, fixed=True) if _is_alike(row) else row for row in request.target.rows
            ]
            request = replace(request, target=replace(request.target, rows=rows))
        return super()._result(request)

    def _heading(self, title: str) -> Heading:
        return replace(super()._heading(title), time=str(self._model.spec.time))

    def _refit(self, frame: pd.DataFrame, **changes: object) -> Fit[Model]:
        # Copies of the design repeat a label that belonged to one subject.
        subject = self._model.study.subject_name
        random = [
            effect.columns
            if effect.crossed or subject in effect.columns
            else (subject, *effect.columns)
            for effect in self._model.effects
            if effect.columns
        ]
        return super()._refit(frame, random=random or None, **changes)

    def _view(self) -> View:
        model, view = self._model, super()._view()
        pairing = model.pairs.units
        view = replace(
            view,
            allowed_for=[
                *view.allowed_for,
                *(set(model.spec.columns) - set(model.design.variables)),
            ],
        )
        times = None
        if model.clock and model.clock.time is not None:
            times = np.bincount(model.clock.occasion, model.clock.time) / np.bincount(
                model.clock.occasion
            )
        if model.pooled:
            pairing, unit = any_two(pairing)
            times = None if times is None else times[unit]
            view = replace(
                view,
                similarity=None,
                limits_between=lambda _, **options: self.limits(**options),
                tables={} if times is not None else {"Intraclass correlations": self.icc},
            )
        if times is not None:
            name, grid = str(model.spec.time), np.linspace(times.min(), times.max(), 24).tolist()
            axis = Axis("time", name, partial(_on_grid, model, grid), times)
            view = replace(view, axis=axis, plots=self._plots, default_plot="curves")
        if model.effects[0].raters is not None and np.isfinite(self.loglik):
            view = replace(view, findings=lambda _: self.test_raters()._sentences())
        return replace(view, pairing=pairing)

    def _plots(self) -> dict[str, Plot]:
        from agreeglmm.models.mixed.structured import plots

        draw = partial(plots.means, self._model, self._theta)
        return {"means": Plot(draw, "The readings over time, and the fitted means.", ("raters",))}

    def _planning(self) -> Planning[Fit[Model]]:
        model = self._model
        notes: tuple[str, ...] = ()
        if crossed := [effect.name for effect in model.effects if effect.crossed]:
            notes = (f"Planned studies have as many levels of {listing(crossed)} as the pilot.",)
        fixed = "The pilot's occasions fix its replicates. Leave replicates out."
        return replace(
            super()._planning(),
            refused=(lambda _: fixed) if model.clock else None,
            fix=None
            if model.spec.time is None
            else partial(_on_grid, model, model.means.split(None)[0]),
            notes=notes,
        )

    def _bridge(self) -> Bridge:
        return replace(
            super()._bridge(),
            fields={} if self._model.spec.time is None else {"time": str(self._model.spec.time)},
            crosscheck=partial(crosscheck.request, self._model),
        )


def fit_structured(
    study: Study, covariates: Covariates, spec: Spec, *, reml: bool
) -> StructuredFit:
    model = StructuredModel(study, covariates, spec, reml=reml)
    found = model.fit()
    theta, loglik, converged = found.theta[0], float(found.loglik[0]), bool(found.converged[0])
    at = model.evaluate(theta)
    unbounded = model.unbounded(at)
    converged &= not model.lost_in_rounding(at)
    notes = [
        *study.notes,
        *_design_notes(model),
        *convergence_notes(converged),
        *_edge_notes(model, theta),
    ]
    notes += [UNBOUNDED] * unbounded
    return StructuredFit(model, theta, np.inf if unbounded else loglik, converged, tuple(notes))


def _is_alike(row: Quantity) -> bool:
    same = {"bias": 0, "accuracy": 1}.get(row.measure) if row.level != "model" else None
    return same is not None and np.allclose(row.values, same, rtol=0, atol=1e-12)


def _on_grid(model: StructuredModel, grid: Sequence[float | None], at: At) -> At:
    """`at` with these times, unless it names its own."""
    name = str(model.spec.time)
    if at is None or (isinstance(at, Mapping) and table.fold(name) not in map(table.fold, at)):
        return {**(at or {}), name: grid}
    return at


def _design_notes(model: StructuredModel) -> list[str]:
    study, spec, clock = model.study, model.spec, model.clock
    notes = [*model.design.notes, *model.notes, *(clock.notes if clock else ())]
    notes += levels.replication_notes(
        study,
        None if spec.variances == "common" else study.replicated,
        "intra or retest" if clock else "intra",
    )
    if not model.pooled:
        notes += levels.apart_notes(model.pairs.units if spec.occasion is not None else study)
    for effect, term in zip(model.effects, model.structure.terms, strict=True):
        if effect.crossed and term.levels < _FEW_LEVELS:
            notes.append(
                f"'var_{effect.name}' rests on {count(term.levels, 'level')}, so it is poorly "
                "determined. The default intervals allow for that; the delta method and the "
                "bootstrap do not."
            )
    return notes


def _edge_notes(model: StructuredModel, theta: Array) -> list[str]:
    zero, singular = model.named_variances.edges(model.unit_variances(theta))
    notes = zero_note(zero)
    if singular:
        notes.append(
            f"The covariance of {listing(singular)} effects is singular, the boundary of its "
            "range, as when two of them have a correlation of one."
        )
    if (
        model.spec.serial
        and theta[-1] in (bound[-1] for bound in model.structure.bounds)
        and abs(theta[-1]) > 0.5
    ):
        notes.append(
            warn(
                "The serial correlation stopped at its limit, so errors cannot be told from the "
                "subject-by-rater effects. The total level is little affected; do not rely on "
                "the others."
            )
        )
    return notes
