"""What the designs are for: simulated studies with a known truth, and the ways to reach them."""

import json
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agreeglmm as ag
from agreeglmm.cli import main
from tests.structured.designs import study
from tests.structured.test_published import CASES
from tests.support import COLUMNS, row
from validation.coverage import coverage, designs
from validation.coverage.designs import POPULATIONS, Population

quiet = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")


@quiet
@pytest.mark.parametrize("name", [n for n in POPULATIONS if "days" not in n and "random" not in n])
def test_a_large_study_finds_the_truth(name):
    population = POPULATIONS[name]
    at = {"visit": population.times} if population.times else None
    table = (
        population.fit(3000, 1).agreement(measures=["ccc", "tdi"], at=at, interval="delta").table
    )
    table = table[table.level == "total"]
    assert np.abs((table.estimate - list(population.truth().values())) / table.se).max() < 3.5


@pytest.mark.parametrize("name", ["linked, no bias", "six days, raters apart"])
def test_both_ends_cover(name):
    setting = next(s for s in designs.SETTINGS if (s.name, s.subjects) == (name, 12))
    found = coverage(setting, studies=100)
    assert found[["coverage", "other_end"]].min(axis=None) >= 0.89 and not found.refused.any()


def test_the_adjustment_leaves_an_exact_pivot_alone_and_centres_another():
    fit = POPULATIONS["linked, no bias"].fit(20, 3)
    plain, adjusted = (fit.agreement(interval=name) for name in ("pivot", "auto"))
    df = 19 * 2 + 2  # the residual's: each subject's two contrasts between visits
    intra, total = (row(adjusted, level, "msd") for level in ("intra", "total"))
    exact = intra.estimate * df / stats.chi2.ppf([0.975, 0.025], df)
    assert adjusted.interval == "pivot_unbiased"
    assert [intra.lower, intra.upper] == pytest.approx(exact, rel=0.005)
    before = row(plain, "total", "msd")
    assert total.lower < 0.97 * before.lower and total.upper < before.upper


@quiet
@pytest.mark.long
def test_random_days_keep_the_disagreement_that_a_covariate_removes():
    population, accepted = POPULATIONS["six days, raters apart"], []
    assert population.truth()["total", "tdi"] == pytest.approx(1.98, abs=0.01)
    for seed in range(30):
        fit = partial(ag.fit, population.table(40, seed), **COLUMNS)
        asked = {"measures": "tdi", "allowances": {"tdi": 1.8}, "guard": False}
        fits = fit(random="day"), fit(covariates="C(day)")
        accepted.append([row(f.agreement(**asked), "total", "tdi").accepted for f in fits])
    assert np.sum(accepted, axis=0)[0] <= 2 and np.sum(accepted, axis=0)[1] >= 24


@quiet
def test_unstructured_raters_show_a_wider_scale_and_an_odd_one_out():
    settings = {"occasion": 0, "visits": 1, "replicates": 3, "subject": 4, "residual": 0.09}
    population = Population({}, (0, 0, 0), interaction=0, gains=(1, 1, 1.3), **settings)
    fit = ag.fit(population.table(2000, 1), **COLUMNS, variances="unstructured")
    result, slopes = fit.agreement(by="pair"), fit.similarity()
    assert row(result, "total", "accuracy", raters="1 vs 0").lower > 0.999
    assert row(result, "total", "accuracy", raters="2 vs 0").estimate == pytest.approx(
        0.967, abs=0.002
    )
    assert row(result, "total", "tdi", raters="1 vs 0").estimate == pytest.approx(0.698, abs=0.02)
    wider = row(slopes, "total", "slope", raters="2 vs 0")
    assert wider.lower < 1.3 < wider.upper < 1.32


def test_the_right_model_is_seldom_warned_about():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for population in POPULATIONS.values():
            for seed in range(3):
                population.fit(20, seed).agreement(interval="none")
    assert len(caught) <= 1


def test_errors_that_grow_with_the_level_are_warned_about():
    data = POPULATIONS["linked"].table(60, 1)
    fit = ag.fit(data.assign(y=np.exp(data.y / 15)), **COLUMNS, occasion="visit")
    with pytest.warns(ag.AgreementWarning, match="scatter more at higher levels"):
        fit.agreement(interval="none")


