import pytest

import agreeglmm as ag
from tests.support import COLUMNS


@pytest.fixture(scope="session")
def digoxin():
    return ag.datasets.load("digoxin_simulated")


@pytest.fixture(scope="session")
def digoxin_fit(digoxin):
    return ag.fit_segmented(digoxin, **COLUMNS)
