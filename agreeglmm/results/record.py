"""What all records have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, overload

import numpy as np
import pandas as pd

from agreeglmm.core.errors import settle_notes
from agreeglmm.core.types import Json
from agreeglmm.core.version import __version__


class Record(ABC):
    """A finding with a table, and a form that JSON can hold."""

    _kind: ClassVar[str] = "table"  # names its class in R

    def __post_init__(self) -> None:
        settle_notes(self)

    @property
    @abstractmethod
    def table(self) -> pd.DataFrame: ...

    @abstractmethod
    def to_dict(self) -> Json: ...

    def _whole(self) -> dict[str, object]:
        """The members that R takes as they are, and not from `to_dict`."""
        return {"table": self.table}


class PlainTable(Record):
    """For a dataclass of a few public fields and a `_table`."""

    _table: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self._table.copy()

    def to_dict(self) -> Json:
        """Everything, as builtins that JSON can hold. None stands for no number."""
        fields = {name: value for name, value in vars(self).items() if name[0] != "_"}
        return builtins({**fields, "table": self._table.to_dict("records"), "version": __version__})


@overload
def builtins(value: Mapping[str, object]) -> Json: ...
@overload
def builtins(value: object) -> object: ...
def builtins(value: object) -> object:
    """Nested dicts and lists of Python scalars, with None for a missing or infinite number."""
    if isinstance(value, Mapping):
        return {str(key): builtins(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Series):
        return [builtins(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)
