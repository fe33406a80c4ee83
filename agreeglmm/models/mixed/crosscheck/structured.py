"""The model against lme4 where that can fit it, and else against a likelihood in plain R."""

import numpy as np

from agreeglmm.crosscheck.request import Part, Request, Settings
from agreeglmm.crosscheck.rows import Row, loglik_rows
from agreeglmm.crosscheck.study import codes, design_notes, study_data
from agreeglmm.models.mixed.effects.choice import Effect
from agreeglmm.models.mixed.linear import LinearModel
from agreeglmm.report.view import View


def request(model: LinearModel, view: View, settings: Settings) -> Request:
    design, clock, p = model.design, model.parts.clock, model.n_fixed
    rows = loglik_rows(view.loglik) + [
        Row(f"beta{i}" if i <= p else f"variance{i - p}", name, float(value))
        for i, (name, value) in enumerate(view.params.items(), 1)
    ]
    times, at = model.parts.means.split(settings.at)
    notes = design_notes(design, at)
    measures = settings.measures(view)
    for level, reason in _beyond_r(model).items():
        if any(row.key.startswith(level) for row in measures):
            measures = [row for row in measures if not row.key.startswith(level)]
            notes.append(f"The {level} level is not compared, since {reason}.")

    each = [study_data(design.study, design, model.parts.means.covariates_at(at, t)) for t in times]
    options = {
        "reml": bool(model.engine.reml),
        "pooled": model.parts.pooled,
        "known": model.pairs.known.tolist(),
        "roy": bool(model.pairs.roy),
        "effects": tuple(_effect(model, effect) for effect in model.parts.effects),
        "compared": tuple(data.get("by_rater", ()) for data in each),
        **settings.for_r(view),
    }
    if clock is not None:
        options["occasion"] = clock.occasion + 1
        options |= {} if clock.position is None else {"position": clock.position}
    if model.parts.means.time is not None:
        options |= {
            "time": model.parts.means.time,
            "degree": model.parts.means.degree,
            "times": times,
        }
    options["lme4"] = lme4 = not any(
        effect.serial or (effect.is_error and effect.raters) for effect in model.parts.effects
    ) and any(effect.by_reading for effect in model.parts.effects)
    title = f"The fit, against {'lme4' if lme4 else 'a likelihood in plain R'}"
    part = Part("structured", title, rows + measures, options, ("lme4",) * lme4)
    data = {name: each[0][name] for name in ["covariates"] if name in each[0]}
    return Request([part], notes, data, sources=("effects",))


def _effect(model: LinearModel, effect: Effect) -> dict[str, object]:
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


def _beyond_r(model: LinearModel) -> dict[str, str]:
    position = model.parts.structure.position
    reasons = {}
    if model.parts.spec.random:
        reasons["inter"] = "R does not work out how means of replicates share their batches"
    if position is not None and np.any(position % 1):
        reasons["retest"] = "agreeglmm groups irregular lags"
    return reasons
