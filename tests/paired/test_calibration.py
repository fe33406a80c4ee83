"""Default intervals cover the truth as often as they say."""

import numpy as np
import pytest
from scipy import stats

from tests.paired.pairs import fit_pairs, normal_pairs
from tests.support import row
from validation.coverage import coverage
from validation.coverage.paired import SETTINGS


def test_bounds_on_ccc_and_tdi_with_12_subjects():
    setting = next(s for s in SETTINGS if "shifted" in s.name and s.subjects == 12)
    for share in coverage(setting, studies=300).coverage:
        assert stats.binomtest(round(300 * share), 300, 0.95).pvalue > 0.005


@pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
def test_deming_intervals_with_8_subjects():
    hits = np.zeros(2, dtype=int)
    for seed in range(300):
        result = fit_pairs(*normal_pairs(8, seed)).similarity(confidence=0.8)
        for i, (measure, true) in enumerate({"intercept": 1, "slope": 1.1}.items()):
            found = row(result, "total", measure)
            hits[i] += found.lower <= true <= found.upper
    assert all(stats.binomtest(count, 300, 0.8).pvalue > 0.005 for count in hits)
