"""Against nlme, the paper's tables and real data."""

import json
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import agreeglmm as ag
from tests.support import COLUMNS, ROOT, need_r, row, shared_data
from validation import measurement_error as tables
from validation.coverage import coverage
from validation.coverage.measurement_error import SETTINGS
from validation.make_cholesterol import cholesterol as make_cholesterol

REFERENCE = Path(__file__).parent / "reference"
quiet = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")

# Table 7, column MA: estimates and standard errors, with variances on the log scale.
TABLE_7 = np.array(
    [
        [2.17, 1.02, 184.38, 8.35, 3.25, -9.43, -8.57, 1.02, 0.99],
        [2.20, 0.01, 6.54, 0.14, 0.14, 0.57, 0.59, 0.06, 0.06],
    ]
)


def assert_equals_nlme(fit, recorded):
    expected = json.loads((REFERENCE / f"{recorded}.json").read_text())
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    for name in ("mean", "beta0", "var_subject", "var_interaction"):
        assert fit.params[name] == pytest.approx(expected[name], rel=1e-3)
    if "fitted" in expected:
        np.testing.assert_allclose(fit.residuals().fitted[:40], expected["fitted"], rtol=1e-5)


@pytest.mark.parametrize("approximation", ["linearized", "laplace", "quadrature"])
def test_shift_with_constant_variance_equals_nlme(cardiac, cholesterol, approximation):
    options = {"calibration": "shift", "variance": "constant", "approximation": approximation}
    for name, data in {"cardiac": cardiac, "cholesterol": cholesterol}.items():
        assert_equals_nlme(ag.fit_measurement_error(data, **COLUMNS, **options), f"{name}_constant")


@pytest.mark.parametrize("variance", ["power", "exponential"])
def test_linearized_variance_functions_equal_nlme(cholesterol, variance):
    fit = ag.fit_measurement_error(cholesterol, **COLUMNS, calibration="shift", variance=variance)
    assert_equals_nlme(fit, f"cholesterol_{variance}")


def test_the_recorded_output_is_what_nlme_gives():
    need_r("nlme", "jsonlite")
    data = ROOT / "agreeglmm/data/bundled/cardiac.csv"
    command = ["Rscript", REFERENCE / "nlme.R", data, "IC", "constant"]
    live = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    recorded = json.loads((REFERENCE / "cardiac_constant.json").read_text())
    assert live["loglik"] == pytest.approx(recorded["loglik"], abs=1e-6)


@quiet
@pytest.mark.parametrize("variance", ["constant", "power"])
def test_dclhb_equals_nlme(variance):
    options = {"reference": "Sigma", "calibration": "shift", "variance": variance}
    fit = ag.fit_measurement_error(shared_data("dclhb"), **COLUMNS, **options)
    assert_equals_nlme(fit, f"dclhb_{variance}")


def test_dclhb_is_heteroscedastic_in_its_interaction_too():
    data = shared_data("dclhb")
    with pytest.warns(ag.AgreementWarning, match="scatter .* more at high magnitudes"):
        fit = ag.fit_measurement_error(data, **COLUMNS, reference="Sigma")
    assert fit.converged
    assert fit.test_homoscedasticity().p_value < 1e-100
    assert any("skewed" in note for note in fit.notes)
    slope = row(fit.similarity(at=500), "raw", "slope")
    assert slope.lower < 1 < slope.upper

    # Over all samples, TDI should hold about its share of the differences.
    wide = data.pivot(index=["subject", "replicate"], columns="method", values="y")
    grid = np.linspace(50, 1900, 20)
    curve = fit.agreement(at=grid, measures="tdi", interval="none").table.query("level == 'raw'")
    inside = (wide.HemoCue - wide.Sigma).abs() < np.interp(wide.Sigma, grid, curve.estimate)
    assert inside.mean() == pytest.approx(0.9, abs=0.03)
    assert inside[wide.Sigma > 1000].mean() < 0.8 < 0.97 < inside[wide.Sigma < 150].mean()


@quiet
def test_ties_in_dclhb_are_reported_and_do_not_break_quadrature():
    data = shared_data("dclhb")
    fit = ag.fit_measurement_error(data, **COLUMNS, reference="Sigma", approximation="quadrature")
    rough = ag.fit_measurement_error(data, **COLUMNS, reference="Sigma").parameters().table
    ties = (data.groupby(["subject", "method"]).y.nunique() == 1).sum()
    assert fit.converged
    assert any(f"tied in {ties} cells" in note for note in fit.notes)
    assert np.all((rough.lower < fit.params.to_numpy()) & (fit.params.to_numpy() < rough.upper))


def test_table_7_gives_the_published_tdi(cholesterol_fit):
    structure = cholesterol_fit._model.structure
    axis, test, unit = structure.axis, structure.calibration.test, np.log(structure.unit)
    beta0, beta1, mean, subject, interaction, first, second, *deltas = TABLE_7[0]
    theta = [axis.standardize(mean), subject - unit, np.exp(interaction - unit)]
    theta += [test.standardize(beta0 + beta1 * axis.centre), beta1 * axis.spread / test.spread]
    for level, delta, curve in zip((first, second), deltas, structure.variances, strict=True):
        theta += [level + 2 * delta * np.log(curve.anchor) - unit, delta / curve.unit]
    published = replace(cholesterol_fit, _theta=np.array(theta))
    np.testing.assert_allclose(np.log(published.params.iloc[3:7]), TABLE_7[0, 3:7])

    result = published.agreement(at=[45, 372], interval="none")
    for magnitude, tdi in {45: 11.8, 372: 15.3}.items():
        found = row(result, "recalibrated", "tdi", magnitude=magnitude).estimate
        assert found == pytest.approx(tdi, abs=0.1)
    assert published.recalibrate(200) == pytest.approx((200 - 2.17) / 1.02)


def test_the_stand_in_is_what_its_script_makes(cholesterol):
    pd.testing.assert_frame_equal(cholesterol, make_cholesterol(), check_dtype=False)


def test_the_stand_in_recovers_table_7(cholesterol_fit):
    table = cholesterol_fit.parameters(interval="delta").table
    logged = table.measure.str.startswith("var_")
    estimates = np.where(logged, np.log(table.estimate), table.estimate)
    se = np.where(logged, table.se / table.estimate, table.se)
    assert np.all(np.abs(estimates - TABLE_7[0]) < 2.5 * TABLE_7[1])
    np.testing.assert_allclose(se, TABLE_7[1], rtol=0.25)


@quiet
@pytest.mark.parametrize("approximation", ["linearized", "laplace"])
def test_tables_5_and_6_in_brief(approximation):
    ours, failed = tables.wald_coverage(1, approximation, 60)
    assert failed == 0
    assert ours.min() > 83
    assert ours.mean() == pytest.approx(94.5, abs=3.5)
    size, failed = tables.size_of_test(2, approximation, 200)
    # Laplace's approximation has no maximum when a subject sits on the cusp at zero.
    assert failed <= (4 if approximation == "laplace" else 0)
    assert binomtest(round(2 * size), 200, 0.05).pvalue > 0.005


@quiet
@pytest.mark.parametrize("name", ["set 1", "no interaction"])
def test_default_bounds_cover_in_brief(name):
    (setting,) = (s for s in SETTINGS if s.name == name)
    table = coverage(setting, studies=50)
    assert (table.interval == "pivot_unbiased").all()
    assert table.coverage.min() >= 0.84
    assert table.coverage.mean() > 0.9
