"""The linear mixed model against lme4, nlme, or a likelihood in plain R."""

from collections.abc import Hashable
from dataclasses import replace

from agreeglmm.crosscheck.request import Part, Request, Settings
from agreeglmm.crosscheck.rows import loglik_rows, placed_rows
from agreeglmm.data import table
from agreeglmm.models.mixed.crosscheck import structured
from agreeglmm.models.mixed.linear import LinearModel
from agreeglmm.report.view import View


def request(model: LinearModel, offset: Hashable | None, view: View, settings: Settings) -> Request:
    if not model.parts.spec.plain:
        return _structured(model, view, settings)
    if model.study.censored:
        options = {"by_rater": by_rater(model), **settings.for_r(view)}
        rows = settings.estimates(view, model.n_fixed)
        own = Part("censored", "The fit, against a likelihood in plain R", rows, options)
        note = "R sums over a grid of both effects, and climbs from agreeglmm's estimates."
        return Request([own], [note], design=model.design, sources=("gaussian",))
    columns = {} if offset is None else {"y": view.study.response_name, "offset": offset}
    data = {role: table.as_numbers(view.study.frame[name]) for role, name in columns.items()}
    return Request([part(model, view, settings, "The fit")], data=data, design=model.design)


def _structured(model: LinearModel, view: View, settings: Settings) -> Request:
    shared, options, measures = structured.stated(model.parts, model.pairs, view, settings)
    rows = loglik_rows(view.loglik) + placed_rows(view.params, model.n_fixed) + measures
    if model.study.censored:
        title = "The fit, against importance sampling in plain R"
        return replace(shared, parts=[Part("censored_effects", title, rows, options)])
    lme4 = any(effect.by_reading and not effect.raters for effect in model.parts.effects)
    lme4 &= not model.parts.spec.serial
    options |= {"lme4": lme4, "reml": bool(model.engine.reml)}
    title = f"The fit, against {'lme4' if lme4 else 'a likelihood in plain R'}"
    return replace(shared, parts=[Part("structured", title, rows, options, ("lme4",) * lme4)])


def by_rater(model: LinearModel) -> bool:
    return model.parts.effects[-1].raters is not None


def part(model: LinearModel, view: View, settings: Settings, title: str, **options: object) -> Part:
    engine, rows = "nlme" if by_rater(model) else "lme4", settings.estimates(view, model.n_fixed)
    options |= settings.for_r(view) | {"by_rater": by_rater(model), "reml": bool(model.engine.reml)}
    return Part("gaussian", f"{title}, against {engine}", rows, options, (engine,))
