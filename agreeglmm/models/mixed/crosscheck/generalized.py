"""A generalized mixed model against glmmTMB or clmm, and against quadrature in plain R."""

import numpy as np
import pandas as pd

from agreeglmm.core.errors import DataError
from agreeglmm.core.types import At
from agreeglmm.crosscheck.request import Part, Request, Settings
from agreeglmm.crosscheck.rows import Row, loglik_rows, parameter_rows
from agreeglmm.data import table
from agreeglmm.models.mixed.engines.nested.engine import Nested
from agreeglmm.models.mixed.generalized import GeneralizedModel
from agreeglmm.models.mixed.observations.family import Family
from agreeglmm.report.view import View

_SOURCES = ("families", "graded")


def request(model: GeneralizedModel, view: View, settings: Settings) -> Request:
    if np.isinf(view.params).any():
        raise DataError(
            "An estimate of this fit is infinite, so R has no maximum to find. "
            "A fit by agreeglmm.fit_ratings can be cross-checked."
        )
    fitted, family = model.engine, model.family
    assert isinstance(fitted, Nested)
    problem, cuts = fitted.problem, "thresholds" in family.keywords
    engine, package = ("clmm", "ordinal") if cuts else ("glmmTMB", "glmmTMB")
    rows = _rows(model, problem.nodes, view.params, view.loglik) + settings.measures(view)
    own = _options(problem.centring, problem.reml, problem.nodes, problem.piecewise)
    own |= {"measures": True, "draws": settings.draws}
    own |= settings.for_r(view)
    way = "sums them exactly" if family.graded else "uses a quasi-random rule"
    notes = [
        f"R finds TDI, CP and limits from {settings.draws:,} simulated differences, where "
        f"agreeglmm {way}. Their tolerances are that simulation's error."
    ]
    if problem.nodes == 1:
        parts = [Part("generalized", f"The fit, against {engine}", rows, own, (package,))]
    else:
        parts = [Part("generalized", "The fit, against quadrature in plain R", rows, own)]
        if problem.piecewise:
            notes.append(
                f"The random effects are too large for {engine}. So the fit is compared with a sum "
                "over narrow bins in plain R, maximised from agreeglmm's estimates."
            )
        elif not (laplace := fitted.by_laplace()):
            notes.append(f"Laplace's approximation fails for these data, so {engine} is not run.")
        else:
            notes.append(
                f"The fit uses adaptive quadrature, and {engine} is run with Laplace's "
                f"approximation. So the fit is compared with the same {problem.nodes}-node rule in "
                f"plain R, maximised from agreeglmm's estimates, and {engine} with a refit by "
                "Laplace."
            )
            title, options = (
                f"A refit by Laplace, against {engine}",
                _options(family, False, 1, False),
            )
            rows = _rows(model, 1, model.named(laplace.theta[0]), float(laplace.loglik[0]))
            parts.append(Part("generalized", title, rows, options, (package,)))
    if model.family.inflated and parts[-1].packages:
        notes.append("glmmTMB starts near agreeglmm's estimates, as it can else end on a spike.")
    return Request(parts, notes, _carried(model, settings.at), model.design, _SOURCES)


def _options(family: Family, reml: bool, nodes: int, wide: bool) -> dict[str, object]:
    return family.in_r() | {"reml": bool(reml), "nodes": nodes, "wide": wide, "measures": False}


def _rows(model: GeneralizedModel, nodes: int, params: pd.Series, loglik: float) -> list[Row]:
    rows = loglik_rows(loglik)
    if "thresholds" not in model.family.keywords:
        return rows + parameter_rows(params, model.study, model.design.n_columns)
    if nodes == 1:
        rows.append(Row("clmm", "log-likelihood by clmm itself", loglik))
    # The last threshold holds the place of the intercept, so that the rest keep their numbers.
    cuts = model.family.n_shape + 1
    rows += [Row(f"cut{i + 1}", params.index[i], params.iloc[i]) for i in range(cuts)]
    return rows + parameter_rows(params.iloc[cuts - 1 :], model.study, model.design.n_columns)[1:]


def _carried(model: GeneralizedModel, at: At) -> dict[str, object]:
    """The offset and trials: as observed, and where raters are compared."""
    data, known = dict[str, object](), model.parts.known
    for role, name, values in (
        ("offset", known.get("offset"), model.parts.offset),
        ("trials", known.get("trials"), model.parts.trials.number),
    ):
        if name is not None:
            data[role] = values
            if at:
                data[f"compared_{role}"] = table.as_numbers(model.design._fix(at)[name])
    if "trials" in model.family.keywords:
        data["proportions"] = bool(model.parts.trials.proportions)
    return data
