"""Quick versions of the simulation studies."""

import pytest
from scipy.stats import binomtest

from validation import segmented
from validation.coverage import coverage
from validation.coverage.segmented import SETTINGS


@pytest.mark.long
def test_default_bounds_cover():
    table = coverage(SETTINGS[0], studies=40)
    assert set(table.interval) == {"profile"}
    for share in table.coverage:
        assert binomtest(round(40 * share), 40, 0.95).pvalue > 0.002


def test_estimates_match_the_paper():
    table = segmented.estimation(100, studies=40, resamples=19).dropna()
    assert not table.unconverged.any()
    assert ((table.mse - table.paper_mse).abs() < 0.7 * table.paper_mse + 0.001).all()
    assert abs((table.delta - table.paper_delta).mean()) < 0.05
    assert table.bootstrap_normal.mean() > 0.88


def test_changepoint_tests_keep_their_level():
    two, three, bootstrap, local = segmented.rejection_rates(50, studies=400).level
    assert 0.005 < three < two < 0.12
    assert local <= two
    assert 0.02 < bootstrap < 0.09
