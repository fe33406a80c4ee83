"""The package works outside the checkout, from a wheel and from a git URL. Nothing is fetched."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT, unavailable

PACKAGES = ["agreeglmm", "rbridge"]
OFFLINE = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]

USE = """
import pathlib, sys
import agreeglmm as ag, rbridge.script

for module in (ag, rbridge):
    assert pathlib.Path(module.__file__).is_relative_to(sys.argv[1]), module.__file__
fit = ag.fit(ag.datasets.load("cardiac"), response="y", subject="subject", rater="method")
fit.report("report.html", fit.agreement(interval="delta"))
print(f"{fit.loglik:.4f}", "lme4::lmer" in rbridge.script.definitions(["gaussian"]))
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def pip(*arguments):
    run(sys.executable, "-m", "pip", *arguments, *OFFLINE)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of what a build reads, so that uncommitted work is tested too."""
    folder = tmp_path_factory.mktemp("source")
    for name in PACKAGES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip("wheel", "--wheel-dir", folder, source)
    (path,) = folder.iterdir()
    return path


def install(requirement, folder):
    """Install into a folder of its own, and return how to run from there."""
    pip("install", "--no-compile", "--target", folder / "site", requirement)
    return {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder / "site")}}


def test_the_wheel_is_pure_python_and_holds_every_file(wheel, source):
    assert wheel.name.endswith("-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    paths = [path for name in PACKAGES for path in (source / name).rglob("*") if path.is_file()]
    assert held == {path.relative_to(source).as_posix() for path in paths}
    assert held >= {
        "agreeglmm/py.typed",
        "agreeglmm/data/bundled/cardiac.csv",
        "agreeglmm/report/templates/page.html",
        "rbridge/r/gaussian.R",
        "rbridge/r-package/DESCRIPTION",
        "rbridge/r-package/NAMESPACE",
    }


@pytest.mark.long
def test_it_runs_from_a_wheel(wheel, tmp_path):
    there = install(wheel, tmp_path)
    assert run(sys.executable, "-c", USE, tmp_path, **there).split() == ["-89.8420", "True"]
    assert "<svg" in (page := (tmp_path / "report.html").read_text("utf-8")) or "<img" in page


@pytest.mark.long
def test_the_command_runs_from_a_git_url(source, tmp_path):
    if not shutil.which("git"):
        unavailable("git is not installed")
    clone = shutil.copytree(source, tmp_path / "clone")
    settings = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    plain = {key: value for key, value in os.environ.items() if not key.startswith("GIT_")}
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run("git", *settings, *command, cwd=clone, env=plain)
    there = install(f"git+{clone.as_uri()}", tmp_path)
    shutil.rmtree(clone, ignore_errors=True)

    where = run(sys.executable, "-c", "import agreeglmm; print(agreeglmm.__file__)", **there)
    assert where.startswith(str(tmp_path / "site"))
    command = shutil.which("agreeglmm", path=tmp_path / "site" / "bin")
    assert "0.6116" in run(command, "demo", **there)
