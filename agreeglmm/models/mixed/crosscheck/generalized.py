"""A generalized mixed model against glmmTMB or clmm, and against finer rules in plain R."""

from dataclasses import replace

import numpy as np
import pandas as pd

from agreeglmm.core.errors import DataError
from agreeglmm.core.types import At
from agreeglmm.crosscheck.request import Part, Request, Settings
from agreeglmm.crosscheck.rows import Row, loglik_rows, placed_rows
from agreeglmm.data import table
from agreeglmm.models.mixed.crosscheck import structured
from agreeglmm.models.mixed.engines.nested.engine import Nested
from agreeglmm.models.mixed.generalized import GeneralizedModel
from agreeglmm.report.view import View

_SOURCES = ("families", "graded", "generalized", "latent_pairs")


def request(model: GeneralizedModel, view: View, settings: Settings) -> Request:
    if np.isinf(view.params).any():
        raise DataError(
            "An estimate of this fit is infinite, so R has no maximum to find. "
            "A fit by agreeglmm.fit_ratings can be cross-checked."
        )
    fitted, family, nodes = model.engine, model.family, model.engine.nodes
    engine, packages = _peer(model)
    if isinstance(fitted, Nested):
        check, rule, wide = "generalized", f"the same {nodes}-node rule", fitted.problem.piecewise
        shared, family = Request([], design=model.design), fitted.problem.centring
        options, measures = settings.for_r(view), settings.measures(view)
    else:
        check, rule, wide = "generalized_effects", "importance sampling", False
        shared, options, measures = structured.stated(model.parts, model.pairs, view, settings)
    options |= family.in_r() | {"engine": engine, "draws": settings.draws}
    if model.own_measures:
        options["grades"] = len(model.study.categories.values) if model.study.categories else 2
    own = options | {"reml": bool(fitted.reml), "nodes": nodes, "wide": wide, "measures": True}
    rows = _rows(model, nodes, view.params, view.loglik) + measures
    notes = [
        f"R finds TDI, CP and limits from {settings.draws:,} simulated differences, where "
        f"agreeglmm {'sums them exactly' if family.graded else 'uses a quasi-random rule'}. "
        "Their tolerances are that simulation's error."
    ]
    plain = "quadrature" if isinstance(fitted, Nested) else rule
    parts = [Part(check, f"The fit, against {plain} in plain R", rows, own)]
    if nodes == 1:
        parts = [Part(check, f"The fit, against {engine}", rows, own, packages)]
    elif wide:
        notes.append(
            f"The random effects are too large for {engine}. So the fit is compared with a sum "
            "over narrow bins in plain R, maximised from agreeglmm's estimates."
        )
    elif not (laplace := fitted.by_laplace()):
        notes.append(f"Laplace's approximation fails for these data, so {engine} is not run.")
    else:
        notes.append(
            f"The fit is compared with {rule} in plain R, from agreeglmm's estimates, and "
            f"{engine} with a refit by Laplace's approximation."
        )
        rows = _rows(model, 1, model.named(laplace.theta[0]), float(laplace.loglik[0]))
        own = options | {"reml": False, "nodes": 1, "wide": False, "measures": False}
        parts.append(Part(check, f"A refit by Laplace, against {engine}", rows, own, packages))
    if family.inflated and parts[-1].packages:
        notes.append("glmmTMB starts near agreeglmm's estimates, as it can else end on a spike.")
    data = {**shared.data, **_carried(model, model.times(settings.at)[1])}
    return Request(parts, [*notes, *shared.notes], data, shared.design, shared.sources + _SOURCES)


def _peer(model: GeneralizedModel) -> tuple[str, tuple[str, ...]]:
    if "thresholds" not in model.family.keywords:
        return "glmmTMB", ("glmmTMB",)
    few = min(term.levels for term in model.parts.structure.terms) < 3  # which clmm refuses
    return ("Laplace's formula in plain R", ()) if few else ("clmm", ("ordinal",))


def _rows(model: GeneralizedModel, nodes: int, params: pd.Series, loglik: float) -> list[Row]:
    cuts = (model.family.n_shape + 1) * ("thresholds" in model.family.keywords)
    (engine, packages), plain, rows = _peer(model), model.parts.spec.plain, loglik_rows(loglik)
    if nodes == 1 and packages and (cuts or not plain):
        rows.append(Row("package", f"log-likelihood by {engine} itself", loglik))
    rows += [Row(f"cut{i + 1}", params.index[i], params.iloc[i]) for i in range(cuts)]
    # The last threshold holds the place of the intercept, so that the rest keep their numbers.
    placed = placed_rows(params.iloc[max(cuts - 1, 0) :], model.n_fixed)
    end = model.n_fixed + (0 if plain else model.parts.structure.size)
    named = [replace(row, key=row.label.replace("var_residual", "dispersion")) for row in placed]
    return rows + placed[bool(cuts) : end] + named[end:]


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
