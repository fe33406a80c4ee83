"""The result of a power calculation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from agreeglmm.measures.agreement import MEASURES
from agreeglmm.report import text
from agreeglmm.report.result import builtins

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Power:
    """The chance of showing agreement for each size of study that was tried.

    Attributes
    ----------
    target, n_sim, seed
        The power that is wanted, the simulated studies of each size, and their seed.
    notes
        Caveats.
    """

    target: float
    n_sim: int
    seed: int
    notes: tuple[str, ...]
    _table: pd.DataFrame
    _truth: str
    _settings: Mapping[str, Any]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each size, with `power`, its simulation error `se`, and `failed` analyses.

        `replicates` is missing where the study repeats the pilot's own.
        """
        return self._table.copy()

    @property
    def smallest(self) -> dict[str, Any] | None:
        """Of the rows that reach the target, the one with the fewest readings; or None."""
        enough = self._table[self._table["power"] >= self.target]
        rows = enough.sort_values(["readings", "subjects"]).to_dict("records")
        return builtins(rows[0]) if rows else None

    def to_dict(self) -> dict[str, Any]:
        """Everything, as builtins that JSON can hold."""
        names = ("target", "smallest", "n_sim", "seed", "notes")
        record = {"truth": self._truth, "settings": self._settings}
        record |= {name: getattr(self, name) for name in names}
        return builtins(record | {"table": self._table.to_dict("records")})

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw power against the number of subjects, and return the matplotlib figure."""
        from agreeglmm.report.plots import power, style

        canvas = style.Canvas(ax)
        power.power(canvas, self)
        return canvas.figure

    def __repr__(self) -> str:
        facts = {
            "Truth": self._truth,
            "To show": self._goal(),
            "Simulated": f"{self.n_sim:,} studies of each size, seed {self.seed}.",
        }
        lines = ["Power to show agreement", *text.fields(facts), ""]
        lines.append("  Subjects  Replicates  Readings   Power  Simulation error")
        for row in builtins(self._table.to_dict("records")):
            lines.append(
                f"{row['subjects']:>10}{row['replicates'] or 'as pilot':>12}"
                f"{row['readings']:>10.0f}{row['power']:>8.1%}{row['se']:>18.1%}"
            )
        return "\n".join([*lines, "", self._conclusion(), *text.section("Notes", self.notes)])

    def _goal(self) -> str:
        settings = self._settings
        goals = " and ".join(
            f"{text.measure_words(name, settings)[0]} "
            f"{'at least' if MEASURES[name][1] == 'lower' else 'at most'} {value:g}"
            for name, value in settings["allowances"].items()
        )
        at = settings["at"]
        if isinstance(at, list):
            at = ", ".join(f"{magnitude:g}" for magnitude in at)
        where = "" if at is None else f" and at {at}"
        return (
            f"{goals} at the {self._table['level'].iloc[0]} level{where}, on one-sided "
            f"{100 * settings['confidence']:g}% bounds."
        )

    def _conclusion(self) -> str:
        best, target = self.smallest, f"{100 * self.target:g}% power"
        if best is None:
            hopeless = self._table["power"].max() <= 2 * (1 - self._settings["confidence"])
            why = "The true values may not meet the allowances" if hopeless else "Try more subjects"
            return f"No size tried reaches {target}. {why}."
        each = f" x {best['replicates']} replicates" if best["replicates"] else ""
        return f"Smallest study tried that reaches {target}: {best['subjects']} subjects{each}."
