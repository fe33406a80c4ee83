"""The stand-alone script repeats the check, and labels reach R only as data."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import agreeglmm as ag
import rbridge
from tests.rbridge.fits import fitted, with_covariates
from tests.support import COLUMNS, need_crosscheck

SAVE = "\nwriteLines(sprintf('%.17g', result$table$r), 'values.txt')\n"


@pytest.fixture(autouse=True)
def _real_r(tmp_path, monkeypatch):
    need_crosscheck()
    monkeypatch.chdir(tmp_path)


def run(script):
    with open("check.R", "w", encoding="ascii") as file:
        file.write(script)
    command = ["Rscript", "--vanilla", "check.R"]
    return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=600)


@pytest.mark.parametrize("name", ["errors with gaps", "bioequivalence scaled"])
def test_the_script_gives_the_same_numbers_without_python(name):
    check = rbridge.crosscheck(fitted(name), margin=1.0)
    done = run(check.script + SAVE)
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith("The cross-check passed.\n")
    table = check.table
    assert np.all(np.abs(np.loadtxt("values.txt") - table["r"]) <= table["tolerance"] / 2)


def test_the_script_fails_when_a_reading_is_changed():
    script = rbridge.crosscheck(fitted("rater variances")).script
    changed, found = re.subn(r"(\n +y = c\(\s+)", r"\g<1>0.5 + ", script)
    assert found == 1
    done = run(changed)
    assert done.returncode == 1
    assert "FAILED" in done.stdout
    assert "The cross-check failed." in done.stderr


def test_names_and_labels_are_never_run(tmp_path):
    touch = "file.create('touched')"
    raters = [f'A"); {touch}; ("', f"B]\n{touch} #\\", "NA_character_"]
    sites = {"east": f"a`+{touch}+`", "north": "b\t\x00%s é 日本 😀", "south": "c" + "é" * 20000}
    names = {"y": f"y`; {touch}; `", "subject": "if", "method": "x ~ 1 | y", "age": "var_subject"}
    plain = with_covariates(ag.simulate(subjects=12, means=[1, 1.2, 0.7], seed=1))
    hostile = plain.assign(
        method=plain["method"].map(dict(zip("ABC", raters, strict=True))),
        site=plain["site"].map(sites),
        subject=[f"patient {i:02}'); {touch}" for i in plain["subject"]],
    ).rename(columns=names | {"age": f"{{{touch}}}"})
    roles = {role: names[column] for role, column in COLUMNS.items()}
    fit = ag.fit(hostile, **roles, covariates=[f"{{{touch}}}", "site"], variances="rater")
    check = rbridge.crosscheck(fit, via="rpy2")
    twin = ag.fit(plain, **COLUMNS, covariates=["age", "site"], variances="rater")

    assert check.passed, check
    np.testing.assert_array_equal(check.table["r"], rbridge.crosscheck(twin).table["r"])
    assert set(fit.params.index) <= set(check.table["quantity"])
    done = run(check.script)
    assert done.returncode == 0, done.stderr
    assert f'var_residual[A"); {touch}; ("]' in done.stdout
    assert "patient" not in check.script
    assert not (tmp_path / "touched").exists()


def test_a_covariate_may_share_its_name_with_a_parameter():
    data = with_covariates(ag.simulate(subjects=12, seed=1)).rename(columns={"age": "loglik"})
    assert rbridge.crosscheck(ag.fit(data, **COLUMNS, covariates="loglik"))


def test_another_thread_uses_another_process():
    fit = fitted("rater variances")
    with ThreadPoolExecutor(1) as pool:
        apart = pool.submit(rbridge.crosscheck, fit).result()
    assert "rpy2" not in apart.versions
    pd.testing.assert_series_equal(apart.table["r"], rbridge.crosscheck(fit).table["r"], rtol=1e-6)


def test_the_users_r_session_is_neither_read_nor_changed():
    fit = fitted("gaussian")
    rbridge.crosscheck(fit)
    from rpy2.rinterface import evalr

    state = "c(ls(all.names = TRUE), search(), .Random.seed)"
    evalr("set.seed(7); chol <- function(...) stop('masked')")
    try:
        before = list(evalr(state))
        assert rbridge.crosscheck(fit)
        assert list(evalr(state)) == before
    finally:
        evalr("rm(chol)")
