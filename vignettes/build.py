"""Run the vignettes, and write what they print and draw back into them.

    python -m vignettes.build [NUMBER ...]

A page is its own source. Each `python` block is followed by a `text` block with what it printed,
and by an image link for each figure that it drew. Numbers in the prose are never rewritten, as a
new number may need a new conclusion. A comment ties each to an expression instead:

    <!-- quoted
    0.61 = value(result, "total", "ccc")
    True = fit.converged
    -->
"""

import io
import re
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

import agreeglmm as ag

PAGES = sorted(Path(__file__).resolve().parent.glob("0[!7]-*.md"))  # the seventh is in R

_STEP = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n.*?^```\n)?(?P<images>(?:\n!\[[^\n]*\)\n)*)"
    r"|^<!-- quoted\n(?P<claims>.*?)^-->\n",
    re.MULTILINE | re.DOTALL,
)
_NOT_PROSE = re.compile(
    r"^```.*?^```|<!--.*?-->|`[^`]*`|\]\([^)]*\)|(?:table|CC BY)\s\d\.\d", re.MULTILINE | re.DOTALL
)
_NUMBER = re.compile(r"((?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)")
_QUOTED = re.compile(_NUMBER.pattern + "(%?)")
_CONVENTIONS = {"80%", "90%", "95%", "100%", "125%"}


@dataclass
class Built:
    text: str = ""
    figures: dict[Path, Figure] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)


def value(result: Any, level: str, measure: str, column: str = "estimate", **labels: Any) -> Any:
    """One cell of a result's table, for use in the `quoted` comments."""
    table = result.table
    for name, label in {"level": level, "measure": measure, **labels}.items():
        table = table[table[name] == label]
    return table[column].item()


def build(page: Path) -> Built:
    """Run a page in a temporary folder. Nothing is written to the repository."""
    source, built = page.read_text(encoding="utf-8"), Built()
    names: dict[str, Any] = {"__name__": "__main__"}
    prose = {a + b for a, b in _QUOTED.findall(_NOT_PROSE.sub(" ", source))}
    backed = set(_CONVENTIONS)

    def step(found: re.Match[str]) -> str:
        if found["claims"] is not None:
            for claim in found["claims"].splitlines():
                quoted, _, expression = claim.partition(" = ")
                backed.add(quoted)
                actual = eval(expression, {"value": value, **names})
                if not _rounds_to(actual, quoted):
                    built.problems.append(f"{expression} is {actual}, and the prose says {quoted}")
                if quoted not in prose | {"True"}:
                    built.problems.append(f"{quoted} is checked, but is not in the prose")
            return found[0]
        code = found["code"]
        backed.update(_NUMBER.findall(code))
        above = "\n" * source.count("\n", 0, found.start("code"))  # for true line numbers
        printed, figures = _run(compile(above + code, str(page), "exec"), names)
        links = re.findall(r"\]\((.*)\)$", found["images"], re.MULTILINE)
        if len(links) != len(figures):
            built.problems.append(f"{len(figures)} figures but {len(links)} links after:\n{code}")
        built.figures.update(zip((page.parent / link for link in links), figures, strict=False))
        output = f"\n```text\n{printed}\n```\n" if printed else ""
        return f"```python\n{code}```\n{output}{found['images']}"

    with tempfile.TemporaryDirectory() as folder, chdir(folder), plt.style.context("default"):
        built.text = _STEP.sub(step, source)
    unbacked = sorted(number for number in prose - backed if re.search("[.%]", number))
    built.problems += [f"{number} is in the prose, but nothing checks it" for number in unbacked]
    return built


def differences(old: str, new: str) -> Iterator[str]:
    """Where two pages differ by more than spacing and the last digit of a computed number."""
    before, after = (_NUMBER.split(" ".join(text.split())) for text in (old, new))
    for i, (a, b) in enumerate(zip(before, after, strict=False)):
        if not (_close(a, b) if i % 2 else a == b):
            same = 0 if i % 2 else next(n for n in count() if a[n : n + 1] != b[n : n + 1])
            lead = ("".join(before[:i]) + a[:same])[-60:]
            yield f"after {lead!r}, {a[same:][:100]!r} has become {b[same:][:100]!r}"
            if not i % 2:
                return  # the rest no longer lines up
    if len(before) != len(after):
        yield "the page has changed in length"


def _run(code: Any, names: dict[str, Any]) -> tuple[str, list[Figure]]:
    """What a block prints, with each of the package's warnings in its place, and what it draws."""

    shown: set[str] = set()

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is ag.AgreementWarning and str(message) not in shown:
            shown.add(str(message))
            print(textwrap.fill(f"AgreementWarning: {message}", 88), end="\n\n")

    plt.close("all")
    with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("always", ag.AgreementWarning)
        warnings.showwarning = show
        exec(code, names)
    figures = [plt.figure(number) for number in plt.get_fignums()]
    plt.close("all")
    return "\n".join(map(str.rstrip, printed.getvalue().rstrip().splitlines())), figures


def _unit(number: str) -> float:
    """The worth of a number's last digit."""
    digits, _, exponent = number.partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def _close(a: str, b: str) -> bool:
    x, y = float(a.replace(",", "")), float(b.replace(",", ""))
    slack = 2.001 * max(_unit(a), _unit(b)) if "." in a and "." in b else 0
    return abs(x - y) <= max(slack, 1e-4 * abs(x))


def _rounds_to(actual: Any, quoted: str) -> bool:
    if quoted == "True":
        return bool(actual)
    number, scale = quoted.removesuffix("%").replace(",", ""), 100 if "%" in quoted else 1
    # A little over a half, or a value on the edge would pass on one machine and fail on another.
    return bool(abs(scale * actual - float(number)) <= 0.55 * _unit(number))


def _save(figure: Figure, path: Path) -> None:
    """With a palette, a plot takes a third of the bytes."""
    image = io.BytesIO()
    figure.savefig(image, dpi=110)
    colours = Image.open(image).convert("RGB")
    colours.quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        path, optimize=True
    )


def main(numbers: list[str]) -> int:
    plt.switch_backend("agg")
    chosen = [page for page in PAGES if not numbers or page.name[1] in numbers]
    if len(chosen) < len(set(numbers)):
        sys.exit(f"Give some of {', '.join(page.name[1] for page in PAGES)}, or none to build all.")
    failed = False
    for page in chosen:
        built = build(page)
        page.write_text(built.text, encoding="utf-8", newline="\n")
        for path, figure in built.figures.items():
            _save(figure, path)
        print(page.name, *built.problems, sep="\n  ")
        failed |= bool(built.problems)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
