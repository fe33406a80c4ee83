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
