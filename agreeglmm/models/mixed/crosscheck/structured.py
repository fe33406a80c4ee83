"""Any design in R's terms. R forms the groups, the formula and the levels itself."""

from agreeglmm.crosscheck.request import Request, Settings
from agreeglmm.crosscheck.rows import Row
from agreeglmm.crosscheck.study import codes, design_notes, study_data
from agreeglmm.models.mixed.description import Description
from agreeglmm.models.mixed.effects.choice import Effect
from agreeglmm.models.mixed.pairs.kinds import Pairs
from agreeglmm.report.view import View


def stated(
    parts: Description, pairs: Pairs, view: View, settings: Settings
) -> tuple[Request, dict[str, object], list[Row]]:
    """A request that lacks its parts, the options that they share, and the measures' rows."""
    design, clock, means = parts.design, parts.clock, parts.means
    times, at = means.split(settings.at)
    notes, measures = design_notes(design, at), settings.measures(view)
    each = [study_data(design.study, design, means.covariates_at(at, time)) for time in times]
    options = settings.for_r(view) | {
        "pooled": parts.pooled,
        "known": pairs.known.tolist(),
        "roy": bool(pairs.roy),
        "effects": tuple(_effect(parts, effect) for effect in parts.effects),
        "compared": tuple(data.get("by_rater", ()) for data in each),
    }
    beyond = {"inter": "R does not work out how means of replicates share their batches"}
    beyond = beyond if parts.spec.random else {}
    if parts.spec.cluster is not None:
        options["cluster"] = codes(parts.study.frame[parts.spec.cluster])
    if clock is not None:
        options["occasion"] = clock.occasion + 1
    if clock is not None and clock.position is not None:
        options["position"] = clock.position
        beyond |= {"retest": "agreeglmm groups irregular lags"} if any(clock.position % 1) else {}
    if means.time is not None:
        options |= {"time": means.time, "degree": means.degree, "times": times}
    for level, reason in beyond.items():
        if any(row.key.startswith(level) for row in measures):
            measures = [row for row in measures if not row.key.startswith(level)]
            notes.append(f"The {level} level is not compared, since {reason}.")
    data = {name: each[0][name] for name in ["covariates"] if name in each[0]}
    return (
        Request([], notes, data, sources=("effects", "structured", "sampling")),
        options,
        measures,
    )


def _effect(parts: Description, effect: Effect) -> dict[str, object]:
    """What two readings must have in common to share it."""
    by = {
        "subject": not (effect.crossed or effect.columns or effect.clustered),
        "cluster": effect.clustered,
        "rater": effect.by_rater,
        "occasion": effect.by_occasion and not effect.serial,
        "reading": effect.by_reading,
    }
    return {
        "by": [name for name, used in by.items() if used],
        "labels": tuple(codes(parts.study.frame[column]) for column in effect.columns),
        "raters": [j + 1 for j in effect.raters or ()],
        **{name: getattr(effect, name) for name in ("slopes", "full", "serial")},
    }
