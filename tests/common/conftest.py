import pytest

from agreeglmm.fitting.registry import MODELS
from tests.common.cases import CASES, REGISTERED, fitted


@pytest.fixture(autouse=True)
def _with_the_toy(monkeypatch):
    monkeypatch.setitem(MODELS, "toy", REGISTERED["toy"])


@pytest.fixture(params=CASES, ids=lambda case: case.name)
def case(request):
    return request.param


@pytest.fixture
def fit(case):
    return fitted(case)
