"""The values of a fit that R is to repeat, each under a key that R knows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import pandas as pd

from agreeglmm import Fit


@dataclass(frozen=True)
class Row:
    key: str  # has a rater's number where the label has its name
    label: str
    value: float


def printable(label: str) -> str:
    """A label on one line of a table, and short enough for a string in R source."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in label)
    return shown if len(shown) <= 60 else f"{shown[:57]}..."


def loglik_rows(fit: Fit[Any]) -> list[Row]:
    return [
        Row("loglik", "log-likelihood", fit.loglik),
        Row("loglik_at", "log-likelihood at our estimates", fit.loglik),
    ]


def parameter_rows(fit: Fit[Any]) -> list[Row]:
    design = getattr(fit._model, "design", None)
    coefficients = 0 if design is None else design.n_columns
    return [
        Row(f"beta{i}" if i <= coefficients else numbered(fit, str(name)), str(name), float(value))
        for i, (name, value) in enumerate(fit.params.items(), 1)
    ]


def numbered(fit: Fit[Any], name: str) -> str:
    """'var_residual[RV]' becomes 'var_residual[2]'."""
    stem, bracket, rater = name.partition("[")
    return f"{stem}[{fit._model.study.raters.index(rater[:-1]) + 1}]" if bracket else name


def measure_rows(table: pd.DataFrame, columns: Sequence[str] = ("estimate",)) -> list[Row]:
    """From a result's table. `columns` may also name "lower" and "upper"."""
    places = list(dict.fromkeys(table.get("magnitude", [])))
    rows = []
    for record in table.to_dict("records"):
        key = label = f"{record['level']} {record['measure']}"
        if places:
            key += f" {places.index(record['magnitude']) + 1}"
            label += f" at {record['magnitude']:.6g}"
        rows += with_bounds(key, label, record, columns)
    return rows


def limit_rows(fit: Fit[Any], table: pd.DataFrame) -> list[Row]:
    """From the table of `.limits()`, whose rows are for one rater or for a pair."""
    study = fit._model.study
    own = {name: f" [{j}]" for j, name in enumerate(study.raters, 1)}
    pairs = {
        study.pair_label(a, b): f" [{a + 1},{b + 1}]" * (study.n_raters > 2)
        for a, b in combinations(range(study.n_raters), 2)
    }
    keys, labels = [], []
    for record in table.to_dict("records"):
        name, measure = record.get("raters"), record["measure"]
        tag = (own if record["level"] == "intra" else pairs).get(name, "")
        keys.append(measure + tag)
        labels.append(f"{measure} [{name}]" if tag else measure)
    by_key, by_label = (measure_rows(table.assign(measure=names)) for names in (keys, labels))
    return [replace(row, key=keyed.key) for keyed, row in zip(by_key, by_label, strict=True)]


def with_bounds(key: str, label: str, record: Any, columns: Sequence[str]) -> list[Row]:
    tags = {column: "" if column == "estimate" else f" {column}" for column in columns}
    return [Row(key + tag, label + tag, float(record[column])) for column, tag in tags.items()]
