"""A generalized mixed model against glmmTMB, and against quadrature in plain R."""

from agreeglmm.core.types import At
from agreeglmm.crosscheck.request import Part, Request, Settings
from agreeglmm.crosscheck.rows import loglik_rows, parameter_rows
from agreeglmm.data import table
from agreeglmm.models.mixed.generalized.model import GeneralizedModel
from agreeglmm.report.view import View


def request(model: GeneralizedModel, view: View, settings: Settings) -> Request:
    design, family, nodes = model.design, model.family, model.problem.nodes
    rows = settings.estimates(view, design.n_columns)
    options = {"family": family.name, "link": family.link.name, "reml": bool(model.problem.reml)}
    own = options | {
        "nodes": nodes,
        "measures": True,
        "draws": settings.draws,
        **settings.for_r(view),
    }
    data = _carried(model, settings.at)
    notes = [
        f"R finds TDI, CP and limits from {settings.draws:,} simulated differences, where "
        "agreeglmm uses a quasi-random rule. Their tolerances are that simulation's error."
    ]
    if nodes == 1:
        part = Part("generalized", "The fit, against glmmTMB", rows, own, ("glmmTMB",))
        return Request([part], notes, data, design, ("families",))

    solution = model.solve(1, False)
    params = model.named(solution.theta)
    laplace = loglik_rows(solution.loglik) + parameter_rows(params, model.study, design.n_columns)
    options |= {"nodes": 1, "measures": False}
    notes.append(
        f"The fit uses adaptive quadrature, and glmmTMB has only Laplace's approximation. So the "
        f"fit is compared with the same {nodes}-node rule in plain R, maximised from agreeglmm's "
        "estimates, and glmmTMB with a refit by Laplace."
    )
    parts = [
        Part("generalized", "The fit, against quadrature in plain R", rows, own),
        Part("generalized", "A refit by Laplace, against glmmTMB", laplace, options, ("glmmTMB",)),
    ]
    return Request(parts, notes, data, design, ("families",))


def _carried(model: GeneralizedModel, at: At) -> dict[str, object]:
    """The offset and trials: as observed, and where raters are compared."""
    data: dict[str, object] = {}
    for role, name, values in (
        ("offset", model.offset_name, model.readings.offset),
        ("trials", model.trials_name, model.readings.trials),
    ):
        if name is not None:
            data[role] = values
            if at:
                data[f"compared_{role}"] = table.as_numbers(model.design._fix(at)[name])
    if model.family.name == "binomial":
        data["proportions"] = bool(model.readings.proportions)
    return data
