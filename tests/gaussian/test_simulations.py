"""Quick seeded versions of the studies in validation/."""

import numpy as np
import pytest
from scipy import stats

from validation import yu_gaussian
from validation.coverage import coverage
from validation.coverage.gaussian import SETTINGS


@pytest.mark.parametrize("table", ["I", "III", "VI"])
def test_yu_tables(table):
    found = yu_gaussian.compare(table, 100)
    # Several of the printed true values are one or two units off in the third decimal.
    np.testing.assert_allclose(found.true, found.true_printed, atol=0.002)
    assert found.mean_gap.max() < 3.5
    assert found.sd_gap.max() < 3.5


@pytest.mark.parametrize("name", ["cardiac", "3 raters, 25% missing", "interaction zero"])
def test_default_bounds_cover_with_twelve_subjects(name):
    """A look at the recorded settings. tests/core/test_unbiased.py has thousands of studies."""
    setting = next(s for s in SETTINGS if (s.name, s.subjects) == (name, 12))
    found = coverage(setting, studies=50)
    assert found[["coverage", "other_end"]].min(axis=None) >= stats.binom.ppf(0.001, 50, 0.95) / 50


@pytest.mark.long
@pytest.mark.parametrize("name", ["cardiac", "3 raters, 25% missing", "interaction zero"])
def test_default_bounds_cover_neither_too_little_nor_too_much(name):
    setting = next(s for s in SETTINGS if (s.name, s.subjects) == (name, 12))
    found = coverage(setting, studies=200)
    assert found.coverage.min() >= stats.binom.ppf(0.002, 200, 0.95) / 200
    assert found.coverage.mean() < 0.985
