"""The methods that every linear mixed model has."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from agreeglmm.core.errors import Alert, DataError
from agreeglmm.core.types import Array, Interval, Progress, Sides
from agreeglmm.data import table
from agreeglmm.data.study import Study
from agreeglmm.fitting.description import Batch, Bridge, Planning
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.model import Model
from agreeglmm.fitting.request import Request
from agreeglmm.inference.chart import Chart
from agreeglmm.inference.uncertainty import IntervalMethod, IntervalOptions
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.mixed.model import LinearModel
from agreeglmm.report.view import View
from agreeglmm.results.result import Result

if TYPE_CHECKING:
    from agreeglmm.models.mixed.structured.roy import RaterTests

L_co = TypeVar("L_co", bound=LinearModel, covariant=True)

UNBOUNDED = Alert(
    "Some readings agree perfectly, so the likelihood is unbounded and intervals can have "
    "zero width. Check for copied or coarsely rounded readings."
)


@dataclass(frozen=True, eq=False, repr=False)
class LinearFit(Fit[L_co]):
    """A linear mixed model, from `agreeglmm.fit`."""

    # The model holds the readings less this column.
    _offset: Hashable | None = field(default=None, kw_only=True)

    @cached_property
    def aic(self) -> float:
        """Akaike's criterion; lower is better. After REML, that of a maximum likelihood fit."""
        loglik = self.loglik
        if self._model.reml and np.isfinite(loglik):
            loglik = float(self._model.with_method(reml=False).fit().loglik[0])
        return 2 * (len(self._theta) - loglik)

    def icc(
        self,
        *,
        raters: float | None = None,
        interval: Interval = "auto",
        confidence: float = 0.95,
        sides: Sides = 2,
        n_boot: int = 1000,
        seed: int | None = None,
        n_jobs: int = 1,
        progress: Progress = "auto",
    ) -> Result:
        """Intraclass correlations, the standard error of measurement and the detectable change.

        Each correlation comes from its own model of the study: without raters (one-way), with
        random raters (agreement) or with fixed ones (consistency).

        Parameters
        ----------
        raters
            How many raters the level "average" is the mean of. By default, the most who read one
            subject.
        """
        from agreeglmm.models.mixed.icc import TERMS, Intraclass

        options = IntervalOptions.parse(interval, confidence, sides, n_boot, seed, n_jobs, progress)
        if self._model.study.censored:
            raise DataError("Intraclass correlations are not available for censored readings.")
        found = Intraclass(self._model, raters)
        heading = replace(
            self._heading("Intraclass correlations"), model=found.describe(), terms=TERMS
        )
        request = Request(
            heading.title, found.target, Scope(), options, found.notes, {"coverage": 0.95}
        )
        return self._tabulate(request, found.methods(), heading, self._model.study.notes)

    def test_raters(self) -> "RaterTests":
        """Roy's tests of equal means, and of equal variances between and within subjects."""
        raise DataError("Roy's tests need several raters, and a fit with variances='unstructured'.")

    def _written(self, y: Array) -> Array:
        frame = self._model.study.frame
        return y if self._offset is None else y + table.as_numbers(frame[self._offset])

    def residuals(self) -> pd.DataFrame:
        frame = super().residuals()
        for name in () if self._offset is None else ("observed", "fitted"):
            frame[name] += self._shift()
        return frame

    def _shift(self) -> Array:
        study = self._model.study
        return table.as_numbers(study.in_user_order(study.frame)[self._offset])

    def _view(self) -> View:
        view = super()._view()
        if self._offset is None:
            return view
        return replace(
            view, reading=f"{view.reading} less {self._offset}", allowed_for=[self._offset]
        )

    def _unit_notes(self, request: Request) -> list[str]:
        own = [] if self._offset is None else [offset_note(self._offset)]
        return own + super()._unit_notes(request)

    def _planning(self) -> Planning[Fit[Model]]:
        planning = replace(super()._planning(), together=self._together)
        if self._offset is None:
            return planning
        return replace(planning, draw=partial(_shifted, planning.draw, self._written(np.zeros(1))))

    def _bridge(self) -> Bridge:
        size = len(self._theta)
        return Bridge(
            size,
            methods={
                "icc": self.icc,
                "test_raters": self.test_raters,
                "ml_loglik": lambda: size - self.aic / 2,
            },
        )

    def _together(self, readings: Array) -> Batch[Fit[Model]]:
        model = self._model
        readings = readings[model.study.position] - self._written(np.zeros(1))[:, None]
        found = model.refit(readings, self._theta)

        def fit(i: int) -> Fit[Model]:
            own = {"_theta": found.theta[i], "loglik": found.loglik[i], "notes": (), "_alerts": ()}
            return replace(self, _model=model.with_readings(readings[:, i]), converged=True, **own)

        sound = found.converged
        return Batch(found.theta, sound, fit, self._charted(found.theta[sound], readings[:, sound]))

    def _charted(self, theta: Array, readings: Array) -> Callable[[], Chart] | None:
        """The pivots of several studies, if they can be had at once."""
        return None

    def _refit(self, frame: pd.DataFrame, **changes: object) -> Fit[Model]:
        if self._offset is not None:
            changes["offset"] = self._offset
        return super()._refit(frame, **changes)

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        if self._offset is not None and isinstance(scope.at, str):
            raise DataError(
                "at='observed' is not available for a Gaussian model with an offset. "
                "Give the offset's column as a covariate instead."
            )
        return super()._methods(scope)


def _shifted(
    draw: Callable[[np.random.Generator, int, list[Array]], Array],
    offset: Array,
    rng: np.random.Generator,
    size: int,
    copies: list[Array],
) -> Array:
    return draw(rng, size, copies) + offset[np.concatenate(copies), None]


def offset_note(offset: Hashable) -> str:
    return f"The offset {offset!r} is subtracted, so raters are compared at equal offsets."


def less_offset(study: Study, offset: Hashable) -> Study:
    y = study.y - table.as_numbers(study.frame[offset])
    if np.ptp(y) <= 1e-14 * np.abs(study.y).max():
        raise DataError(f"The response less the offset {offset!r} is constant.")
    return replace(study, y=y)
