"""Studies for the tests of the guard."""

import warnings

import numpy as np
import pandas as pd

import agreeglmm as ag
from tests.support import COLUMNS, ROOT


def case(name):
    """A long table from a file of cases."""
    data = pd.read_csv(next((ROOT / "tests").glob(f"*/cases/{name}.csv")))
    if "method" in data:
        return data
    if "count" in data:
        data = data.loc[data.index.repeat(data.pop("count"))].reset_index(drop=True)
    return ag.from_wide(data, subject="id" if "id" in data else None)


def drawn(scenario, seed=1, **options):
    return scenario(np.random.default_rng(seed), **options)


def quietly(function, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ag.AgreementWarning)
        return function(data, **COLUMNS, **options)


def failed(fit, **options):
    """The advice of each check that failed."""
    table = fit.checks(**options).query("failed")
    return dict(zip(table.check, table.advice, strict=True))
