"""A result as HTML, and a fit as one self-contained page."""

import base64
import io
import warnings
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from agreeglmm.core.errors import DataError
from agreeglmm.report import provenance, text
from agreeglmm.report.fitted import is_crossover
from agreeglmm.report.result import Result, fingerprint

_MOST_RATERS = 4  # for a table of the limits of every pair


def fragment(result: Result) -> str:
    return _environment().get_template("result.html").render(result=_view(result))


def page(fit: Any, result: Result | None) -> str:
    if result is None:
        result = fit.agreement()
    _check(fit, result)
    study = fit._model.study
    crossover = _crossover(fit) if is_crossover(fit) else None
    # The other tables take the model's default method: a second bootstrap would double the wait.
    intervals = {"confidence": result.confidence}
    intervals |= {"interval": "none"} if result.interval == "none" else {}  # type: ignore[dict-item]
    scope = {**intervals, "at": result._settings["at"]}
    tables = {"Parameters": fit.parameters(**intervals)}
    if study.n_raters <= _MOST_RATERS and not getattr(fit._model, "binary", False):
        tables["Limits of agreement"] = fit.limits(**scope)
    notes = dict.fromkeys(n for part in (fit, result, *tables.values()) for n in part.notes)
    dropped = [note for note in notes if note.startswith("Dropped ")]
    if "magnitude" in result._table:
        del scope["at"]  # the picture has a finer grid of its own
    seed = getattr(fit, "seed", result.seed)
    template = _environment().get_template("page.html")
    return template.render(
        title=crossover["title"] if crossover else result._heading.title,
        converged=fit.converged,
        crossover=crossover,
        summary=text.summary_lines(result),
        result=_view(result),
        parameters=_view(tables.pop("Parameters")),
        limits=[_view(table) for table in tables.values()],
        loglik=f"{fit.loglik:.4f}",
        dropped=dropped,
        caveats=[note for note in notes if note not in dropped],
        figures=_figures(fit, result, scope),
        versions=provenance.versions(),
        seed="None is needed: nothing here is random." if seed is None else str(seed),
        data_hash=provenance.data_hash(fit),
        calls=provenance.calls(fit, result),
    )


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
    facts, groups = fit.to_dict(), {}
    tests = iter(facts["df"].items())
    for row in fit.table.to_dict("records"):
        if row["measure"] == "ratio":
            test, df = next(tests)
            cells: list[list[str]] = []
            groups[f"{test} (test) over {facts['reference']} (reference), {df:,} df"] = cells
        numbers = [text.percentage(row[key]) for key in ("estimate", "lower", "upper")]
        if row["measure"].startswith("limit"):
            numbers[1:] = "", ""
        cells.append([text.BIOEQUIVALENCE[row["measure"]], *numbers])
    titles = ["", "Estimate", "Lower", "Upper"]
    intervals = f"{100 * facts['confidence']:g}% confidence intervals."
    return facts | {"titles": titles, "labels": 1, "groups": groups, "intervals": intervals}


def _figures(fit: Any, result: Result, limits: dict[str, Any]) -> dict[str, dict[str, str]]:
    """Each picture by kind, as the address of an image and its caption."""
    import matplotlib.style

    from agreeglmm.report import plots

    of_result = plots.result_kinds(result)
    wanted: list[tuple[Any, str, plots.Kind]] = [(result, *next(iter(of_result.items())))]
    if result.interval.startswith("bootstrap") and len(result._table) <= 60:
        wanted.append((result, "histogram", of_result["histogram"]))
    skipped = {"forest", "curves"}
    if getattr(fit._model, "binary", False):
        skipped.add("bland_altman")
    wanted += [(fit, *item) for item in plots.fit_kinds(fit).items() if item[0] not in skipped]

    figures = {}
    # Text stays text, so the reader's browser supplies any glyph that matplotlib's font lacks.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "agreeglmm"}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for subject, name, kind in wanted:
            options = {key: value for key, value in limits.items() if key in kind.options}
            figure = plots.plot(subject, name, plots.Canvas(detached=True), **options)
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
