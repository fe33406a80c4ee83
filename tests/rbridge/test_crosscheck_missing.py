"""What is missing is named, and bad arguments are refused before R starts."""

import subprocess
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

import pytest

import agreeglmm as ag
import rbridge
from rbridge import engines, installation
from tests.rbridge.fits import fitted
from tests.support import COLUMNS, need_r


def test_importing_loads_no_r():
    code = "import sys, agreeglmm, rbridge; sys.exit('rpy2' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_without_r(cardiac_fit, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    with pytest.raises(ImportError, match=r"needs R.*apt install r-base"):
        rbridge.crosscheck(cardiac_fit)


def test_without_rpy2(monkeypatch):
    need_r()
    monkeypatch.setitem(sys.modules, "rpy2", None)
    with pytest.raises(ImportError, match=r'agreeglmm\[r\].*pip install "rpy2[=>]=3.*rscript'):
        rbridge.crosscheck(fitted("errors"))
    assert rbridge.crosscheck(fitted("errors"), via="rscript").passed


@pytest.fixture
def mismatched_rpy2(monkeypatch):
    """Fails at import as rpy2 3.6.9 does under R 4.2."""

    def load(name):
        raise ImportError("undefined symbol: R_getVar")

    module = ModuleType("rpy2")
    module.__spec__, module.__path__, module.__getattr__ = ModuleSpec("rpy2", None), [], load
    engines._start_rpy2.cache_clear()
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "rpy2", module)
        yield
    engines._start_rpy2.cache_clear()


def test_an_rpy2_that_does_not_suit_r(mismatched_rpy2):
    need_r()
    instruction = r'R_getVar.*pip uninstall.*pip install --no-cache-dir "rpy2[=>]=3'
    with pytest.raises(ImportError, match=instruction):
        rbridge.crosscheck(fitted("errors"), via="rpy2")
    with pytest.warns(ag.AgreementWarning, match=instruction):
        check = rbridge.crosscheck(fitted("errors"))
    assert check.passed
    assert "ran through Rscript" in " ".join(check.notes)


def test_the_release_of_rpy2_follows_the_version_of_r():
    found = [installation.rpy2_for(version) for version in ("4.2.2", "4.4.3", "4.5.0", "4.10.1")]
    assert found == ["rpy2==3.5.17"] * 2 + ["rpy2>=3.6"] * 2


def test_without_an_r_package(cardiac_fit, monkeypatch, tmp_path):
    need_r()
    (tmp_path / "lme4").mkdir()  # an empty one, ahead of the real one
    (tmp_path / "lme4" / "DESCRIPTION").write_text("Package: lme4\nVersion: 1.0\n")
    monkeypatch.setenv("R_LIBS", str(tmp_path))
    with pytest.raises(ImportError, match=r'install.packages\(c\("lme4"\)\).*r-cran-lme4'):
        rbridge.crosscheck(cardiac_fit, via="rscript")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("gaussian", {"via": "r"}, "via must be"),
        ("gaussian", {"coverage": 90}, "coverage"),
        ("gaussian", {"margin": "wide"}, "margin"),
        ("gaussian", {"at": "observed"}, "at must be"),
        ("gaussian", {"functions": {}}, "measurement-error"),
        ("errors", {"functions": {"curve": "identity"}}, "functions must be"),
    ],
)
def test_bad_arguments(name, options, message):
    with pytest.raises(ag.DataError, match=message):
        rbridge.crosscheck(fitted(name), **options)


def test_only_a_fit_with_a_maximum_can_be_checked(cardiac, cardiac_fit):
    with pytest.raises(ag.DataError, match="takes a fit, not a Result"):
        rbridge.crosscheck(cardiac_fit.agreement(interval="none"))
    copied = cardiac.assign(y=cardiac.groupby(["subject", "method"])["y"].transform("first"))
    with pytest.raises(ag.DataError, match="unbounded"):
        rbridge.crosscheck(ag.fit(copied, **COLUMNS))
