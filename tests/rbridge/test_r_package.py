"""The R package and plain reticulate, in real R with the Python that runs these tests."""

import os
import re
import subprocess
import sys
import venv
from pathlib import Path

import pytest

import agreeglmm as ag
from rbridge.__main__ import SOURCE, main
from tests.support import ROOT, need_r
from tests.support.downloads import need_downloads
from vignettes.build import differences

SCRIPTS = Path(__file__).with_name("from_r")


def run(*command, cwd, check=True, **variables):
    """Run a program without any choice of Python that the developer may have made."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("RETICULATE_")}
    done = subprocess.run(
        command,
        cwd=cwd,
        env=inherited | {name: str(value) for name, value in variables.items()},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,  # a hang fails instead of stalling the suite
    )
    assert (done.returncode == 0) == check, done.stdout
    return done.stdout


def run_tests(script, cwd, **variables):
    printed = run("Rscript", SCRIPTS / "harness.R", SCRIPTS / script, cwd=cwd, **variables)
    expected = len(re.findall(r"^test\(", (SCRIPTS / script).read_text(encoding="utf-8"), re.M))
    assert len(re.findall("^ok: ", printed, re.M)) == expected > 0, printed


@pytest.fixture(scope="session")
def libraries(tmp_path_factory):
    """R_LIBS with the package, installed by the documented command."""
    need_r("reticulate", "nlme", "lme4")
    folder = tmp_path_factory.mktemp("r") / "a library"
    printed = run(sys.executable, "-m", "rbridge", "install", "--library", folder, cwd=ROOT)
    assert str(folder) in printed and sys.executable in printed
    return os.pathsep.join(filter(None, [str(folder), os.environ.get("R_LIBS")]))


@pytest.mark.long
def test_r_cmd_check_finds_nothing(tmp_path):
    need_r("reticulate")
    # The check looks up CRAN for circular dependencies, unless it has another repository.
    index = tmp_path / "repository" / "src" / "contrib" / "PACKAGES"
    index.parent.mkdir(parents=True)
    index.touch()
    profile = tmp_path / "profile.R"
    profile.write_text(f"options(repos = c(CRAN = '{index.parents[2].as_uri()}'))\n")
    run("R", "CMD", "build", SOURCE, cwd=tmp_path)
    printed = run(
        *("R", "CMD", "check", "--no-manual", f"agreeglmm_{ag.__version__}.tar.gz"),
        cwd=tmp_path,
        RETICULATE_PYTHON=sys.executable,
        R_PROFILE_USER=profile,
    )
    assert "Status: OK" in printed and "checking examples ... OK" in printed, printed
    assert "https://" not in printed


@pytest.mark.parametrize("script", ["models.R", "habits.R", "designs.R", "files.R"])
def test_the_package(script, libraries, tmp_path):
    run_tests(script, tmp_path, R_LIBS=libraries, EXPECTED_PREFIX=sys.prefix)


def test_plain_reticulate(tmp_path):
    need_r("reticulate")
    run_tests("plain.R", tmp_path, RETICULATE_PYTHON=sys.executable)


@pytest.mark.parametrize("way", ["variable", "use_python"])
def test_the_users_own_python_comes_first(way, libraries, tmp_path):
    venv.create(tmp_path / "bare", symlinks=True)
    other = tmp_path / "bare" / "bin" / "python"
    first = f"reticulate::use_python('{other}');" if way == "use_python" else ""
    chosen = {"RETICULATE_PYTHON": other} if way == "variable" else {}
    code = f"{first} agreeglmm::ag_dataset('cardiac')"
    printed = run(
        "Rscript", "-e", code, cwd=tmp_path, check=False, R_LIBS=libraries, PYTHONPATH="", **chosen
    )
    assert f"Cannot load agreeglmm in {other}" in printed
    assert f'Sys.setenv(RETICULATE_PYTHON = "{sys.executable}")' in printed


def test_installing_without_r_says_what_to_install(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    assert main(["install"]) == 1
    assert "apt install r-base" in capsys.readouterr().err


def test_installing_without_reticulate_says_what_to_install(monkeypatch, tmp_path, capsys):
    need_r()
    # A reticulate that cannot be loaded hides the real one, wherever that is.
    broken = tmp_path / "libraries" / "reticulate"
    broken.mkdir(parents=True)
    (broken / "DESCRIPTION").write_text("Package: reticulate\nVersion: 1.28\n")
    monkeypatch.setenv("R_LIBS", str(broken.parent))
    assert main(["install", "--library", str(tmp_path / "new")]) == 1
    assert 'install.packages("reticulate")' in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def rebuild(page, folder, check=True, **variables):
    return run("Rscript", SCRIPTS / "page.R", page, folder, cwd=folder, check=check, **variables)


@pytest.mark.long
def test_the_manuals_examples_run(libraries, tmp_path):
    page = ROOT / "docs" / "r.md"
    assert "```r\n" in page.read_text(encoding="utf-8")
    rebuild(page, tmp_path, R_LIBS=libraries)


@pytest.mark.long
def test_the_vignette_is_up_to_date(libraries, tmp_path, monkeypatch):
    need_downloads("load('fda_patch')", monkeypatch)
    page = ROOT / "vignettes" / "07-from-r.md"
    rebuild(page, tmp_path, R_LIBS=libraries)
    committed, built = (p.read_text(encoding="utf-8") for p in (page, tmp_path / page.name))
    assert list(differences(committed, built)) == [], "rebuild it with from_r/page.R"
    assert (tmp_path / "figures" / "07-limits.png").stat().st_size > 10_000

    prose = re.sub(r"```.*?```|<!--.*?-->|\]\([^)]*\)|table \d\.\d", "", committed, flags=re.S)
    numbers = set(re.findall(r"\d+\.\d+%?|\d+%", prose)) - {"80%", "90%"}
    assert numbers == set(re.findall(r"^(\d+\.\d+%?|\d+%) = ", committed, re.M))


def test_a_stale_page_is_noticed(tmp_path):
    need_r()
    page, folder = tmp_path / "page.md", tmp_path / "built"
    folder.mkdir()
    text = "```r\nx <- 0.25\nx\n```\n\n```text\n[1] 0.35\n```\n\n<!-- quoted\n25% = x\n-->\n"
    page.write_text(text)
    rebuild(page, folder)
    assert (folder / "page.md").read_text() == text.replace("0.35", "0.25")
    page.write_text(text.replace("25% =", "26% ="))
    assert "The page says 26% = x" in rebuild(page, folder, check=False)
