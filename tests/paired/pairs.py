"""Paired data for the tests."""

import numpy as np
import pandas as pd

import agreeglmm as ag
from tests.support import COLUMNS


def long_table(x, y):
    n = len(x)
    columns = {"subject": np.tile(np.arange(n), 2), "method": np.repeat(["A", "B"], n)}
    return pd.DataFrame({**columns, "y": np.concatenate([x, y])})


def fit_pairs(x, y, **options):
    return ag.fit_paired(long_table(x, y), **COLUMNS, **options)


def normal_pairs(n, seed):
    """True values around 10, read by A, and by B on the line 1 + 1.1 x. Both errors have SD 0.5."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(10, 2, n)
    return truth + rng.normal(0, 0.5, n), 1 + 1.1 * truth + rng.normal(0, 0.5, n)
