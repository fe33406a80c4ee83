"""The model against lme4 where that can fit it, and else against a likelihood in plain R."""

import numpy as np

from agreeglmm.crosscheck.request import Part, Request, Settings
from agreeglmm.crosscheck.rows import Row, loglik_rows
from agreeglmm.crosscheck.study import codes, design_notes, study_data
from agreeglmm.models.mixed.structured.effects import Effect
from agreeglmm.models.mixed.structured.model import StructuredModel
from agreeglmm.report.view import View


def request(model: StructuredModel, view: View, settings: Settings) -> Request:
    design, clock, p = model.design, model.clock, model.n_fixed
    rows = loglik_rows(view.loglik) + [
        Row(f"beta{i}" if i <= p else f"variance{i - p}", name, float(value))
        for i, (name, value) in enumerate(view.params.items(), 1)
    ]
    times, at = model.means.split(settings.at)
    notes = design_notes(design, at)
    measures = settings.measures(view)
    for level, reason in _beyond_r(model).items():
        if any(row.key.startswith(level) for row in measures):
            measures = [row for row in measures if not row.key.startswith(level)]
            notes.append(f"The {level} level is not compared, since {reason}.")

    each = [study_data(design.study, design, model.means.covariates_at(at, t)) for t in times]
    options = {
        "reml": bool(model.reml),
        "pooled": model.pooled,
        "known": model.pairs.known.tolist(),
        "roy": bool(model.pairs.roy),
        "effects": tuple(_effect(model, effect) for effect in model.effects),
        "compared": tuple(data.get("by_rater", ()) for data in each),
        **settings.for_r(view),
    }
    if clock is not None:
        options["occasion"] = clock.occasion + 1
        options |= {} if clock.position is None else {"position": clock.position}
    if model.means.time is not None:
        options |= {"time": model.means.time, "degree": model.means.degree, "times": times}
    options["lme4"] = lme4 = not any(
        effect.serial or (effect.is_error and effect.raters) for effect in model.effects
    ) and any(effect.by_reading for effect in model.effects)
    title = f"The fit, against {'lme4' if lme4 else 'a likelihood in plain R'}"
    part = Part("structured", title, rows + measures, options, ("lme4",) * lme4)
    data = {name: each[0][name] for name in ["covariates"] if name in each[0]}
    return Request([part], notes, data, sources=("effects",))


def _effect(model: StructuredModel, effect: Effect) -> dict[str, object]:
    """R forms the groups itself, from what two readings must have in common."""
    by = {
        "subject": not (effect.crossed or effect.columns),
        "rater": effect.by_rater,
        "occasion": effect.by_occasion and not effect.serial,
        "reading": effect.by_reading,
    }
    return {
        "by": [name for name, used in by.items() if used],
        "labels": tuple(codes(model.study.frame[column]) for column in effect.columns),
        "raters": [j + 1 for j in effect.raters or ()],
        "slopes": effect.slopes,
        "full": effect.full,
        "serial": effect.serial,
    }


def _beyond_r(model: StructuredModel) -> dict[str, str]:
    position = model.structure.position
    reasons = {}
    if model.spec.random:
        reasons["inter"] = "R does not work out how means of replicates share their batches"
    if position is not None and np.any(position % 1):
        reasons["retest"] = "agreeglmm groups irregular lags"
    return reasons