@quiet
def test_resampling_and_the_delta_method_agree_in_a_large_study():
    fit = POPULATIONS["lines"].fit(150, 1)
    results = [fit.agreement(interval=name, n_boot=400, seed=1) for name in ("delta", "bootstrap")]
    delta, resampled = (result.table.query("measure == 'tdi'").se for result in results)
    np.testing.assert_allclose(resampled, delta, rtol=0.15)
    assert results[1].n_failed == 0


@quiet
@pytest.mark.long
def test_power_is_that_of_studies_simulated_apart():
    population, asked = POPULATIONS["linked"], {"allowances": {"tdi": 13.3}}
    pilot = population.fit(2000, 1)
    planned = ag.power(pilot, subjects=20, level="total", n_sim=120, seed=1, **asked).table.power[0]
    results = (population.fit(20, seed).agreement(measures="tdi", **asked) for seed in range(120))
    direct = np.mean([row(result, "total", "tdi").accepted for result in results])
    assert 0.3 < direct < 0.85 and planned == pytest.approx(direct, abs=0.17)


@quiet
def test_random_raters_in_plots_the_report_and_power(tmp_path):
    data, keywords = study("teams", 2, 20)
    fit = ag.fit(data, **COLUMNS, **keywords)
    fit.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "ICC(2,1), ICC(A,1)" in page and "left out" not in page and "How the raters" not in page
    assert "another minus one rater" in fit.plot("bland_altman").axes[0].get_ylabel()
    assert any(ax.has_data() for ax in fit.icc().plot().axes)
    plt.close("all")
    agreement, icc = row(fit.agreement(), "total", "ccc"), row(fit.icc(), "single", "icc_agreement")
    assert agreement.estimate == pytest.approx(icc.estimate)
    assert agreement.lower == pytest.approx(icc.lower, abs=0.01)
    assert ag.power(fit, allowances={"ccc": 1}, subjects=50, n_sim=3, seed=1).table.power[0] == 0


def test_a_textbook_icc_bound_that_is_too_high_is_noted():
    population = Population(**designs.RATERS, rater=1)
    true, found = population.truth()["total", "ccc"], []
    for seed in range(40):
        result = population.fit(60, seed).icc(sides=1)
        missed = row(result, "single", "icc_agreement").lower > true
        found.append((missed, missed and "too narrow" not in " ".join(result.notes)))
    missed, silently = np.sum(found, axis=0)
    assert missed >= 4 and silently <= 2


def test_the_curve_is_drawn_with_its_band():
    fit = ag.fit(ag.datasets.load("visits_simulated"), **COLUMNS, time="month")
    (ax,) = fit.plot("curves", measures="ccc").axes
    times, values = ax.lines[0].get_data()
    plt.close("all")
    expected = fit.agreement(at={"month": times}, measures="ccc").table
    assert ax.get_xlabel() == "month" and len(ax.collections) == 1 and len(times) > 20
    np.testing.assert_allclose(values, expected.estimate)


@quiet
def test_the_command_line(tmp_path, capsys):
    def run(*words):
        assert main(["fit", *map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    wide = run(CASES / "linked_pairs.csv", "--wide", "--subject=id", "--occasion=replicate")
    assert "retest" in {entry["level"] for entry in wide["table"]}

    data, _ = study("linked", 2, 12)
    data.to_csv(path := tmp_path / "study.csv", index=False)
    given = [path, *(f"--{role}={name}" for role, name in COLUMNS.items())]
    printed = run(*given, "--time=month", "--at", "month=2,4", "--random", "day", "site:method")
    fit = ag.fit(data, **COLUMNS, time="month", random=["day", "site:method"])
    expected = fit.agreement(at={"month": [2, 4]}).table[["time", "estimate", "lower"]]
    np.testing.assert_allclose(pd.DataFrame(printed["table"])[expected.columns], expected, 1e-6)

    printed = run(*given, "--variances=unstructured", "--icc", "--test-raters")
    fit = ag.fit(data, **COLUMNS, variances="unstructured")
    for name, result in {"icc": fit.icc(), "test_raters": fit.test_raters()}.items():
        pd.testing.assert_frame_equal(pd.DataFrame(printed[name]["table"]), result.table, rtol=1e-4)
