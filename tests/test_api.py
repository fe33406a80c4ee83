"""docs/api.md is the promise to users: it lists the whole public surface, exactly."""

import inspect
import re

import pytest

import agreeglmm as ag
from tests.support import ROOT

PAGE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
INTERVAL = re.search(r"`(interval='auto', confidence.*?)`", PAGE)[1]
CALLS = re.findall(r"`(ag|fit)\.(\w+)(\(.*?\))`", PAGE)


@pytest.mark.parametrize(("owner", "name", "documented"), CALLS, ids=[call[1] for call in CALLS])
def test_signatures(owner, name, documented):
    found = inspect.signature(getattr(ag if owner == "ag" else ag.Fit, name)).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in found if p.name != "self"]
    assert str(inspect.Signature(bare)) == documented.replace("...", INTERVAL)


def family(cls):
    return [cls, *(child for sub in cls.__subclasses__() for child in family(sub))]


def test_nothing_public_is_left_out():
    names = set(ag.__all__)
    for cls in [*family(ag.Fit), ag.Result]:
        names |= {*vars(cls), *inspect.get_annotations(cls)}
    assert not [name for name in names if name[0] != "_" and not re.search(rf"\.{name}\b", PAGE)]
