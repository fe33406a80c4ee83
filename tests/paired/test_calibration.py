"""Default intervals cover the truth as often as they say."""

import numpy as np
import pytest
from scipy import stats

from tests.paired.pairs import fit_pairs, normal_pairs
from tests.support import row
from validation.coverage import coverage
from validation.coverage.paired import SETTINGS


@pytest.mark.long
def test_bounds_on_ccc_and_tdi_with_12_subjects():
    setting = next(s for s in SETTINGS if "close, biased" in s.name and s.subjects == 12)
    for share in coverage(setting, studies=300).coverage:
        assert stats.binomtest(round(300 * share), 300, 0.95).pvalue > 0.005


@pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
def test_deming_intervals_with_8_subjects():
    hits = np.zeros(2, dtype=int)
    for seed in range(200):
        result = fit_pairs(*normal_pairs(8, seed)).similarity(confidence=0.8)
        for i, (measure, true) in enumerate({"intercept": 1, "slope": 1.1}.items()):
            found = row(result, "total", measure)
            hits[i] += found.lower <= true <= found.upper
    assert all(stats.binomtest(count, 200, 0.8).pvalue > 0.005 for count in hits)


def test_pivots_are_exact_for_variances_and_for_the_correlation():
    x, y = normal_pairs(7, 1)
    fit = fit_pairs(x, y)
    result = fit.parameters(n_boot=2**15)
    for name, values in (("var[A]", x), ("var[B]", y)):
        expected = 7 * values.var() / stats.chi2.ppf([0.975, 0.025], 6)
        found = row(result, "model", name)[["lower", "upper"]].to_numpy(float)
        np.testing.assert_allclose(found, expected, rtol=0.02)

    # If the true correlation were the lower bound, 5% of studies would exceed the observed one.
    bound = row(fit.agreement(sides=1, n_boot=2**15), "total", "precision").lower
    a, noise = np.random.default_rng(2).standard_normal((2, 50_000, 7))
    a, b = (stats.zscore(v, axis=1) for v in (a, bound * a + np.sqrt(1 - bound**2) * noise))
    assert np.mean((a * b).mean(axis=1) > np.corrcoef(x, y)[0, 1]) == pytest.approx(0.05, abs=0.004)
