import pytest

import agreeglmm as ag
from tests.support import COLUMNS


@pytest.fixture(scope="session")
def cholesterol():
    return ag.datasets.load("cholesterol_simulated")


@pytest.fixture(scope="session")
def cholesterol_fit(cholesterol):
    return ag.fit_measurement_error(cholesterol, **COLUMNS)
