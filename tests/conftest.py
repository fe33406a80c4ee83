import os

# Test workers already fill the cores.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

import agreeglmm as ag  # noqa: E402
from tests.support import COLUMNS  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture
def cardiac():
    return ag.datasets.load("cardiac")


@pytest.fixture(scope="session")
def cardiac_fit():
    return ag.fit(ag.datasets.load("cardiac"), **COLUMNS)
