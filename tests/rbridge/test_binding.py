"""R calls the Python that installed the package, unless the user chose another."""

import os
import shutil
import sys
import venv
from pathlib import Path

import pytest

from rbridge import __main__ as installer
from tests.rbridge.test_r_package import run


@pytest.fixture
def other(tmp_path):
    """An environment without agreeglmm, where reticulate looks for one."""
    venv.create(tmp_path / ".venv", symlinks=True)
    return tmp_path / ".venv"


@pytest.mark.long
def test_an_environment_that_is_merely_at_hand_is_passed_over(libraries, other):
    code = (
        "options(warn = 2); library(agreeglmm); writeLines(reticulate::py_config()$forced);"
        "cat(reticulate::import('sys')$prefix, nrow(ag_dataset('cardiac')))"
    )
    variables = {"R_LIBS": libraries, "VIRTUAL_ENV": other, "PYTHONPATH": ""}
    printed = run("Rscript", "-e", code, cwd=other.parent, **variables)
    assert "use_python" in printed and "required = FALSE" not in printed
    assert printed.endswith(f"{sys.prefix} 120")


def test_a_choice_made_after_loading_still_counts(libraries, other):
    code = f"library(agreeglmm); reticulate::use_virtualenv('{other}'); ag_dataset('cardiac')"
    printed = run(
        "Rscript", "-e", code, cwd=other.parent, check=False, R_LIBS=libraries, PYTHONPATH=""
    )
    assert f"Cannot load agreeglmm in {other}" in printed


def test_a_python_that_has_gone_is_named(libraries, tmp_path):
    package = Path(libraries.split(os.pathsep)[0], "agreeglmm")
    (shutil.copytree(package, tmp_path / "agreeglmm") / "python-path").write_text("/gone/python\n")
    code = "library(agreeglmm, lib.loc = '.'); ag_dataset('cardiac')"
    assert "(/gone/python). It is gone." in run("Rscript", "-e", code, cwd=tmp_path, check=False)


@pytest.mark.long
def test_the_installer_reports_the_true_cause(libraries, other, monkeypatch, capsys):
    monkeypatch.setattr(sys, "executable", str(other / "bin" / "python"))
    monkeypatch.setenv("PYTHONPATH", "")
    assert installer.main(["install", "--library", str(other.parent / "library")]) == 1
    said = capsys.readouterr().err
    assert "No module named 'rbridge'" in said and "enable-shared" not in said


def test_column_names_stay_data_in_a_formula(libraries, tmp_path):
    (tmp_path / "names.R").write_text(r"""
        library(agreeglmm)
        data <- transform(ag_dataset("cardiac"), a = subject %% 3, b = sqrt(subject))
        plain <- ag_fit(data, "y", "subject", "method", covariates = ~ a * b + a:method)
        odd <- c("a\\", "{open('ran','w')}", "who`s")
        names(data)[match(c("a", "b", "method"), names(data))] <- odd
        symbols <- setNames(lapply(odd, as.name), c("a", "b", "m"))
        terms <- do.call(substitute, list(quote(~ a * b + a:m), symbols))
        fit <- ag_fit(data, "y", "subject", odd[3], covariates = eval(terms))
        cat(isTRUE(all.equal(fit$loglik, plain$loglik)), file.exists("ran"))
    """)
    assert run("Rscript", "names.R", cwd=tmp_path, R_LIBS=libraries).endswith("TRUE FALSE")
