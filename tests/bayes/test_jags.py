"""Posterior means against JAGS: as recorded by validation.bayes_jags, and in one live run."""

import numpy as np
import pandas as pd
import pytest

from tests.support import need_r
from validation.bayes_jags import CASES, RESULTS, beside_jags, ours


@pytest.mark.parametrize("case", CASES)
def test_recorded_means(case):
    recorded, table = pd.read_csv(RESULTS).query("case == @case"), ours(case)[1]
    error = np.hypot(table.mcse, recorded.jags_mcse.to_numpy())
    assert np.all(np.abs(table["mean"] - recorded.jags_mean.to_numpy()) < 4 * error)
    assert np.all(error < 0.1 * table.sd)


def test_live_run():
    need_r("rjags", "jsonlite")
    assert beside_jags("simulated pairs, hierarchical, equal", 4000).z.abs().max() < 4
