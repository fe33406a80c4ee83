"""Put the recorded coverage into the manual: `python -m validation.coverage.table`."""

import re
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[2]
PAGE = ROOT / "docs" / "validation.md"
MODELS = {
    "gaussian": "Linear mixed",
    "designs": "Its further designs",
    "paired": "Paired",
    "generalized": "Other families",
    "measurement_error": "Measurement error",
    "segmented": "Segmented",
}
LEAST, MOST, OTHER_END = 0.935, 0.975, 0.92
# Coverage may be higher with a variance at or near zero.
NEAR_ZERO = "zero|no interaction|small interaction|no overdispersion|no changepoint"


def recorded(model: str) -> pd.DataFrame:
    table = pd.read_csv(ROOT / "validation" / "results" / f"coverage_{model}.csv")
    # A bound on the TDI of counts is a whole step, which covers more. Their CP stands for it.
    table = table[~(table.setting.str.contains("Poisson|binomial") & (table.measure == "tdi"))]
    near_zero = table.setting.str.contains(NEAR_ZERO)
    kind = pd.Series("as modelled", table.index).mask(near_zero, "a variance at or near zero")
    missed = (table.coverage < LEAST) | ((table.coverage > MOST) & ~near_zero)
    return table.assign(
        kind=kind.mask(table.setting.str.contains("skewed"), "skewed subjects"), missed=missed
    )


def _cell(rows: pd.DataFrame) -> str:
    if rows.empty:
        return ""
    text = " to ".join(dict.fromkeys(f"{100 * v:.1f}" for v in rows.coverage.agg(["min", "max"])))
    return f"**{text}**" if rows.missed.any() else text


def _ends(rows: pd.DataFrame) -> list[str]:
    """The guarding bound, the other end, and how many of both miss."""
    other = rows.assign(coverage=rows.other_end, missed=rows.other_end < OTHER_END)
    misses = f"{rows.missed.sum() + other.missed.sum()} of {2 * len(rows)}"
    return [_cell(rows), _cell(other), misses]


def _lines(head: str, rows: list[list[str]]) -> str:
    lines = [head, "|---" * len(rows[0]) + "|", *(f"| {' | '.join(row)} |" for row in rows)]
    return "\n".join(lines) + "\n"


def markdown() -> str:
    rows = []
    for model, title in MODELS.items():
        for kind, own in recorded(model).query("default").groupby("kind", sort=False):
            sizes = " to ".join(map(str, dict.fromkeys(own.subjects.agg(["min", "max"]))))
            rows.append([title, kind, sizes, *_ends(own)])
    return _lines("| Model | Data | Subjects | Guarding bound | Other end | Misses |", rows)


def rivals_markdown() -> str:
    rows = []
    for model in ("gaussian", "paired", "measurement_error"):
        table = recorded(model).query("measure == 'tdi' and kind == 'as modelled'")
        table = table[table.level.str.contains("total|raw")]
        for (name, subjects), own in table.groupby(["setting", "subjects"], sort=False):
            for interval, part in (
                own.groupby("interval", sort=False) if not own.default.all() else ()
            ):
                rows.append(
                    [f"{MODELS[model]}, {name}", str(subjects), f"`{interval}`", *_ends(part)[:2]]
                )
    return _lines("| Study | Subjects | Interval | Upper bound | Lower |", rows)


def ratings_markdown() -> str:
    table = pd.read_csv(ROOT / "validation" / "results" / "coverage_ratings.csv")
    table["missed"] = table.coverage < LEAST
    lines = ["| Fit | Study | Subjects | CCC or kappa | Gwet's | CP | Upper | Textbook |"]
    lines.append("|---" * 8 + "|")
    for name, every in table.groupby("setting"):
        rows, sizes = every[every.default], ", ".join(map(str, sorted(set(every.subjects))))
        cells = [_cell(rows[rows.measure.isin(m)]) for m in (["ccc", "kappa"], ["gwet_ac"], ["cp"])]
        cells += [_cell(rows.assign(coverage=rows.other_end, missed=False))]
        cells += [_cell(every[~every.default].assign(missed=False))]
        lines.append(f"| {' | '.join([*name.split(': '), sizes, *cells])} |")
    return "\n".join(lines) + "\n"


def censored_markdown() -> str:
    table = recorded("censored")
    lines = ["| Readings | Study | CCC | TDI | Other ends |", "|---" * 5 + "|"]
    for name, rows in table.groupby("setting"):
        cells = [_cell(part) for _, part in rows.groupby("measure")]
        other = _cell(rows.assign(coverage=rows.other_end, missed=False))
        lines.append(f"| {' | '.join([*name.split(': '), *cells, other])} |")
    return "\n".join(lines) + "\n"


def parts_markdown() -> str:
    table = pd.read_csv(ROOT / "validation" / "results" / "coverage_parts.csv")
    table[["kind", "design"]] = table.setting.str.rsplit(", ", n=1, expand=True)
    rows = []
    for kind, own in table.groupby("kind"):
        cells = [kind]
        for design in ("occasions", "batches", "random raters"):
            part = own[own.design == design]
            other = part.assign(coverage=part.other_end, missed=part.other_end < 0.9)
            cells.append(f"{_cell(part.assign(missed=part.coverage < 0.93))}; {_cell(other)}")
        rows.append(cells)
    rows.sort(key=lambda cells: cells[0].lower())
    return _lines("| Readings | Occasions | Batches | Random raters |", rows)


if __name__ == "__main__":
    for path, head, rows in [
        (PAGE, "Model . Data", markdown()),
        (PAGE, "Study . Subjects", rivals_markdown()),
        (PAGE.with_name("ratings.md"), "Fit . Study", ratings_markdown()),
        (PAGE.with_name("assays.md"), "Readings . Study", censored_markdown()),
        (PAGE.with_name("combining.md"), "Readings . Occasions", parts_markdown()),
    ]:
        page = re.sub(rf"\| {head}.*\n(\|.*\n)*", rows, path.read_text(encoding="utf-8"))
        path.write_text(page, encoding="utf-8")
