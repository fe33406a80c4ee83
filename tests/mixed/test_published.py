"""Real studies against glmmTMB, clmm, ModelKappa, and integrals that were done apart from us.

Each value is held to one unit of its last printed digit, unless a comment gives a reason.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agreeglmm as ag
from tests.mixed.comparisons import QUARTER
from tests.support import COLUMNS, row, shared_data

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")

READERS = {"link": "probit", "raters": "random"}


def assert_printed(fit, **values):
    found = {"loglik": fit.loglik, **fit.params}
    if "total_ccc" in values or "total_model_kappa" in values:
        table = fit.agreement(interval="none").table
        found |= dict(zip(table.level + "_" + table.measure, table.estimate, strict=True))
    for name, text in values.items():
        digit = 10.0 ** -len(text.partition(".")[2])
        assert found[name] == pytest.approx(float(text), abs=digit), name


def assert_near(fit, loglik, **variances):
    """For a sampled likelihood, which the manual holds to a quarter of a standard error.

    The SE of a variance from n units is at least sqrt(2 / n) of it. This allows a fifth as much.
    """
    assert fit.loglik == pytest.approx(loglik, abs=QUARTER)
    for name, (value, units) in variances.items():
        assert fit.params[name] == pytest.approx(value, rel=0.05 * np.sqrt(2 / units)), name


def holmquist(binary=False):
    data = shared_data("designs/holmquist")
    return data.assign(y=1 * (data.y >= 3)) if binary else data


def test_holmquist_grades_equal_clmm_and_modelkappa():
    fit = ag.fit(holmquist(), **COLUMNS, family="ordinal", **READERS, quadrature=1)
    assert_printed(fit, loglik="-758.0054", var_subject="4.130", var_rater="0.627")
    assert_printed(fit, total_model_kappa="0.2661", total_model_association="0.5093")


def test_holmquist_grades_by_default_equal_quadrature_over_the_subjects():
    fit = ag.fit(holmquist(), **COLUMNS, family="ordinal", **READERS)
    assert_near(fit, -757.281, var_subject=(4.206, 118), var_rater=(0.628, 7))


def test_holmquist_binary_equals_glmmtmb():
    fit = ag.fit(holmquist(True), **COLUMNS, family="binomial", **READERS, quadrature=1)
    assert_printed(fit, loglik="-324.8080", var_subject="6.691", var_rater="1.679")


def test_holmquist_binary_by_default_avoids_the_six_units_that_laplace_loses():
    fit = ag.fit(holmquist(True), **COLUMNS, family="binomial", **READERS)
    assert_near(fit, -318.576, var_subject=(8.482, 118), var_rater=(1.875, 7))


def test_mitoses_with_random_raters_equal_glmer_and_glmmtmb():
    data = shared_data("readers/mitoses_counts").query("modality == 'microscope'")
    fit = ag.fit(data, **COLUMNS, family="poisson", raters="random", quadrature=1)
    assert_printed(fit, loglik="-265.547", var_subject="1.138", var_rater="0.0153")
    assert_printed(fit, total_ccc="0.758")


def test_fledglings_with_a_crossed_year_equal_glmer_and_glmmtmb():
    fit = ag.fit(shared_data("designs/epp"), **COLUMNS, family="poisson", random="year")
    assert_printed(fit, loglik="-450.958", var_subject="0.410", var_year="0.0548")


def test_grades_of_blood_pressure_on_occasions_equal_clmm():
    data = shared_data("sbp").query("method != 'R'")
    data = data.assign(y=1 + np.digitize(data.y, [120, 140, 160]))
    keywords = {"family": "ordinal", "link": "probit", "occasion": "replicate", "quadrature": 1}
    fit = ag.fit(data, **COLUMNS, **keywords)
    assert_printed(fit, loglik="-388.9149", var_subject="69.9", var_interaction="13.4")
    assert_printed(fit, var_occasion="3.38")


def test_oximetry_as_beta_equals_glmmtmb():
    data = shared_data("designs/ox")
    fit = ag.fit(data.assign(y=data.y / 100), **COLUMNS, family="beta", occasion="replicate")
    assert_printed(fit, loglik="499.7413", var_subject="0.2913", var_interaction="0.0239")
    assert_printed(fit, var_occasion="0.0418")
    assert 1 / fit.params["dispersion"] == pytest.approx(187.3, abs=0.1)


def test_oximetry_censored_below_60():
    data = shared_data("designs/ox")
    data = data.assign(y=data.y.clip(60), flag=np.where(data.y < 60, "left", "no"))
    fit = ag.fit(data, **COLUMNS, censored="flag", occasion="replicate")
    children = {"var_subject": (76.97, 61), "var_interaction": (8.551, 122)}
    assert_near(fit, -997.2509, **children, var_occasion=(12.33, 177), var_residual=(5.255, 354))


def test_simulated_profiles_with_readings_below_the_limit_have_the_tdi_of_their_clean_twin():
    data = pd.read_csv(Path(__file__).parent / "cases" / "profiles_blq.csv")
    columns = {"response": "conc", "subject": "id", "rater": "matrix", "reference": "plasma"}
    fit = ag.fit(data, **columns, transform="log", occasion="time", lloq=5)
    tdi = row(fit.agreement(), "total", "tdi_percent")
    assert tdi.estimate == pytest.approx(18, abs=0.5)
    assert tdi.lower < 18.1 < tdi.upper
