"""A result as HTML, and a fit as one self-contained page."""

import base64
import io
import re
import warnings
from collections.abc import Iterable
from functools import cache, partial
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from agreeglmm.core.errors import AgreementWarning, DataError
from agreeglmm.models.segmented.model import SegmentedModel
from agreeglmm.report import provenance, text
from agreeglmm.report.fitted import is_binary, is_crossover
from agreeglmm.report.result import Result, fingerprint

_MOST_RATERS = 4  # for tables with a row for every pair
_MOST_HISTOGRAMS = 60


def fragment(result: Result) -> str:
    return _environment().get_template("result.html").render(result=_view(result))


def page(fit: Any, result: Result | None) -> str:
    if result is None:
        result = fit.agreement()
    _check(fit, result)
    # The other tables take the model's default method: a second bootstrap would double the wait.
    shared: dict[str, Any] = {"confidence": result.confidence}
    if result.interval == "none":
        shared["interval"] = "none"
    at, gaps = result._settings["at"], list[str]()
    # Over magnitudes a picture has a finer grid of its own.
    drawn = shared if "magnitude" in result._table else shared | {"at": at}
    with warnings.catch_warnings():
        for note in result.notes:  # the user has been warned of these already
            warnings.filterwarnings("ignore", re.escape(note), AgreementWarning)
        tables, figures = _tables(fit, at, shared, gaps), _figures(fit, result, drawn, gaps)
    notes = _distinct(note for part in (fit, result, *tables.values()) for note in part.notes)
    dropped = [note for note in notes if note.startswith("Dropped ")]
    summary = text.summary_lines(result)
    if isinstance(fit._model, SegmentedModel) and "parameters" in tables:
        summary += text.changepoint_lines(tables["parameters"])
    crossover = _crossover(fit) if is_crossover(fit) else None
    seed = getattr(fit, "seed", result.seed)
    template = _environment().get_template("page.html")
    return template.render(
        title=crossover["title"] if crossover else result._heading.title,
        converged=fit.converged,
        crossover=crossover,
        summary=summary,
        result=_view(result),
        tables={name: _view(table) for name, table in tables.items()},
        loglik=f"{fit.loglik:.4f}",
        dropped=dropped,
        caveats=[note for note in notes if note not in dropped] + gaps,
        figures=figures,
        versions=provenance.versions(),
        seed="The table of agreement needs none." if seed is None else str(seed),
        data_hash=provenance.data_hash(fit),
        calls=provenance.calls(fit, result),
    )


def _tables(fit: Any, at: Any, shared: dict[str, Any], gaps: list[str]) -> dict[str, Result]:
    """The tables beside that of agreement. What cannot be given is explained in `gaps`."""
    raters, wanted = fit._model.study.n_raters, {"parameters": fit.parameters}
    if raters > _MOST_RATERS:
        gaps.append(
            f"With more than {_MOST_RATERS} raters, the tables for each pair are left out. "
            "They come from .limits() and .similarity()."
        )
    else:
        if not is_binary(fit):
            wanted["limits"] = partial(fit.limits, at=at)
        if raters > 1:
            wanted["similarity"] = partial(fit.similarity, at=at)
    tables = {}
    for name, compute in wanted.items():
        try:
            tables[name] = compute(**shared)
        except DataError as error:
            gaps.append(f"The table of {name} is left out. {error}")
    return tables


def _distinct(notes: Iterable[str]) -> list[str]:
    """Each note once, in its fullest form: a fit may put words before a note of its results."""
    once = list(dict.fromkeys(notes))
    return [note for note in once if not any(o != note and o.endswith(note) for o in once)]


def _check(fit: Any, result: Any) -> None:
    if not isinstance(result, Result) or "allowances" not in result._settings:
        given = result._heading.title if isinstance(result, Result) else type(result).__name__
        raise DataError(f"result must come from this fit's .agreement(), and it is {given!r}.")
    if result._heading.source != fingerprint(fit._model, fit._theta):
        raise DataError("result comes from another fit. Give one from this fit's .agreement().")


def _view(result: Result) -> dict[str, Any]:
    titles, groups = text.blocks(result)
    return {
        "heading": result._heading,
        "intervals": text.interval_line(result),
        "titles": titles,
        "labels": text.label_columns(titles),
        "groups": groups,
        "verdicts": text.verdict_lines(result),
        "glossary": text.glossary(result),
        "notes": result.notes,
    }


def _crossover(fit: Any) -> dict[str, Any]:
    facts, groups = fit.to_dict(), fit._blocks()
    titles = ["", "Estimate", "Lower", "Upper"]
    intervals = f"{100 * facts['confidence']:g}% confidence intervals."
    return facts | {"titles": titles, "labels": 1, "groups": groups, "intervals": intervals}


def _figures(
    fit: Any, result: Result, shared: dict[str, Any], gaps: list[str]
) -> dict[str, dict[str, str]]:
    """Each picture by kind, as the address of an image and its caption."""
    import matplotlib.style

    from agreeglmm.report import plots

    of_result = plots.result_kinds(result)
    wanted: list[tuple[Any, str, plots.Kind]] = [(result, *next(iter(of_result.items())))]
    if result.interval.startswith("bootstrap") and len(result._table) <= _MOST_HISTOGRAMS:
        wanted.append((result, "histogram", of_result["histogram"]))
    skipped = {"forest", "curves"}
    if is_binary(fit):
        skipped.add("bland_altman")
    wanted += [(fit, *item) for item in plots.fit_kinds(fit).items() if item[0] not in skipped]

    figures = {}
    # Text stays text, so the reader's browser supplies any glyph that matplotlib's font lacks.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "agreeglmm"}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for subject, name, kind in wanted:
            options = {key: value for key, value in shared.items() if key in kind.options}
            try:
                figure = plots.plot(subject, name, plots.Canvas(detached=True), **options)
            except DataError as error:
                gaps.append(f"The {name!r} plot is left out. {error}")
                continue
            image = io.BytesIO()
            figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
            address = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
            key = "result" if subject is result and name != "histogram" else name
            figures[key] = {"address": address, "caption": kind.caption}
    return figures


@cache
def _environment() -> Environment:
    return Environment(
        loader=PackageLoader("agreeglmm.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
