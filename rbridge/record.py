"""The outcome of a cross-check."""

from dataclasses import dataclass

import pandas as pd

from agreeglmm.core.types import Json
from agreeglmm.results.record import Record, builtins
from rbridge.text import render


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck(Record):
    """agreeglmm's values beside R's.

    Attributes
    ----------
    notes
        What R did, and where the two engines differ.
    script
        R code that repeats the check without Python. It holds the readings, but no subject ids.
    """

    notes: tuple[str, ...]
    script: str
    _about: str
    _table: pd.DataFrame
    _versions: dict[str, str]

    @property
    def passed(self) -> bool:
        """Whether every difference is within its tolerance."""
        return bool(self._table["passed"].all())

    @property
    def table(self) -> pd.DataFrame:
        """`part`, `quantity`, `agreeglmm`, `r`, `difference`, `tolerance` and `passed`."""
        return self._table.copy()

    @property
    def versions(self) -> dict[str, str]:
        """Of agreeglmm, R, and the packages that the check used."""
        return dict(self._versions)

    def to_dict(self) -> Json:
        """Everything but the script, as builtins that JSON can hold."""
        return builtins(
            {
                "model": self._about,
                "passed": self.passed,
                "table": self._table.to_dict("records"),
                "versions": self._versions,
                "notes": self.notes,
            }
        )

    def _whole(self) -> dict[str, object]:
        return {"table": self.table, "script": self.script}

    def __bool__(self) -> bool:
        """So that `assert crosscheck(fit)` can fail."""
        return self.passed

    def __repr__(self) -> str:
        return render(self._about, self._table, self._versions, self.notes)
