"""Every registered model, called from R."""

import inspect
from pathlib import Path

import pytest

from agreeglmm.crosscheck.request import Code
from rbridge.script import literal
from tests.common.cases import CASES, fitted
from tests.rbridge.test_r_package import SCRIPTS, run
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")


def test_r_gives_what_python_gives(libraries, tmp_path):
    cases = {}
    for number, case in enumerate(CASES):
        case.data().to_csv(tmp_path / f"{number}.csv", index=False)
        fit = fitted(case)
        cases[f"case{number}"] = {
            "name": case.name,
            "action": case.function,
            "file": f"{number}.csv",
            "arguments": case.spelt(lambda scale: Code(f"ag_prior({scale})")),
            "keywords": list(inspect.signature(case.model.call).parameters),
            "params": fit.params.to_numpy(),
            "lower": fit.agreement(measures="ccc").table.lower.to_numpy(),
            "plots": ["identity", *case.plots[-1:]],
        }
    (tmp_path / "cases.R").write_text(f"cases <- {literal(cases)}\n")
    script = Path(__file__).with_name("from_r.R")
    printed = run(
        "Rscript", SCRIPTS / "harness.R", script, cwd=tmp_path, R_LIBS=libraries, PYTHONPATH=ROOT
    )
    assert all(f"ok: {case.name} " in printed for case in CASES), printed
