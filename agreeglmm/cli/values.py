"""From the words after a flag to the value of its keyword."""

import re
from typing import Any

import pandas as pd

import agreeglmm as ag
from agreeglmm.core.errors import DataError, listing
from agreeglmm.data import table
from agreeglmm.data.covariates import is_numeric


def convert(keyword: str, value: Any, data: pd.DataFrame) -> Any:
    """`data` tells a column's name from a formula or a number."""
    flag = "--" + keyword.replace("_", "-")
    match keyword:
        case "covariates":
            return _covariates(value, data)
        case "trials" | "offset":
            return value if _is_column(value, data) else number_or_text(value)
        case "at":
            return _at(value, data)
        case "measures":
            return _items(value)
        case "allowances":
            return {name: _number(v, flag) for name, v in _pairs(_items(value), flag).items()}
        case "variance" if any("=" in word for word in value):
            return _pairs(value, flag)
        case "variance":
            return value[0] if len(value) == 1 else value
        case "prior" | "subject_prior" | "interaction_prior":
            if len(value) == 1 and "=" not in value[0]:
                return _prior(value[0], flag)
            return {rater: _prior(word, flag) for rater, word in _pairs(value, flag).items()}
    return value


def wide_raters(words: list[str], data: pd.DataFrame) -> dict[Any, list[str]] | None:
    """Each rater's columns, from words such as `A` and `B=b1,b2`."""
    raters: dict[Any, list[str]] = {}
    for word in words:
        if "=" in word and not _is_column(word, data):
            name, _, columns = word.partition("=")
            raters.setdefault(name, []).extend(_items([columns]))
            continue
        for column in [word] if _is_column(word, data) else _items([word]):
            raters.setdefault(table.find_column(data, column, "--wide"), []).append(column)
    return raters or None


def number_or_text(word: str) -> float | str:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word


def separator(word: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(word, word)


def _is_column(word: str, data: pd.DataFrame) -> bool:
    return table.fold(word) in map(table.fold, data.columns)


def _items(words: list[str]) -> list[str]:
    return [item.strip() for word in words for item in word.split(",") if item.strip()]


def _number(word: str, flag: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise DataError(f"{flag} needs a number with a decimal point, not {word!r}.") from None


def _pairs(words: list[str], flag: str) -> dict[str, str]:
    pairs = {}
    for word in words:
        name, _, value = map(str.strip, word.partition("="))
        if not name or not value:
            raise DataError(f"{flag} takes items of the form NAME=VALUE, not {word!r}.")
        if name in pairs:
            raise DataError(f"{flag} names {name!r} twice.")
        pairs[name] = value
    return pairs


def _covariates(words: list[str], data: pd.DataFrame) -> str | list[str]:
    if all(_is_column(word, data) for word in words):
        return words
    formula = " ".join(words)
    return formula if re.search(r"[+*:(~`/]", formula) else _items(words)


def _at(words: list[str], data: pd.DataFrame) -> Any:
    if words == ["observed"]:
        return "observed"
    if not any("=" in word for word in words):
        return [_number(word, "--at") for word in words]
    at: dict[Any, Any] = {}
    for name, word in _pairs(words, "--at").items():
        column = table.find_column(data, name, "--at")
        at[column] = _number(word, f"--at {name}") if is_numeric(data[column]) else word
    return at


def _prior(word: str, flag: str) -> Any:
    forms = {"half-normal": ("HalfNormal", 1), "hierarchical": ("HierarchicalHalfNormal", 2)}
    kind, _, numbers = word.rpartition(":")
    name, size = forms.get(kind or "half-normal", ("", -1))
    if len(numbers.split(",")) != size:
        raise DataError(
            f"{flag} takes half-normal:SCALE or hierarchical:SHAPE,SCALE, not {listing([word])}."
        )
    return getattr(ag, name)(*(_number(number, flag) for number in numbers.split(",")))
