"""Imports point one way, and importing the package stays light."""

import ast
import subprocess
import sys

from tests.support import ROOT

LAYERS = ["core", "data", "measures", "inference", "models", "report", "fits", "planning", "cli"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_no_layer_imports_a_later_one():
    paths = [
        (i, p)
        for i, name in enumerate(LAYERS[:-1])
        for p in (ROOT / "agreeglmm" / name).rglob("*.py")
    ]
    assert len(paths) > 30
    for rank, path in paths:
        for name in imported(path):
            assert name[0] not in ("rbridge", "rpy2"), path
            if name[0] == "agreeglmm":
                assert name[1:2] in [[layer] for layer in LAYERS[: rank + 1]], (path, name)


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, agreeglmm; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"rpy2", "matplotlib", "formulaic", "joblib", "jinja2", "pooch", "arviz_stats"}
    assert not (heavy | {"scipy.stats", "statsmodels", "dask"}) & set(loaded.stdout.split())
