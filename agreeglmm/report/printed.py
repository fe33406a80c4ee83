"""A result as it is printed."""

from agreeglmm.report.sentences import answer, verdict_lines
from agreeglmm.report.text import (
    blocks,
    fields,
    glossary,
    interval_line,
    label_columns,
    opening,
    section,
)
from agreeglmm.results.result import Result


def render(result: Result) -> str:
    heading = result._heading
    titles, groups = blocks(result)
    rows = [titles, *(row for group in groups.values() for row in group)]
    widths = [max(len(row[i]) for row in rows) for i in range(len(titles))]

    def line(row: list[str]) -> str:
        cells = [
            cell.ljust(width) if i < label_columns(titles) else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        return ("  " + "   ".join(cells)).rstrip()

    facts = {"Data": heading.design, "Model": heading.model, "Intervals": interval_line(result)}
    lines = opening(heading.title, answer(result), result.notes, result._alerts)
    lines += [*fields(facts), "", line(titles)]
    for level, group in groups.items():
        lines += [level, *map(line, group)]
    lines += section("Verdicts", verdict_lines(result))
    lines += section("How to read it", glossary(result))
    return "\n".join(lines + section("Notes", (n for n in result.notes if n not in result._alerts)))
