import csv
import os

import pandas as pd
import pytest

import agreeglmm as ag
from agreeglmm.core.files import write_csv, write_text


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize(
    ("fault", "seen"),
    [(OSError(28, "No space left"), ag.DataError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch, step, fault, seen):
    path = tmp_path / "out.html"
    path.write_text("old")

    def fail(*_):
        raise fault

    monkeypatch.setattr(os, step, fail)
    with pytest.raises(seen):
        write_text(path, "new")
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["out.html"]


def test_permissions_and_links_survive(tmp_path):
    path, link = tmp_path / "out", tmp_path / "link"
    path.write_text("old")
    path.chmod(0o640)
    link.symlink_to(path)
    write_text(link, "µg")
    assert link.is_symlink()
    assert path.read_bytes() == "µg".encode()
    assert path.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("name", ["absent/out.csv", "."])
def test_an_impossible_path_is_named(tmp_path, name):
    with pytest.raises(ag.DataError, match="Cannot write"):
        write_text(tmp_path / name, "text")


def test_labels_stay_text_and_numbers_stay_numbers(tmp_path):
    risky = ["=1+1", "+A", "-A", "@A", " =A", "\tA", "007", "1-2", "1E3", "MAR1", "1-Mar", "TRUE"]
    plain = ["B vs A", "2 vs 1", 'a,"b"\r=c', "µ", "Mar", "decay"]
    write_csv(tmp_path / "t.csv", pd.DataFrame({"=name": risky + plain, "x": -0.1, "gap": None}))
    with open(tmp_path / "t.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "x", "gap"]
    assert rows == [[label, "-0.1", ""] for label in ["'" + r for r in risky] + plain]
