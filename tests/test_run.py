"""run.py says why an environment cannot be made, and mends a broken one. Nothing is fetched."""

import os
import shutil
import subprocess
import sys
import tomllib
import venv

import pytest

import run
from tests.support import ROOT


@pytest.mark.long
def test_an_environment_without_pip_gets_it_and_keeps_its_files(tmp_path):
    venv.create(tmp_path, symlinks=os.name != "nt")  # as uv makes them
    (tmp_path / "mine").write_text("kept")
    python = run.prepare(tmp_path)
    assert run.failure(python, "-m", "pip", "--version")
    run.add_pip(tmp_path)
    assert run.failure(python, "-m", "pip", "--version") is None
    assert (tmp_path / "mine").read_text() == "kept"


def test_an_environment_whose_python_has_gone_is_mended(tmp_path):
    python = run.prepare(tmp_path)
    for link in python.parent.glob("python*"):
        link.unlink()
        link.symlink_to(tmp_path / "gone")
    assert run.failure(python, "-c", "pass")
    assert run.failure(run.prepare(tmp_path), "-c", "pass") is None


def test_it_says_why_there_is_no_pip(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "failure", lambda *command: f"No module named {command[2]}")
    with pytest.raises(run.SetupError, match=r"(?s)No module named ensurepip.*python3-venv"):
        run.add_pip(tmp_path)


def test_it_says_why_there_is_no_environment_and_overwrites_nothing(tmp_path):
    shutil.copy(ROOT / "run.py", tmp_path)
    (tmp_path / ".venv").write_text("a file")
    done = subprocess.run(
        [sys.executable, tmp_path / "run.py", "demo"], capture_output=True, text=True
    )
    assert done.returncode == 1 and done.stderr.startswith("Cannot make the environment")
    assert (tmp_path / ".venv").read_text() == "a file"


def test_it_installs_again_after_a_failure_or_when_a_package_has_gone(tmp_path, monkeypatch):
    package, statuses = tmp_path / "lib/python3/site-packages/a-1.dist-info", [1, 0, 0]

    def pip(*_, **__):
        package.mkdir(parents=True, exist_ok=True)
        return subprocess.CompletedProcess([], statuses.pop(0))

    monkeypatch.setattr(run, "add_pip", lambda home: None)
    monkeypatch.setattr(subprocess, "run", pip)
    with pytest.raises(run.SetupError, match="pip could not install"):
        run.install(tmp_path, "a")
    for _ in range(2):
        run.install(tmp_path, "a")
    assert statuses == [0]
    package.rmdir()
    run.install(tmp_path, "a")
    assert statuses == []


def test_the_old_run_holds_every_dependency_at_its_lower_bound():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {line.replace(">=", "==") for line in declared} < set(run.lowest())
