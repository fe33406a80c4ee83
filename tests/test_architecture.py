"""Imports point one way, shared code names no model, and importing the package stays light."""

import ast
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.support import ROOT

LAYERS = [
    *("core", "data", "measures", "inference", "results", "report", "crosscheck", "fitting"),
    *("models", "planning", "cli"),
]
PACKAGES = ["agreeglmm", "rbridge", "validation", "benchmarks", "vignettes"]


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {
    name_of(path): path.read_text(encoding="utf-8")
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def within(*folders):
    return [name for name in SOURCES if f"{name}.".startswith(tuple(f"{f}." for f in folders))]


def imports(module, sources=SOURCES):
    """What a module imports anywhere in its text, but for a record's lazy call to draw itself."""
    tree = ast.parse(sources[module])
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            members = [f"{node.module}.{alias.name}" for alias in node.names]
            names = [name if name in sources else node.module for name in members]
        else:
            continue
        drawing = module.startswith("agreeglmm.results.") and node not in tree.body
        yield from (n for n in names if not (drawing and n.startswith("agreeglmm.report")))


def circle(sources, part=lambda name: name):
    """Modules, or the `part` that each belongs to, that import each other; None if none do."""
    graph = {}
    for module in sources:
        used = {part(name) for name in imports(module, sources) if name in sources}
        graph.setdefault(part(module), set()).update(used - {part(module)})
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return set(error.args[1])
    return None


def test_no_layer_imports_a_later_one():
    folders = {name.split(".")[1] for name in within("agreeglmm") if name.count(".") > 1}
    assert folders == set(LAYERS)
    for rank, layer in enumerate(LAYERS):
        allowed = within(*(f"agreeglmm.{name}" for name in LAYERS[: rank + 1]))
        for module in within(f"agreeglmm.{layer}"):
            for name in imports(module):
                assert name.partition(".")[0] not in ("rpy2", *PACKAGES[1:]), module
                if name in SOURCES and (layer, name) != ("cli", "agreeglmm"):
                    assert name in allowed, (module, name)


def test_there_are_no_circles():
    assert circle(SOURCES) is None
    assert circle(SOURCES, lambda name: name.partition(".")[0]) is None
    models = {name: SOURCES[name] for name in within("agreeglmm.models")}
    assert circle(models, lambda name: tuple(name.split(".")[:3])) is None


@pytest.mark.parametrize(
    ("first", "source", "found"),
    [
        ("agreeglmm.fitting.a", "def f():\n    from agreeglmm.report import b", True),
        ("agreeglmm.fitting.a", "if TYPE_CHECKING:\n    from agreeglmm.report.b import B", True),
        ("agreeglmm.results.a", "import agreeglmm.report.b", True),
        ("agreeglmm.results.a", "def f():\n    from agreeglmm.report import b", False),
    ],
)
def test_a_circle_would_be_found(first, source, found):
    sources = {first: source, "agreeglmm.report.b": f"import {first}"}
    assert circle(sources) == (set(sources) if found else None)


def test_shared_code_reads_only_a_models_description():
    outer = within("rbridge", *(f"agreeglmm.{n}" for n in ("results", "report", "crosscheck")))
    outer += within("agreeglmm.planning", "agreeglmm.cli")
    assert len(outer) > 30
    for module in outer:
        assert not [name for name in imports(module) if name.startswith("agreeglmm.models")], module
        for node in ast.walk(ast.parse(SOURCES[module])):
            if isinstance(node, ast.Attribute):
                assert node.attr not in ("_model", "_theta", "_call"), (module, node.lineno)
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                probes = node.func.id == "hasattr" or (node.func.id, len(node.args)) == (
                    "getattr",
                    3,
                )
                assert not probes, (module, node.lineno)


def test_only_the_observations_know_which_family_there_is():
    folder = "agreeglmm.models.mixed.observations"
    shared = {f"{folder}.{name}" for name in ("choice", "discrete", "family", "links", "special")}
    families = set(within(folder)) - shared - {folder}
    asks = r"family\.(name|title) (==|!=|in |not in )|(?<!assert )isinstance\([\w.]*family\b"
    assert len(families) > 7
    for module in set(within("agreeglmm.models.mixed")) - set(within(folder)):
        assert not families & set(imports(module)), module
        assert not re.search(asks, SOURCES[module]), module


def test_any_is_rare():
    uses = sum(len(re.findall(r"\bAny\b", SOURCES[name])) for name in within(*PACKAGES[:2]))
    assert uses < 35


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, agreeglmm; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"rpy2", "matplotlib", "formulaic", "joblib", "jinja2", "pooch", "arviz_stats"}
    assert not (heavy | {"scipy.stats", "statsmodels", "dask"}) & set(loaded.stdout.split())


def test_the_demo_loads_no_model_but_its_own():
    # Older releases of SciPy load more with its special functions, which is not our doing.
    code = "import sys, scipy.special; first = set(sys.modules); from agreeglmm.cli import main; "
    code += "main(['demo']); print(*set(sys.modules) - first)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = set(done.stdout.splitlines()[-1].split())
    unwanted = {"scipy.stats", "scipy.sparse", "scipy.linalg", "agreeglmm.data.read"}
    unwanted |= {"agreeglmm.models.paired", "agreeglmm.models.mixed.generalized"}
    assert "agreeglmm.models.mixed.engines.arrowhead.engine" in loaded and not unwanted & loaded
