"""Published and recomputed values for real studies, and the made-up studies in cases/."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agreeglmm as ag
from agreeglmm.models.mixed.effects import choice as effects
from tests.support import COLUMNS, row, shared_data
from validation import make_visits

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
CASES = Path(__file__).with_name("cases")


def fitted(name, **keywords):
    return ag.fit(shared_data(f"designs/{name}"), **COLUMNS, **keywords)


def ccc(fit, level="total", **keywords):
    table = fit.agreement(measures="ccc", interval="none", **keywords).table
    return table.estimate[table.level == level].tolist()


def limits(fit):
    table = fit.limits(interval="none").table
    return table.estimate[(table.level == "total") & (table.measure != "bias")].tolist()


def test_linked_oximetry():
    fit = fitted("ox", occasion="replicate", variances="residual")
    assert fit.loglik == pytest.approx(-1144.1283, abs=1e-4)
    assert fit.params[2:].tolist() == pytest.approx(
        [116.251, 8.774, 11.581, 5.134, 15.621], abs=1e-3
    )
    assert ccc(fit) + ccc(fit, "inter", replicates=3) == pytest.approx([0.85202, 0.88711], abs=1e-5)


def test_carstensens_limits():
    """His subjects are fixed effects, and his limits are two SDs from the bias."""
    for keywords, published in [({"occasion": "replicate"}, [-9.62, 14.56]), ({}, [-11.88, 16.83])]:
        low, high = limits(fitted("ox", variances="residual", reference="pulse", **keywords))
        wider = (high - low) * (2 / 1.959964 - 1) / 2
        assert [low - wider, high + wider] == pytest.approx(published, abs=0.35)


def test_roys_blood_pressures():
    data = shared_data("sbp").query("method != 'R'")
    fit = ag.fit(data, **COLUMNS, occasion="replicate", variances="unstructured", reml=False)
    assert fit.loglik == pytest.approx(-2030.736, abs=1e-3)
    published = [15.62, 923.98, 785.23, 971.29, 37.41, 16.06, 83.14]
    assert fit.params[1:].tolist() == pytest.approx(published, abs=0.02)
    assert ccc(fit) + ccc(fit, "inter") == pytest.approx([0.70918, 0.72550], abs=1e-5)
    assert row(fit.similarity(), "total", "slope").estimate == pytest.approx(
        np.sqrt(971.29 / 923.98), abs=1e-4
    )


def test_body_fat_at_visits():
    keywords = {"occasion": "time", "covariates": "C(time) * method"}
    fit, serial = fitted("bfat", **keywords), fitted("bfat", **keywords, serial="ar1")
    assert [fit.loglik, serial.loglik] == pytest.approx([-1004.8561, -1004.7156], abs=1e-4)
    assert fit.params[-4:].tolist() == pytest.approx([8.5920, 2.1082, 0.9204, 0.7698], abs=1e-4)
    assert serial.params["serial_correlation"] == pytest.approx(-0.0833, abs=1e-4)
    found = ccc(fit) + ccc(fit, bias_correction=True) + ccc(serial, bias_correction=True)
    assert found == pytest.approx([0.54100, 0.54208, 0.54275], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "without", "loglik", "published"),
    [
        ("bfat", ("interaction", "occasion"), -1083.0339, [0.6654, 0.5589, 0.4588]),
        ("bfat", ("occasion",), -1025.8083, [0.6383, 0.5234, 0.4359]),
        ("hue", ("interaction", "occasion"), -956.0625, [0.4186, 0.8638, 0.9574]),
    ],
)
def test_curves_with_the_effects_that_lcc_has(name, without, loglik, published, monkeypatch):
    """No keyword leaves these effects out, since that misleads."""
    whole = effects._within
    monkeypatch.setattr(
        effects, "_within", lambda *given: [e for e in whole(*given) if e.name not in without]
    )
    degree, times = {"bfat": (1, [6, 12, 18]), "hue": (2, [0, 7, 14])}[name]
    fit = fitted(name, time="time", degree=degree)
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    assert ccc(fit, at={"time": times}) == pytest.approx(published, abs=1e-4)


def test_hue_with_every_effect():
    fit = fitted("hue", time="time", degree=2)
    assert fit.loglik == pytest.approx(-858.1706, abs=1e-4)
    assert fit.params["var_occasion"] == 0 and "'var_occasion' is exactly zero" in fit.notes[0]


@pytest.mark.parametrize("raters", ["fixed", "random"])
def test_shrout_and_fleiss(raters):
    result = fitted("shrout_fleiss", raters=raters).icc()
    assert result.table.estimate[:3].tolist() == pytest.approx([0.1657, 0.2898, 0.7148], abs=1e-4)
    agreement = row(result, "single", "icc_agreement")
    assert [agreement.lower, agreement.upper] == pytest.approx([0.02, 0.76], abs=0.005)
    assert all(name in str(result) for name in ("ICC(2,1), ICC(A,1)", "ICC(3,k), ICC(C,k)"))


def test_breast_reconstructions():
    fit = fitted("breast", raters="random")
    assert fit.loglik == pytest.approx(-604.6476, abs=1e-4)
    variances = fit.params[["var_subject", "var_rater", "var_residual"]].tolist()
    assert variances == pytest.approx([2.00698, 0.11677, 0.94245], abs=2e-5)
    published = [0.66201, 0.65455, 0.67914, 1.02919, 1.02919 * 1.959964 * 2**0.5]
    assert fit.icc().table.estimate[:5].tolist() == pytest.approx(published, abs=2e-5)


def test_linked_pairs_from_a_wide_table():
    data = ag.from_wide(pd.read_csv(CASES / "linked_pairs.csv"), subject="id")
    fit = ag.fit(data, **COLUMNS, occasion="replicate")
    assert limits(fit) == pytest.approx([-1.83, 3.73], abs=0.03)


def test_teams_of_raters():
    fit = ag.fit(pd.read_csv(CASES / "rater_teams.csv"), **COLUMNS, raters="random")
    assert ccc(fit) == pytest.approx([0.984], abs=5e-4)


def test_the_bundled_visits_are_what_their_script_makes():
    pd.testing.assert_frame_equal(ag.datasets.load("visits_simulated"), make_visits.make())
