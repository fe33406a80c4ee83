"""Default bounds of the general engines, against other ways to the same bounds."""

import numpy as np
import pytest

import agreeglmm as ag
from tests.mixed.designs import fitted, study
from tests.support import COLUMNS
from validation.coverage import coverage
from validation.coverage.parts import KINDS, SETTINGS

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")


def ends(fit, measures, **options):
    table = fit.agreement(measures=measures, **options).table.query("level == 'total'")
    return table[["estimate", "lower", "upper"]].to_numpy()


@pytest.mark.parametrize(("design", "seed"), [("occasion", 0), ("raters", 2), ("cluster", 1)])
def test_censoring_that_hides_nothing_gives_the_normal_bounds(design, seed):
    """One reading lies below a limit far above it, which is as if it were missing.

    The last two studies have a variance at zero. Bounds may differ a little, since the normal ones
    come from the expected information, and these from the observed.
    """
    data, keywords = study("gaussian", design, seed)
    flagged = data.assign(
        flag=np.where(data.index == 0, "left", "no"), y=data.y.mask(data.index == 0, 30)
    )
    ours = ag.fit(flagged, **COLUMNS, **keywords, censored="flag")
    normal = ag.fit(data.iloc[1:], **COLUMNS, **keywords)
    assert ours.loglik == pytest.approx(normal.loglik, abs=1e-3)
    found, expected = (ends(fit, ["ccc", "tdi"]) for fit in (ours, normal))
    assert np.all(np.abs(found - expected) < 0.2 * np.ptp(expected, axis=1, keepdims=True))


def test_close_binary_raters_converge_and_get_a_usable_interval():
    fit = KINDS["binary, close"].fit("occasions", 100, 1)
    assert fit.converged
    ours, delta = ends(fit, "ccc"), ends(fit, "ccc", interval="delta")
    assert np.abs(ours - delta).max() < 0.25 * np.ptp(delta)


def test_the_delta_method_has_the_model_kappa():
    fit, names = fitted("ordinal", "raters", 1), ["tdi", "model_kappa"]
    with_tdi, alone = ends(fit, names, interval="delta"), ends(fit, names[1], interval="delta")
    np.testing.assert_allclose(with_tdi[1], alone[0])
    assert alone[0, 1] < alone[0, 0] < alone[0, 2]


@pytest.mark.long
@pytest.mark.parametrize("name", ["censored, occasions", "Gamma, batches"])
def test_both_ends_cover(name):
    """Within three standard errors of 95%, in 500 simulated studies."""
    table = coverage(next(own for own in SETTINGS if own.name == name))
    assert table[["coverage", "other_end"]].min(axis=None) >= 0.92
