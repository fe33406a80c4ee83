"""Hooks for MkDocs, which make one site of the README, these pages, the vignettes and the API."""

import inspect
import os
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from pygments.formatters import HtmlFormatter

import agreeglmm as ag
import rbridge
from agreeglmm.results.record import Record

ROOT = Path(__file__).resolve().parents[1]
VIGNETTES = sorted((ROOT / "vignettes").glob("[0-9]*.md"))
LINK = re.compile(r"\[([^\]]*)\]\(([^)#:\s]+)(#[^)]*)?\)")
REFERENCE = "reference.md"
STYLE = (
    HtmlFormatter().get_style_defs(".highlight")
    + "\n.rst-content td { white-space: normal !important; }"
)


def place(path: Path) -> str:
    """Where a file of the repository goes in the site."""
    name = path.relative_to(ROOT).as_posix()
    if name == "README.md":
        return "index.md"
    # A server would offer these for download instead of showing them.
    return name.removeprefix("docs/") + ".txt" * (path.suffix in ("", ".csv"))


def links(path: Path) -> Iterator[Path]:
    for link in LINK.finditer(path.read_text(encoding="utf-8")):
        if (target := (path.parent / link[2]).resolve()).is_file():
            yield target


def on_config(config: MkDocsConfig) -> None:
    """The navigation is the table of pages in the README."""
    manual = (ROOT / "README.md").read_text(encoding="utf-8").partition("## Manual")[2]
    groups = {
        topic: [{words[0].upper() + words[1:]: place(ROOT / to)} for words, to, _ in found]
        for topic, pages in re.findall(r"^\| (.+?) \| (.+) \|$", manual, re.MULTILINE)
        if (found := LINK.findall(pages))
    }
    groups["Reference"].insert(1, {"Functions and classes": REFERENCE})
    first, *rest = ({topic: pages} for topic, pages in groups.items())
    vignettes = [{"Overview": "vignettes/README.md"}, *map(place, VIGNETTES)]
    config.nav = [{"Home": "index.md"}, first, {"Vignettes": vignettes}, *rest]


def on_files(files: Files, config: MkDocsConfig) -> None:
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")]
    for path in sorted({*pages, *(target for page in pages for target in links(page))}):
        if not files.get_file_from_path(place(path)):
            files.append(File.generated(config, place(path), abs_src_path=str(path)))
    files.append(File.generated(config, REFERENCE, content=reference()))
    files.append(File.generated(config, "code.css", content=STYLE))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Links are written for the repository, where the pages lie differently."""
    if page.file.abs_src_path is None:
        return markdown
    folder, here = Path(page.file.abs_src_path).parent, Path(page.file.src_uri).parent

    def moved(link: re.Match[str]) -> str:
        if not (target := (folder / link[2]).resolve()).is_file():
            return link[0]
        return (
            f"[{link[1]}]({Path(os.path.relpath(place(target), here)).as_posix()}{link[3] or ''})"
        )

    return LINK.sub(moved, markdown).replace("```python no-run", "```python")


def reference() -> str:
    """Directives for mkdocstrings: all that is public, and what it returns."""
    public = [getattr(ag, name) for name in ag.__all__]
    sections = {
        "Functions": [*filter(inspect.isfunction, public), ag.datasets.load, rbridge.crosscheck],
        "Fits": list(family(ag.Fit)),
        "Results and priors": sorted(family(Record), key=lambda kind: kind is not ag.Result),
        "Errors": [ag.DataError, ag.AgreementWarning],
    }
    sections["Results and priors"].remove(Record)
    lines = ["# Functions and classes", "From the docstrings. [The API](api.md) is the summary."]
    for title, members in sections.items():
        lines += [f"## {title}", *(f"::: {m.__module__}.{m.__name__}" for m in members)]
    return "\n\n".join(lines)


def family(kind: type) -> Iterator[type]:
    yield kind
    for child in kind.__subclasses__():
        yield from family(child)
