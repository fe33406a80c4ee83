"""Studies of exactly two raters: checks for the models that need them, and pairs to plot."""

from dataclasses import replace

import numpy as np

from agreeglmm.core.errors import DataError, count, listing
from agreeglmm.core.types import Array
from agreeglmm.data.study import Study, make_study


def require_two_raters(study: Study, model: str) -> None:
    """Refuse any other number of raters. `model` is the calling function's name."""
    if study.n_raters == 2:
        return
    advice = "any number of raters, or keep the rows of two"
    if study.n_raters == 1:
        advice = "the repeatability of one rater"
    raise DataError(
        f"{model} compares exactly two raters, and column {study.rater_name!r} holds "
        f"{study.n_raters} ({listing(study.raters)}). Use agreeglmm.fit for {advice}."
    )


def paired_readings(study: Study, model: str) -> tuple[Study, Array]:
    """The study without its incomplete subjects, and its (n, 2) readings, the reference first."""
    require_two_raters(study, model)
    repeated = study.sizes.max(axis=1) > 1
    if repeated.any():
        raise DataError(
            f"{model} needs one reading of a subject by each rater, but there are replicates for "
            f"{count(int(repeated.sum()), 'subject')} ({listing(study.subjects[repeated])}). Use "
            "agreeglmm.fit, or agreeglmm.fit_measurement_error if errors grow with the magnitude."
        )
    complete = study.sizes.min(axis=1) > 0
    if not complete.all():
        study = _keep_subjects(study, complete, model)
    return study, study.y.reshape(-1, 2)


def any_two(study: Study, most: int = 100_000) -> tuple[Study, Array]:
    """Pairs of readings by different raters, in either order, each as a subject of two raters.

    Also each pair's own subject. Of too many pairs, an evenly spaced sample is kept.
    """
    sizes = study.sizes.sum(axis=1)
    ends = np.cumsum(sizes**2)
    index = np.unique(np.linspace(0, ends[-1] - 1, min(ends[-1], most)).round().astype(int))
    subject = np.searchsorted(ends, index, side="right")
    rows = np.column_stack(np.divmod(index - (ends - sizes**2)[subject], sizes[subject]))
    rows += (np.cumsum(sizes) - sizes)[subject, None]
    differ = study.rater[rows[:, 0]] != study.rater[rows[:, 1]]
    rows, subject = rows[differ].ravel(), subject[differ]
    pairs = replace(
        study,
        y=study.y[rows],
        subject=np.arange(len(rows)) // 2,
        rater=np.arange(len(rows)) % 2,
        subjects=study.subjects[subject],
        raters=("one rater", "another"),
        position=study.position[rows],
        censoring=study.censoring and study.censoring.take(rows),
        clusters=None,
    )
    return pairs, subject


def _keep_subjects(study: Study, complete: Array, model: str) -> Study:
    if complete.sum() < 2:
        raise DataError(
            f"Only one subject in {study.subject_name!r} was read by both raters, which is too "
            f"few for {model}. Readings of the same subject must share an id."
        )
    rows = np.flatnonzero(complete[study.subject])
    kept = make_study(
        study.frame.iloc[rows],
        response=study.response_name,
        subject=study.subject_name,
        rater=study.rater_name,
        reference=study.raters[0],
        extra=list(study.frame.columns[3:]),
        cluster=study.clusters and study.clusters.column,
    )
    note = (
        f"Dropped {count(int((~complete).sum()), 'subject')} without a reading by both raters "
        f"({listing(study.subjects[~complete])})."
    )
    rows = rows[kept.position]
    spare = {name: codes[rows] for name, codes in study.spare.items()}
    return replace(
        kept,
        position=study.position[rows],
        notes=(*study.notes, note),
        spare=spare,
        source=study.source,
    )
