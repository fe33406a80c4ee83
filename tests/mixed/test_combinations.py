"""What does not combine is refused from one table, which the manual shows too."""

import numpy as np
import pytest

import agreeglmm as ag
from agreeglmm.models.mixed.combinations import TABLE
from tests.mixed.designs import study
from tests.support import COLUMNS, ROOT

GAMMA, LOW = {"family": "gamma"}, {"lloq": 3.0}
# For each row of the table: a call that it refuses, and the change that it advises.
CALLS = [
    (GAMMA | LOW, {"family": "gaussian", "transform": "log"}),
    (GAMMA | {"variances": "rater"}, {"variances": "common"}),
    (GAMMA | {"occasion": "visit", "serial": "ar1"}, {"serial": None}),
    (GAMMA | {"transform": "log"}, {"transform": None}),
    ({"family": "ordinal", "response": "grade", "reml": True}, {"reml": None}),
    (LOW | {"reml": True}, {"reml": None}),
    (GAMMA | {"occasion": "visit", "reml": True}, {"reml": None}),
    ({"quadrature": 7}, {"quadrature": "auto"}),
    (GAMMA | {"quadrature": 7, "reml": True}, {"quadrature": 1}),
    (LOW | {"offset": "x"}, {"offset": None, "covariates": "x"}),
    ({"variances": "rater", "raters": "random"}, {"variances": "common"}),
    ({"occasion": ["week", "weekday"], "serial": "ar1"}, {"occasion": "visit"}),
]


@pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
@pytest.mark.parametrize(("row", "call"), list(zip(TABLE, CALLS, strict=True)))
def test_a_refusal_names_a_call_that_works(row, call):
    data = study("gamma", "occasion", 0)[0]
    data = data.assign(grade=np.digitize(data.y, data.y.quantile([0.3, 0.7])))
    refused, change = call
    with pytest.raises(ag.DataError, match="cannot be combined with") as error:
        ag.fit(data, **COLUMNS | refused)
    assert f"{row.reason}. {row.nearest}." in str(error.value)
    assert ag.fit(data, **COLUMNS | refused | change).converged


def test_the_manual_has_the_same_table():
    page = (ROOT / "docs" / "combining.md").read_text(encoding="utf-8")
    rows = [(row.parts[0], " and ".join(row.parts[1:]), row.reason, row.nearest) for row in TABLE]
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in rows)
    assert f"---|\n{table}\n" in page, f"The page should have these rows:\n{table}"
