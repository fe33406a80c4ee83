"""The regulatory test in words, for the printed fit and the report."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from agreeglmm.models.bioequivalence.assessment import CONVENTIONAL, Assessment, Rules, percent
from agreeglmm.models.bioequivalence.crossover import Crossover
from agreeglmm.report import text
from agreeglmm.report.view import Section

ADDS = "Agreement measures add to the regulatory test and do not replace it."
METHODS = {
    "A": "EMA method A on log values: sequence, subject, period and formulation all fixed.",
    "B": "EMA method B on log values: sequence, period and formulation fixed, subject random "
    "(REML, containment degrees of freedom).",
}
_NAMES = {
    "ratio": "Geometric mean ratio",
    "cv_within": "Within-subject CV, pooled",
    "cv_reference": "Within-subject CV, reference",
    "cv_test": "Within-subject CV, test",
    "limit_lower": "Lower acceptance limit",
    "limit_upper": "Upper acceptance limit",
}
_TITLES = ("", "Estimate", "Lower", "Upper")


def percentage(fraction: float) -> str:
    """A ratio or CV as a regulator rounds it."""
    return f"{percent(fraction):.2f}%" if fraction < 1e4 else f"{100 * fraction:.2e}%"


@dataclass(frozen=True)
class Wording:
    crossover: Crossover
    rules: Rules
    assessments: Sequence[Assessment]

    @property
    def title(self) -> str:
        return (
            f"Bioequivalence: {self.crossover.response_name} by {self.crossover.study.rater_name}"
        )

    def verdicts(self) -> list[str]:
        return [self._verdict(result) for result in self.assessments]

    def render(self, table: pd.DataFrame, notes: Sequence[str], alerts: Sequence[str]) -> str:
        facts = {"Data": self.crossover.describe(), **self._facts()}
        lines = [*text.opening(self.title, self.verdicts(), notes, alerts), *text.fields(facts)]
        lines += ["", _line(*_TITLES)]
        for heading, rows in self._blocks(table).items():
            lines += [heading, *(_line(*row).rstrip() for row in rows)]
        about = f"This test compares averages; agreement compares single readings. {ADDS}"
        lines += text.section("How to read it", [about])
        return "\n".join(lines + text.section("Notes", (n for n in notes if n not in alerts)))

    def section(self, table: pd.DataFrame) -> Section:
        return Section(
            title=self.title,
            finding=" ".join(self.verdicts()),
            remark="That test compares averages; the agreement measures compare single readings, "
            "as natural logarithms. They add to the regulatory test and do not replace it.",
            design=("Crossover", self.crossover.describe()),
            heading="Average bioequivalence",
            facts=list(self._facts().items()),
            titles=_TITLES,
            groups=self._blocks(table),
            plot="bioequivalence",
        )

    def _facts(self) -> dict[str, str]:
        return {
            "Model": METHODS[self.rules.method],
            "Intervals": f"{100 * self.rules.confidence:g}% confidence intervals.",
        }

    def _blocks(self, table: pd.DataFrame) -> dict[str, list[list[str]]]:
        """Rows of four cells under each test's name."""
        blocks: dict[str, list[list[str]]] = {}
        reference, results = self.crossover.study.raters[0], iter(self.assessments)
        for row in table.to_dict("records"):
            if row["measure"] == "ratio":
                result = next(results)
                df = result.effect.residual.df
                rows = blocks[f"{result.test} (test) over {reference} (reference), {df:,} df"] = []
            numbers = [percentage(row[key]) for key in ("estimate", "lower", "upper")]
            if row["measure"].startswith("limit"):
                numbers[1:] = "", ""
            rows.append([_NAMES[row["measure"]], *numbers])
        return blocks

    def _verdict(self, result: Assessment) -> str:
        grounds = (
            f"the {100 * self.rules.confidence:g}% interval, {_span(result.interval)}, "
            f"{_lies(result.interval_within)} {_span(result.limits)}"
        )
        if result.scaled:
            grounds += (
                f", and the point estimate, {percentage(result.ratio)}, "
                f"{_lies(result.estimate_within)} {_span(CONVENTIONAL)}"
            )
        if not result.effect.converged:
            grounds = "the fit did not converge"
        return (
            f"Bioequivalence of {result.test} to {self.crossover.study.raters[0]} is "
            f"{'shown' if result.accepted else 'not shown'}: {grounds}."
        )


def _span(ends: tuple[float, float]) -> str:
    return " to ".join(map(percentage, ends))


def _lies(inside: bool) -> str:
    return "lies within" if inside else "does not lie within"


def _line(name: str, *cells: str) -> str:
    return f"  {name:<28}" + "".join(f"{cell:>12}" for cell in cells)
