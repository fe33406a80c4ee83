"""The values of a fit that R is to repeat, each under a key that R knows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import pandas as pd

from agreeglmm.data.study import Study

WITH_BOUNDS = ("estimate", "lower", "upper")


@dataclass(frozen=True)
class Row:
    key: str  # has a rater's number where the label has its name
    label: str
    value: float


def loglik_rows(loglik: float) -> list[Row]:
    return [
        Row("loglik", "log-likelihood", loglik),
        Row("loglik_at", "log-likelihood at our estimates", loglik),
    ]


def parameter_rows(params: pd.Series, study: Study, coefficients: int = 0) -> list[Row]:
    return [
        Row(f"beta{i}" if i <= coefficients else numbered(study, name), name, float(value))
        for i, (name, value) in enumerate(params.items(), 1)
    ]


def placed_rows(params: pd.Series, coefficients: int) -> list[Row]:
    """For any design, where R knows the coefficients and then the variances by their places."""
    return [
        Row(f"beta{i}" if i <= coefficients else f"variance{i - coefficients}", name, float(value))
        for i, (name, value) in enumerate(params.items(), 1)
    ]


def numbered(study: Study, name: str) -> str:
    """'var_residual[RV]' becomes 'var_residual[2]'."""
    stem, bracket, rater = name.partition("[")
    return f"{stem}[{study.raters.index(rater[:-1]) + 1}]" if bracket else name


def measure_rows(table: pd.DataFrame, columns: Sequence[str] = ("estimate",)) -> list[Row]:
    """From a result's table. `columns` may also name "lower" and "upper"."""
    axis = "time" if "time" in table else "magnitude"
    places = list(dict.fromkeys(table.get(axis, [])))
    rows = []
    for record in table.to_dict("records"):
        key = label = f"{record['level']} {record['measure']}"
        if places:
            key += f" {places.index(record[axis]) + 1}"
            label += f" at {record[axis]:.6g}"
        rows += with_bounds(key, label, record, columns)
    return rows


def limit_rows(study: Study, table: pd.DataFrame) -> list[Row]:
    """From the table of `.limits()`, whose rows are for one rater or for a pair."""
    own = {name: f" [{j}]" for j, name in enumerate(study.raters, 1)}
    pairs = {
        study.pair_label(a, b): f" [{a + 1},{b + 1}]" * (study.n_raters > 2)
        for a, b in combinations(range(study.n_raters), 2)
    }
    keys, labels = [], []
    for record in table.to_dict("records"):
        name, measure = record.get("raters"), record["measure"]
        tag = (own if measure == "repeatability" else pairs).get(name, "")
        keys.append(measure + tag)
        labels.append(f"{measure} [{name}]" if tag else measure)
    by_key, by_label = (measure_rows(table.assign(measure=names)) for names in (keys, labels))
    return [replace(row, key=keyed.key) for keyed, row in zip(by_key, by_label, strict=True)]


def with_bounds(
    key: str, label: str, record: Mapping[str, float], columns: Sequence[str]
) -> list[Row]:
    tags = {column: "" if column == "estimate" else f" {column}" for column in columns}
    return [Row(key + tag, label + tag, float(record[column])) for column, tag in tags.items()]
