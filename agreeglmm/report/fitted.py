"""What plots and reports ask of a fit, whose class lives in a later layer."""

from functools import partial
from typing import Any, Protocol

import pandas as pd

from agreeglmm.core.types import Array
from agreeglmm.report.result import Result


class Fitted(Protocol):
    @property
    def _model(self) -> Any: ...

    @property
    def _theta(self) -> Array: ...

    @property
    def _call(self) -> "partial[Any] | None": ...

    @property
    def loglik(self) -> float: ...

    @property
    def converged(self) -> bool: ...

    @property
    def notes(self) -> tuple[str, ...]: ...

    @property
    def params(self) -> pd.Series: ...

    def agreement(self) -> Result: ...

    def limits(self) -> Result: ...

    def parameters(self) -> Result: ...

    def residuals(self) -> pd.DataFrame: ...


def is_crossover(fit: Fitted) -> bool:
    """A bioequivalence fit has a plain mixed model, so its model's type does not tell."""
    return hasattr(fit, "bioequivalent")


def is_binary(fit: Fitted) -> bool:
    return bool(getattr(fit._model, "binary", False))


def reading_name(fit: Fitted) -> str:
    """What the study's readings are. A Gaussian model holds them with any offset subtracted."""
    name, offset = fit._model.study.response_name, getattr(fit, "_offset_name", None)
    return str(name) if offset is None else f"{name} less {offset}"
