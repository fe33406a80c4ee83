"""The outcome of a cross-check."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from agreeglmm.report import text
from agreeglmm.report.result import builtins
from rbridge.rows import printable


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck:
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
    _model: str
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

    def to_dict(self) -> dict[str, Any]:
        """Everything but the script, as builtins that JSON can hold."""
        return builtins(
            {
                "model": self._model,
                "passed": self.passed,
                "table": self._table.to_dict("records"),
                "versions": self._versions,
                "notes": self.notes,
            }
        )

    def __bool__(self) -> bool:
        """So that `assert crosscheck(fit)` can fail."""
        return self.passed

    def __repr__(self) -> str:
        table = self._table.assign(quantity=self._table["quantity"].map(printable))
        size, failed = len(table), int((~table["passed"]).sum())
        verdict = f"FAILED for {failed} of {size} values" if failed else f"passed, {size} values"
        versions = ", ".join(f"{name} {version}" for name, version in self._versions.items())
        lines = [f"Cross-check in R: {verdict}"]
        lines += text.fields({"Model": self._model, "Versions": versions})
        width = max(map(len, table["quantity"]))
        for title, rows in table.groupby("part", sort=False):
            heads = f"{'agreeglmm':>15}{'R':>15}{'Difference':>12}{'Tolerance':>11}"
            lines += ["", str(title), " " * (width + 2) + heads]
            lines += [
                f"  {row['quantity']:<{width}}{row['agreeglmm']:>15.8g}{row['r']:>15.8g}"
                f"{row['difference']:>12.1e}{row['tolerance']:>11.1e}"
                + ("" if row["passed"] else "  FAILED")
                for row in rows.to_dict("records")
            ]
        return "\n".join(lines + text.section("Notes", self.notes))
