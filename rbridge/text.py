"""A cross-check as text."""

from collections.abc import Mapping, Sequence

import pandas as pd

from agreeglmm.report import text


def printable(label: str) -> str:
    """A label on one line of a table, and short enough for a string in R source."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in label)
    return shown if len(shown) <= 60 else f"{shown[:57]}..."


def render(model: str, table: pd.DataFrame, used: Mapping[str, str], notes: Sequence[str]) -> str:
    table = table.assign(quantity=table["quantity"].map(printable))
    size, failed = len(table), int((~table["passed"]).sum())
    verdict = f"FAILED for {failed} of {size} values" if failed else f"passed, {size} values"
    versions = ", ".join(f"{name} {version}" for name, version in used.items())
    lines = [f"Cross-check in R: {verdict}"]
    lines += text.fields({"Model": model, "Versions": versions})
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
    return "\n".join(lines + text.section("Notes", notes))
