"""Values computed independently for the cardiac and FDA patch data."""

import numpy as np
import pytest
from scipy.special import ndtr

import agreeglmm as ag
from tests.support import COLUMNS, row, shared_data

# MSD, CCC, precision, accuracy, TDI and CP exact, then approximate, then the CCC's delta interval.
CARDIAC = {
    "intra": "0.2452 0.9321 0.9321 1.0000 0.8145 0.9566 0.8145 0.9566 0.8589 0.9680",
    "inter": "1.4003 0.6419 0.7346 0.8738 1.938 0.5857 1.946 0.6019 0.2402 0.8559",
    "total": "1.5941 0.6116 0.6952 0.8798 2.072 0.5593 2.077 0.5717 0.2284 0.8307",
}


def to_digits(value, printed):
    return f"{value:.{len(printed.partition('.')[2])}f}"


def test_cardiac_parameters(cardiac_fit):
    expected = {
        "var_subject": 1.254996,
        "var_interaction": 0.427726,
        "var_residual": 0.122592,
        "rater[RV]": 0.702472,
    }
    assert cardiac_fit.params[list(expected)].to_dict() == pytest.approx(expected, abs=5e-7)
    assert cardiac_fit.loglik == pytest.approx(-89.841959, abs=5e-7)
    assert cardiac_fit.converged
    assert cardiac_fit.notes == ()


@pytest.mark.parametrize("level", CARDIAC)
def test_cardiac_measures(cardiac_fit, level):
    # The reference limits use z = 1.96. With 1.959964 the total CCC's lower limit is 0.228454.
    exact = cardiac_fit.agreement(margin=1, interval="delta", confidence=2 * ndtr(1.96) - 1)
    approximate = cardiac_fit.agreement(margin=1, interval="none", tdi="approximate")
    found = [
        *exact.table.query("level == @level").estimate,
        *(row(approximate, level, measure).estimate for measure in ("tdi", "cp")),
        *row(exact, level, "ccc")[["lower", "upper"]],
    ]
    printed = CARDIAC[level].split()
    assert [to_digits(*pair) for pair in zip(found, printed, strict=True)] == printed


def test_inter_level_uses_the_harmonic_mean_of_replicates(cardiac_fit):
    default = cardiac_fit.agreement(interval="none").table.estimate
    stated = cardiac_fit.agreement(interval="none", replicates=4.768212).table.estimate
    np.testing.assert_allclose(default, stated, rtol=1e-7)


def test_log_cmax():
    data = shared_data("fda_patch_cmax").assign(y=lambda d: np.log(d.y))
    fit = ag.fit(data, **COLUMNS, covariates="sequence")
    variances = fit.params[["var_subject", "var_interaction", "var_residual"]]
    np.testing.assert_allclose(variances, [0.443007, 0.027307, 0.147059], atol=5e-7)
    result = fit.agreement(interval="none")
    assert row(result, "intra", "ccc").estimate == pytest.approx(0.7618, abs=5e-5)
    assert row(result, "total", "ccc").estimate == pytest.approx(0.7108, abs=5e-5)
