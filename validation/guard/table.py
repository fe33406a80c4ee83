"""Put the recorded rates into docs/checks.md: `python -m validation.guard.table`."""

import re
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[2]
PAGE = ROOT / "docs" / "checks.md"


def _recorded(part: str) -> pd.DataFrame:
    return pd.read_csv(ROOT / "validation" / "results" / f"guard_{part}.csv")


def _percent(*shares: float) -> str:
    ends = (f"{100 * share:.1f}" for share in (min(shares), max(shares)) if pd.notna(share))
    return " to ".join(dict.fromkeys(ends))


def _markdown(titles: list[str], rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(titles)} |", "|---" * len(titles) + "|"]
    return "\n".join(lines + [f"| {' | '.join(row)} |" for row in rows]) + "\n"


def tables() -> list[str]:
    departures = [
        [
            r.setting.replace("_", " "),
            *map(_percent, (r.warned, r.accepted, r.accepted_without_guard)),
        ]
        for r in _recorded("departures").itertuples()
    ]
    sound = _recorded("sound")
    models = [
        [name, str(len(rows)), _percent(*rows.warned)]
        for name, rows in sound.groupby(sound.setting.str.extract("([^,:]+)")[0], sort=False)
    ]
    ends = ["ccc_lower", "msd_upper", "tdi_upper", "cp_lower", "ccc_upper"]
    others = ["msd_lower", "tdi_lower", "cp_upper"]
    bounds = [
        [r["setting"], *(_percent(r[end]) for end in ends), _percent(*(r[end] for end in others))]
        for r in _recorded("observed").to_dict("records")
    ]
    return [
        _markdown(["Scenario", "Warned", "Accepted", "With `guard=False`"], departures),
        _markdown(["Model", "Settings", "Studies with any warning"], models),
        _markdown(["Readings", "CCC", "MSD", "TDI", "CP", "CCC, upper", "Other ends"], bounds),
    ]


if __name__ == "__main__":
    page = PAGE.read_text(encoding="utf-8")
    for rows in tables():
        page = re.sub(rf"{re.escape(rows.splitlines()[0])}\n(\|.*\n)*", rows, page)
    PAGE.write_text(page, encoding="utf-8")
