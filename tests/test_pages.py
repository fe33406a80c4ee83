"""The examples in the manual run, and its links lead somewhere."""

import ast
import inspect
import os
import re
from collections import Counter
from urllib.parse import unquote

import matplotlib.pyplot as plt
import pytest

import agreeglmm as ag
from tests.support import COLUMNS, ROOT, need_crosscheck
from tests.support.downloads import need_downloads
from validation.coverage import table

FENCE = re.compile(r"^( *)(`{3,})([^\n`]*)\n(.*?)^\1\2 *$", re.MULTILINE | re.DOTALL)
LINK = re.compile(
    r"""\]\(<?([^)\s>]+)>?(?: "[^"]*")?\)|^\[[^\]^]+\]: *(\S+)|\b(?:src|href)="([^"]+)\"""",
    re.MULTILINE,
)


def read(page):
    return page.read_text(encoding="utf-8")


def examples(text):
    """The code of each block that is to be run, at its own line number."""
    return [
        "\n" * text.count("\n", 0, block.start(4)) + re.sub(f"(?m)^{block[1]}", "", block[4])
        for block in FENCE.finditer(text)
        if block[3].strip() == "python"
    ]


def markdown_files():
    for folder, inner, names in os.walk(ROOT):
        inner[:] = [n for n in inner if n[0] != "." and n not in ("build", "dist", "venv")]
        yield from (ROOT / folder / name for name in names if name.endswith(".md"))


def anchors(text):
    """As GitHub makes them from headings."""
    text, seen = FENCE.sub("", text), Counter()
    found = set(re.findall(r'<a (?:id|name)="([^"]+)"', text))
    for heading in re.findall(r"^#{1,6} +(.*?) *$", text, re.MULTILINE):
        words = re.sub(r"\]\([^)]*\)", "", heading).lower()
        slug = re.sub(r"[^\w\- ]", "", words).replace(" ", "-")
        found.add(f"{slug}-{seen[slug]}" if seen[slug] else slug)
        seen[slug] += 1
    return found


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`|<!--.*?-->", "", FENCE.sub("", read(page)), flags=re.DOTALL)
    for link in map("".join, LINK.findall(prose)):
        if re.match(r"[a-z]+:", link):
            continue
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (
            anchor and target.suffix == ".md" and anchor not in anchors(read(target))
        ):
            yield link


def name(page):
    return page.relative_to(ROOT).as_posix()


MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", [page for page in MANUAL if examples(read(page))], ids=name)
def test_examples_run(page, tmp_path, monkeypatch):
    blocks = examples(read(page))
    need_downloads("".join(blocks), monkeypatch)
    if "crosscheck" in "".join(blocks):
        need_crosscheck()
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    try:
        for code in blocks:
            exec(compile(code, str(page), "exec"), names)
    finally:
        plt.close("all")


@pytest.mark.parametrize("page", sorted(markdown_files()), ids=name)
def test_links_resolve(page):
    assert list(broken_links(page)) == []


def test_only_plain_python_blocks_are_run():
    text = (
        "```python\na\n```\n```python no-run\nb\n```\n```sh\nc\n```\n- d\n  ```python\n  e\n  ```"
    )
    assert examples(text) == ["\na\n", "\n" * 11 + "e\n"]


def test_broken_links_are_found(tmp_path):
    (tmp_path / "b.md").write_text("# The `ag.fit` call, again\n## Twice\n## Twice\n```\n# no\n```")
    good = ["b.md", "b.md#the-agfit-call-again", "b.md#twice-1", "#top", "https://example.org/x"]
    bad = ["c.md", "b.md#no", "b.md#twice-2", "#absent"]
    links = " ".join(f"[`x`]({link})" for link in good + bad)
    (tmp_path / "a.md").write_text(f'# Top\n{links} `[x](code.md)` <img src="d.png">')
    assert list(broken_links(tmp_path / "a.md")) == [*bad, "d.png"]


def test_the_coverage_table_is_the_recorded_one():
    for rows in (table.markdown, table.rivals_markdown):
        assert rows() in read(table.PAGE), "run: python -m validation.coverage.table"


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("ratings.md", table.ratings_markdown),
        ("assays.md", table.censored_markdown),
        ("combining.md", table.parts_markdown),
    ],
)
def test_a_models_table_is_the_recorded_one(name, rows):
    assert rows() in read(table.PAGE.with_name(name)), "run: python -m validation.coverage.table"


def test_each_call_for_a_design_has_real_keywords():
    calls = re.findall(r"\| `(ag\.[^`]+)`", read(ROOT / "docs" / "choosing.md"))
    assert len(calls) > 20
    for call in calls:
        node = ast.parse(call, mode="eval").body
        node = node.func.value if isinstance(node.func.value, ast.Call) else node
        keywords = dict.fromkeys(
            k for own in node.keywords for k in ([own.arg] if own.arg else COLUMNS)
        )
        inspect.signature(getattr(ag, node.func.attr)).bind(*node.args, **keywords)
