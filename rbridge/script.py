"""R source: the reference code, and a request written as a literal."""

import math
import re
from collections.abc import Iterable, Mapping
from importlib.resources import files
from typing import SupportsFloat, cast

import numpy as np

from agreeglmm import __version__
from agreeglmm.crosscheck.request import Code

_COMMON = ("compare", "study", "measures", "maximize")
_UNSAFE = re.compile(r"[^A-Za-z0-9 _.,:;()\[\]=+*/<>%'-]")
_PER_LINE = 10


def definitions(names: Iterable[str]) -> str:
    """The functions that a check needs."""
    folder = files("rbridge") / "r"
    wanted = dict.fromkeys([*_COMMON, *names])
    return "\n".join((folder / f"{name}.R").read_text(encoding="utf-8") for name in wanted)


def standalone(code: str, request: Mapping[str, object]) -> str:
    """A script that prints the comparison, and stops with an error if it fails."""
    return (
        f"# A cross-check of a fit by agreeglmm {__version__}. Run it with Rscript.\n"
        "# The data and agreeglmm's values are at the end; every other number is computed here.\n\n"
        f"{code}\nrequest <- {literal(request)}\n\nresult <- show_check(request)\n"
    )


def literal(value: object, indent: str = "") -> str:
    """Dicts and tuples become lists; lists and arrays become vectors. The text is ASCII."""
    inner = indent + "  "
    if isinstance(value, Mapping):
        lines = [f"{key} = {literal(item, inner)}" for key, item in value.items()]
    elif isinstance(value, tuple):
        lines = [literal(item, inner) for item in value]
    elif isinstance(value, list | np.ndarray):
        items = [_scalar(item) for item in np.asarray(value, dtype=object)]
        if len(items) <= 2:
            return f"c({', '.join(items)})"
        step = 4 if isinstance(value[0], str) else _PER_LINE
        lines = [", ".join(items[i : i + step]) for i in range(0, len(items), step)]
    else:
        return _scalar(value)
    kind = "list" if isinstance(value, Mapping | tuple) else "c"
    body = ",\n".join(inner + line for line in lines)
    return f"{kind}(\n{body}\n{indent})" if lines else "list()"


def _scalar(value: object) -> str:
    if isinstance(value, Code):
        return f"({value}\n)"
    if isinstance(value, str):
        return '"' + _UNSAFE.sub(_escape, value) + '"'
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    number = float(cast(SupportsFloat, value))
    if math.isfinite(number):
        return repr(number).removesuffix(".0")
    return "NaN" if math.isnan(number) else "Inf" if number > 0 else "-Inf"


def _escape(found: re.Match[str]) -> str:
    point = ord(found[0])
    # An R string can hold neither a null nor half of a surrogate pair.
    return f"\\U{{{0xFFFD if point == 0 or 0xD800 <= point <= 0xDFFF else point:x}}}"
