"""Where planned studies come from: a pilot fit, or stated parameters."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.limits import MAX_ROWS
from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.data.table import as_levels
from agreeglmm.fits.base import Fit
from agreeglmm.fits.bayes import BayesFit
from agreeglmm.fits.bioequivalence import BioequivalenceFit
from agreeglmm.fits.gaussian import GaussianFit
from agreeglmm.fits.mixed import fit
from agreeglmm.fits.simulate import simulate
from agreeglmm.models.mixed.generalized.readings import parse_family

Fitter = Callable[[pd.DataFrame], Fit[Any]]


class Unfittable(DataError):
    """Studies of this size cannot be analysed, though larger ones may be."""


@dataclass(frozen=True)
class Plan:
    """One size of study, from which any number of studies can be drawn and fitted."""

    readings: float  # expected in one study
    fits: Callable[[np.random.Generator, int], Iterator[Fit[Any] | DataError]]


class Pilot:
    """New subjects from the fitted model, with the covariates and gaps of the pilot's subjects."""

    def __init__(self, pilot: Fit[Any]) -> None:
        if not pilot.converged:
            raise DataError("The pilot fit did not converge, so it cannot stand for the truth.")
        self.pilot, self._fit = pilot, pilot._refit
        self.description = f"The estimates of the pilot. {pilot._model.describe()}"
        self.notes = (
            *pilot.notes,
            "The pilot's estimates are taken as true. If it was small, plan with less favourable "
            "parameters too.",
        )
        if isinstance(pilot, BioequivalenceFit):
            self.notes += ("This is the power to show agreement of logs, not bioequivalence.",)

    def plan(self, subjects: int, replicates: int | None) -> Plan:
        study = self.pilot._model.study
        if replicates is not None and isinstance(self.pilot, BioequivalenceFit):
            raise DataError("A crossover's sequences fix its replicates. Leave replicates out.")
        if replicates == 1 and isinstance(self.pilot, BayesFit) and study.replicated.any():
            raise DataError(
                "The pilot's prior is for the error among replicates, and would be too narrow for "
                "single readings, whose error includes the interaction. Plan with `fit.ml`."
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
        blocks = [rows] * copies + ([rows[np.isin(study.subject[rows], chosen)]] if rest else [])
        frame = study.frame.iloc[np.concatenate(blocks)].reset_index(drop=True)
        if frame[study.rater_name].nunique() < study.n_raters:
            raise Unfittable(
                f"With {subjects} subjects and the pilot's gaps, a rater would have no readings."
            )
        ids = [study.subject[block] + i * study.n_subjects for i, block in enumerate(blocks)]
        frame[study.subject_name] = np.concatenate(ids)
        draw = partial(self._draw, blocks)
        if isinstance(self.pilot, GaussianFit):
            return Plan(len(frame), partial(_batch, _template(self._fit, frame), draw))
        return Plan(len(frame), partial(_one_by_one, self._fit, frame, study.response_name, draw))

    def _draw(self, blocks: list[Array], rng: np.random.Generator, size: int) -> Array:
        model, theta = self.pilot._model, self.pilot._theta
        return np.vstack([model.simulate_rows(theta, rng, size, rows) for rows in blocks])


class Stated:
    """Studies from the keywords of `agreeglmm.simulate`."""

    notes = ()

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        known = [
            k for k in signature(simulate).parameters if k not in ("subjects", "replicates", "seed")
        ]
        if unknown := [key for key in keywords if key not in known]:
            raise DataError(f"Stated parameters take {listing(known, 20)}, not {listing(unknown)}.")
        # Power hangs on every variance, so none may come from a default.
        family = parse_family(keywords.get("family", "gaussian"), keywords.get("link"))
        error = ["var_residual"] if family is None else ["dispersion"] * family.dispersed
        needed = ["means", "var_subject", "var_interaction", *error]
        if absent := [name for name in needed if keywords.get(name) is None]:
            raise DataError(f"Stated parameters need at least {listing(absent)} too.")
        self._keywords = dict(keywords)
        passed = {name: keywords[name] for name in ("family", "link", "trials") if name in keywords}
        own = any(_differs(keywords.get(name, 0)) for name in ("var_interaction", "var_residual"))
        self._fit: Fitter = partial(
            fit,
            response="y",
            subject="subject",
            rater="method",
            variances="rater" if own else "common",
            **passed,
        )
        self.description = ", ".join(f"{name} = {value}" for name, value in keywords.items()) + "."

    def plan(self, subjects: int, replicates: int | None) -> Plan:
        table = partial(simulate, subjects=subjects, replicates=replicates or 2, **self._keywords)
        frame, missing = table(seed=0), self._keywords.get("missing", 0)
        draw = partial(_tables, table)
        if not missing and self._keywords.get("family", "gaussian") == "gaussian":
            return Plan(len(frame), partial(_batch, _template(self._fit, frame), draw))
        return Plan(len(frame) * (1 - missing), partial(_one_by_one, self._fit, frame, "y", draw))


def _by_kind(study: Study) -> Array:
    """Subjects sorted by which raters read them, then by covariates, the coarsest first."""
    roles = [study.response_name, study.subject_name, study.rater_name]
    first = study.frame.drop(columns=roles).iloc[np.unique(study.subject, return_index=True)[1]]
    codes = sorted((as_levels(column)[0] for _, column in first.items()), key=np.max, reverse=True)
    return np.lexsort([*study.sizes.T, *codes, *(study.sizes.T > 0)])


def _template(fitter: Fitter, frame: pd.DataFrame) -> Fit[Any]:
    try:
        return fitter(frame)
    except DataError as error:
        raise Unfittable(f"A study of this size cannot be fitted. {error}") from None


def _differs(value: Any) -> bool:
    return len(set(checks.as_list(value.values() if isinstance(value, Mapping) else value))) > 1


def _tables(table: Callable[..., pd.DataFrame], rng: np.random.Generator, size: int) -> Array:
    return np.column_stack([table(seed=rng)["y"] for _ in range(size)])


def _one_by_one(
    fitter: Fitter,
    frame: pd.DataFrame,
    response: Any,
    draw: Callable[[np.random.Generator, int], Array],
    rng: np.random.Generator,
    size: int,
) -> Iterator[Fit[Any] | DataError]:
    frame = frame.copy()
    for y in draw(rng, size).T:
        frame[response] = y
        try:
            yield fitter(frame)
        except DataError as error:
            yield error


def _batch(
    template: Fit[Any],
    draw: Callable[[np.random.Generator, int], Array],
    rng: np.random.Generator,
    size: int,
) -> Iterator[Fit[Any] | DataError]:
    """Gaussian studies of one design are fitted together. The template gives only the design."""
    model = template._model
    readings = draw(rng, size)[model.study.position]
    estimates = model.refit(readings, model.with_readings(readings[:, 0]).fit().theta[0])
    for y, theta, loglik, converged in zip(
        readings.T, estimates.theta, estimates.loglik, estimates.converged, strict=True
    ):
        yield GaussianFit(model.with_readings(y), theta, loglik, converged, ())
