"""A cross-check through rpy2 leaves the caller's process as it was."""

import subprocess
import sys

import pytest

from tests.support import need_crosscheck

CALLER = """
import locale, os, signal, subprocess, sys
import agreeglmm as ag, rbridge

if sys.argv[1] == "own R":
    import rpy2.robjects

def state():
    child = [sys.executable, "-c", "import os; print(sorted(os.environ.items()))"]
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    inherited = subprocess.check_output(child)
    return handlers, locale.setlocale(locale.LC_ALL), dict(os.environ), inherited, os.getcwd()

signal.signal(signal.SIGINT, lambda *_: print("mine"))
data, columns = ag.datasets.load("cardiac"), dict(response="y", subject="subject", rater="method")
fit, own = ag.fit(data, **columns, variances="rater"), ag.fit(data, **columns)
before = state()
for each in (fit, own):  # the second loads another R package, for which R needs its own settings
    assert rbridge.crosscheck(each, via="rpy2").passed
    assert state() == before
signal.raise_signal(signal.SIGINT)
"""


@pytest.mark.parametrize("caller", ["plain", "own R"])
def test_handlers_locale_and_environment(caller, monkeypatch):
    need_crosscheck()
    monkeypatch.setenv("LC_ALL", "C.UTF-8")
    done = subprocess.run([sys.executable, "-c", CALLER, caller], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "mine\n"), done.stderr
