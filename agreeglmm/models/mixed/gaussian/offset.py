"""A linear mixed model with an offset, which is fitted to the readings less the offset."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array
from agreeglmm.crosscheck.request import Request, Settings
from agreeglmm.data import table
from agreeglmm.data.covariates import Covariates
from agreeglmm.data.design import Design
from agreeglmm.data.study import Study
from agreeglmm.fitting.description import Bridge
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.model import Model
from agreeglmm.inference.uncertainty import IntervalMethod
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.mixed.gaussian import crosscheck
from agreeglmm.models.mixed.gaussian.fit import GaussianFit, fit_gaussian
from agreeglmm.report.view import View


@dataclass(frozen=True, eq=False, repr=False)
class OffsetFit(GaussianFit):
    """A linear mixed model with an offset, from `agreeglmm.fit`."""

    _offset: Array  # (N,) in the order of the user's table
    _offset_name: Hashable

    def simulate(self, *, seed: int | None = None) -> pd.DataFrame:
        frame = super().simulate(seed=seed)
        frame[self._model.study.response_name] += self._offset
        return frame

    def residuals(self) -> pd.DataFrame:
        frame = super().residuals()
        for name in ("observed", "fitted"):
            frame[name] += self._offset
        return frame

    def _view(self) -> View:
        reading = f"{self._model.study.response_name} less {self._offset_name}"
        return replace(super()._view(), reading=reading, allowed_for=[self._offset_name])

    def _bridge(self) -> Bridge:
        return replace(super()._bridge(), crosscheck=self._crosscheck)

    def _crosscheck(self, view: View, settings: Settings) -> Request:
        columns = {"y": view.study.response_name, "offset": self._offset_name}
        data = {role: table.as_numbers(view.study.frame[name]) for role, name in columns.items()}
        return replace(crosscheck.request(self._model, view, settings), data=data)

    def _refit(self, frame: pd.DataFrame, **changes: object) -> Fit[Model]:
        return super()._refit(frame, offset=self._offset_name, **changes)

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        if isinstance(scope.at, str):
            raise DataError(
                "at='observed' is not available for a Gaussian model with an offset. "
                "Give the offset's column as a covariate instead."
            )
        return super()._methods(scope)


def fit_with_offset(
    study: Study, terms: Covariates, offset: Hashable, *, reml: bool, by_rater: bool
) -> OffsetFit:
    shift = table.as_numbers(study.frame[offset])
    y = study.y - shift
    if np.ptp(y) <= 1e-14 * np.abs(study.y).max():
        raise DataError(f"The response less the offset {offset!r} is constant.")
    plain = fit_gaussian(Design(replace(study, y=y), terms), reml=reml, by_rater=by_rater)
    note = f"The offset {offset!r} is subtracted, so raters are compared at equal offsets."
    notes, ordered = (*plain.notes, note), shift[np.argsort(study.position)]
    return OffsetFit(
        plain._model, plain._theta, plain.loglik, plain.converged, notes, ordered, offset
    )
