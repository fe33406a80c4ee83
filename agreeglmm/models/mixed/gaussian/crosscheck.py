"""The linear mixed model against lme4, or nlme where raters have their own variances."""

from collections.abc import Hashable

from agreeglmm.crosscheck.request import Part, Request, Settings
from agreeglmm.data import table
from agreeglmm.models.mixed.gaussian.model import GaussianModel
from agreeglmm.report.view import View


def request(
    model: GaussianModel, offset: Hashable | None, view: View, settings: Settings
) -> Request:
    columns = {} if offset is None else {"y": view.study.response_name, "offset": offset}
    data = {role: table.as_numbers(view.study.frame[name]) for role, name in columns.items()}
    return Request([part(model, view, settings, "The fit")], data=data, design=model.design)


def part(
    model: GaussianModel, view: View, settings: Settings, title: str, **options: object
) -> Part:
    by_rater, reml = bool(model.components.by_rater), bool(model.reml)
    engine, rows = "nlme" if by_rater else "lme4", settings.estimates(view, model.n_fixed)
    options |= {"by_rater": by_rater, "reml": reml, **settings.for_r(view)}
    return Part("gaussian", f"{title}, against {engine}", rows, options, (engine,))
