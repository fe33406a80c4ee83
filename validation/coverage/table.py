"""Put the recorded coverage into docs/validation.md: `python -m validation.coverage.table`."""

import re
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[2]
PAGE = ROOT / "docs" / "validation.md"
MODELS = {
    "gaussian": "linear",
    "generalized": "generalized",
    "paired": "paired",
    "segmented": "segmented",
    "measurement_error": "measurement error",
}
LEAST, MOST = 0.935, 0.98
# Coverage may be higher with a variance at or near zero.
NEAR_ZERO = "zero|no interaction|small interaction|no overdispersion"


def recorded() -> pd.DataFrame:
    folder = ROOT / "validation" / "results"
    parts = [pd.read_csv(folder / f"coverage_{m}.csv").assign(model=MODELS[m]) for m in MODELS]
    table = pd.concat(parts, ignore_index=True)
    table["setting"] = table.setting.str.replace(
        "^(paired,|segmented,|measurement error:) ", "", regex=True
    )
    high = (table.coverage > MOST) & ~table.setting.str.contains(NEAR_ZERO)
    return table.assign(missed=(table.coverage < LEAST) | high)


def _cell(rows: pd.DataFrame) -> str:
    if rows.empty:
        return ""
    text = " to ".join(dict.fromkeys(f"{100 * v:.1f}" for v in rows.coverage.agg(["min", "max"])))
    return f"**{text}**" if rows.missed.any() else text


def markdown() -> str:
    table = recorded()
    # A setting's rivals follow its default, whenever they were measured.
    table["order"] = table.groupby(["model", "setting", "subjects"], sort=False).ngroup()
    lines = ["| Model | Setting | Subjects | Interval | CCC | TDI | CP |", "|---" * 7 + "|"]
    for _, setting in table.groupby("order"):
        ordered = setting.sort_values("default", ascending=False, kind="stable")
        for interval, rows in ordered.groupby("interval", sort=False):
            first = rows.iloc[0]
            name = "default" if first.default else interval
            cells = [_cell(rows[rows.measure == measure]) for measure in ("ccc", "tdi", "cp")]
            row = [first.model, first.setting, str(first.subjects), name, *cells]
            lines.append(f"| {' | '.join(row)} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    page = PAGE.read_text(encoding="utf-8")
    pattern = r"\| Model \| Setting \| Subjects .*\n(\|.*\n)*"
    PAGE.write_text(re.sub(pattern, markdown(), page), encoding="utf-8")
