"""Agreement with lme4 and nlme, from outputs recorded in reference/ (R 4.2.2, lme4 1.1-31)."""

import json
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agreeglmm as ag
from tests.support import COLUMNS, need_r, shared_data

FOLDER = Path(__file__).parent / "reference"
# R's optimisers stop a little short. Within this of our maximum counts as the same optimum.
SAME_OPTIMUM = {"common": 1e-8, "rater": 1e-7}


def parse(text):
    return [json.loads(line) for line in text.splitlines()]


DESIGNS, SHARED = (parse((FOLDER / f"{name}.jsonl").read_text()) for name in ("designs", "shared"))


@cache
def designs():
    return dict(iter(pd.read_csv(FOLDER / "designs.csv").groupby("design")))


def check(data, record):
    """Assert that we do no worse than R, and return whether the optimum was the same."""
    options = {key: record[key] for key in ("covariates", "reml", "variances")}
    fit = ag.fit(data, **COLUMNS, **options)
    assert fit.converged, record["name"]
    assert fit.loglik >= record["loglik"] - 1e-6, record["name"]
    if fit.loglik > record["loglik"] + SAME_OPTIMUM[record["variances"]]:
        return False
    table = fit.agreement(margin=1, interval="none").table
    expected = [value for level in record["measures"].values() for value in level.values()]
    assert list(table.level.unique()) == list(record["measures"])
    for ours, theirs in [(table.estimate, expected), (fit.params, record["beta"])]:
        scaled = (ours[: len(theirs)] - theirs) / np.maximum(np.abs(theirs), 1)
        np.testing.assert_array_less(np.abs(scaled), 1e-4, err_msg=str(record["name"]))
    return True


@pytest.mark.parametrize(("variances", "least"), [("common", 100), ("rater", 20)])
def test_random_designs(variances, least):
    records = [record for record in DESIGNS if record["variances"] == variances]
    assert sum(check(designs()[record["name"]], record) for record in records) >= least


@pytest.mark.parametrize("name", dict.fromkeys(record["name"] for record in SHARED))
def test_real_data(name):
    data = shared_data(name)
    same = {(r["variances"], r["reml"]): check(data, r) for r in SHARED if r["name"] == name}
    assert same["common", True]
    assert same["common", False]


@pytest.mark.long
def test_recorded_outputs_are_what_r_gives(tmp_path):
    need_r("lme4", "nlme", "jsonlite")
    records = DESIGNS[::8]
    pd.concat(designs()[r["name"]] for r in records).to_csv(tmp_path / "some.csv", index=False)
    command = ["Rscript", FOLDER / "fits.R", "designs", tmp_path / "some.csv"]
    fresh = parse(subprocess.run(command, check=True, capture_output=True, text=True).stdout)
    assert [r["loglik"] for r in fresh] == pytest.approx([r["loglik"] for r in records], abs=1e-4)
