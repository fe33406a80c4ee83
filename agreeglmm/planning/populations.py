"""Where planned studies come from: a pilot fit, or stated parameters."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.limits import MAX_ROWS
from agreeglmm.core.types import Array, At
from agreeglmm.data.study import Study
from agreeglmm.data.table import as_levels
from agreeglmm.fitting.description import Batch
from agreeglmm.fitting.fit import Fit, describe
from agreeglmm.fitting.model import Model
from agreeglmm.fitting.registry import MODELS

Fitter: TypeAlias = Callable[[pd.DataFrame], Fit[Model]]
Draw: TypeAlias = Callable[[np.random.Generator, int], Array]

_ALONE, _TOGETHER = 50, 500  # studies in a chunk


class Unfittable(DataError):
    """Studies of this size cannot be analysed, though larger ones may be."""


@dataclass(frozen=True)
class Studies:
    """Some simulated studies, which are fitted on demand."""

    alone: Callable[[int], Fit[Model] | DataError]
    readings: Array | None = None  # (N, S), if they share a design

    def together(self) -> tuple[Fit[Model], Batch[Fit[Model]]] | None:
        """A first fit gives the design, and the start of the others."""
        if self.readings is None:
            return None
        for first in map(self.alone, range(min(self.readings.shape[1], 3))):
            if isinstance(first, Fit) and first.converged and np.isfinite(first.loglik):
                together = describe(first).planning.together
                return together and (first, together(self.readings))
        return None


@dataclass(frozen=True)
class Plan:
    """One size of study, from which any number of studies can be drawn and fitted."""

    readings: float  # expected in one study
    studies: Callable[[np.random.Generator, int], Studies]
    chunk: int = _ALONE
    differences: tuple[float, float] | None = None  # as in `Planning`


class Pilot:
    """New subjects from the fitted model, with the covariates and gaps of the pilot's subjects."""

    def __init__(self, pilot: Fit[Model]) -> None:
        if not pilot.converged:
            raise DataError("The pilot fit did not converge, so it cannot stand for the truth.")
        about = describe(pilot)
        self._study, self._planning = about.view.study, about.planning
        self.description = f"The estimates of the pilot. {about.view.heading.model}"
        self.notes = (
            *pilot.notes,
            "The pilot's estimates are taken as true. If it was small, plan with less favourable "
            "parameters too.",
            *about.planning.notes,
        )

    def fix(self, at: At) -> At:
        """Where every planned study is judged."""
        return self._planning.fix(at) if self._planning.fix else at

    def plan(self, subjects: int, replicates: int | None) -> Plan:
        study, planning = self._study, self._planning
        if replicates and planning.refused and (reason := planning.refused(replicates)):
            raise DataError(reason)
        if planning.tables:
            if replicates:
                raise DataError("These planned studies keep the pilot's replicates. Leave it out.")
            readings = checks.whole(
                round(subjects * len(study.y) / study.n_subjects),
                "The number of rows",
                most=MAX_ROWS,
            )
            return Plan(
                readings, partial(_whole, planning.refit, partial(planning.tables, subjects))
            )
        if replicates not in (None, 1) and not study.replicated.all():
            raise DataError(
                f"replicates={replicates} needs a pilot with repeated readings by every rater. "
                "Leave it out, or state the parameters instead."
            )
        sizes = study.sizes if replicates is None else (study.sizes > 0) * replicates
        checks.whole(int(subjects * sizes.sum(axis=1).mean()), "The number of rows", most=MAX_ROWS)
        cells = np.repeat(np.arange(sizes.size), sizes.ravel())
        rank = np.arange(len(cells)) - (np.cumsum(sizes) - sizes.ravel())[cells]
        have = study.sizes.ravel()
        rows = (np.cumsum(have) - have)[cells] + rank % have[cells]

        # The study is whole copies of the pilot's design, and an evenly spread part of one more.
        copies, rest = divmod(subjects, study.n_subjects)
        chosen = _by_kind(study)[((np.arange(rest) + 0.5) * study.n_subjects // rest).astype(int)]
        if study.clusters:  # whole ones, as far as can be
            chosen = np.arange(rest)
        blocks = [rows] * copies + ([rows[np.isin(study.subject[rows], chosen)]] if rest else [])
        frame = study.frame.assign(**planning.carried)
        frame = frame.iloc[np.concatenate(blocks)].reset_index(drop=True)
        if frame[study.rater_name].nunique() < study.n_raters:
            raise Unfittable(
                f"With {subjects} subjects and the pilot's gaps, a rater would have no readings."
            )
        ids = [study.subject[block] + i * study.n_subjects for i, block in enumerate(blocks)]
        frame[study.subject_name] = np.concatenate(ids)
        if study.clusters:
            frame[study.clusters.column] = np.concatenate(
                [
                    study.unit[own % study.n_subjects] + i * study.n_subjects
                    for i, own in enumerate(ids)
                ]
            )
        draw = partial(_copies, planning.draw, blocks)
        studies = partial(_of_design, planning.refit, frame, study.response_name, draw)
        if planning.together:
            return Plan(len(frame), studies, _TOGETHER, planning.differences)
        return Plan(len(frame), lambda *asked: replace(studies(*asked), readings=None))


class Stated:
    """Studies from parameters that the user states."""

    notes = ()

    def __init__(self, keywords: Mapping[str, object]) -> None:
        self._stated = next(model.stated(keywords) for model in MODELS.values() if model.stated)
        self.description = ", ".join(f"{name} = {value}" for name, value in keywords.items()) + "."

    def fix(self, at: At) -> At:
        return at

    def plan(self, subjects: int, replicates: int | None) -> Plan:
        stated = self._stated
        table = partial(stated.table, subjects=subjects, replicates=replicates or 2)
        readings = len(table(seed=0))
        studies = partial(_stated, stated.fit, table, stated.response)
        if stated.missing:  # a chunk shares its gaps, so there must be many chunks
            return Plan(readings * (1 - stated.missing), studies)
        return Plan(readings, studies, _TOGETHER, stated.differences if replicates == 1 else None)


def _by_kind(study: Study) -> Array:
    """Subjects sorted by which raters read them, then by covariates, the coarsest first."""
    roles = [study.response_name, study.subject_name, study.rater_name]
    roles += [] if study.censoring is None else [study.censoring.column]
    first = study.frame.drop(columns=roles).iloc[np.unique(study.subject, return_index=True)[1]]
    codes = sorted((as_levels(column)[0] for _, column in first.items()), key=np.max, reverse=True)
    return np.lexsort([*study.sizes.T, *codes, *(study.sizes.T > 0)])


def _copies(
    draw: Callable[[np.random.Generator, int, list[Array]], Array],
    blocks: list[Array],
    rng: np.random.Generator,
    size: int,
) -> Array:
    return draw(rng, size, blocks)


def _stated(
    fitter: Fitter,
    table: Callable[..., pd.DataFrame],
    response: str,
    rng: np.random.Generator,
    size: int,
) -> Studies:
    frame = table(seed=rng)
    readings = np.column_stack([table(seed=rng, missing=0)[response] for _ in range(size)])
    readings[frame[response].isna()] = np.nan
    return _sharing(fitter, frame, response, readings)


def _of_design(
    fitter: Fitter,
    frame: pd.DataFrame,
    response: Hashable,
    draw: Draw,
    rng: np.random.Generator,
    size: int,
) -> Studies:
    return _sharing(fitter, frame, response, draw(rng, size))


def _sharing(fitter: Fitter, frame: pd.DataFrame, response: Hashable, readings: Array) -> Studies:
    def alone(i: int) -> Fit[Model] | DataError:
        own = frame.copy()
        own[response] = readings[:, i]
        return _tried(fitter, own)

    return Studies(alone, readings)


def _whole(
    fitter: Fitter,
    table: Callable[[np.random.Generator], pd.DataFrame],
    rng: np.random.Generator,
    size: int,
) -> Studies:
    seeds = rng.integers(2**63, size=size)
    return Studies(lambda i: _tried(fitter, table(np.random.default_rng(seeds[i]))))


def _tried(fitter: Fitter, frame: pd.DataFrame) -> Fit[Model] | DataError:
    try:
        return fitter(frame)
    except DataError as error:
        return error
