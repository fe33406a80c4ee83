"""R's settings of the process, in force only while R runs inside it."""

import ctypes
import locale
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, takewhile

# What R set as it started. It goes on needing these, to find its packages and to read its text.
_variables: dict[str, str] = {}
_locale: list[str] = []


@contextmanager
def lent_to_r() -> Iterator[None]:
    """Afterwards the environment, the locale and the interrupt handler are the caller's again."""
    handler, own_locale = signal.getsignal(signal.SIGINT), locale.setlocale(locale.LC_ALL)
    known, own = dict(os.environ), _environment()
    try:
        for name, value in _variables.items():
            os.putenv(name, value)
        if _locale:
            locale.setlocale(locale.LC_ALL, _locale.pop())
        yield
    finally:
        left = _environment()
        _variables.update({name: value for name, value in left.items() if own.get(name) != value})
        if (now := locale.setlocale(locale.LC_ALL)) != own_locale:
            _locale.append(now)
            locale.setlocale(locale.LC_ALL, own_locale)
        for name in os.environ.keys() - known.keys():
            del os.environ[name]
        os.environ.update(known)
        for name in _environment().keys() - own.keys():
            os.unsetenv(name)
        for name, value in own.items():
            os.putenv(name, value)
        if handler is not None:  # None is a handler from outside Python, which it cannot set
            signal.signal(signal.SIGINT, handler)


def _environment() -> dict[str, str]:
    """As C and child processes see it. `os.environ` misses what R sets."""
    try:
        entries = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    except (OSError, TypeError, ValueError):  # as on Windows
        return dict(os.environ)
    pairs = (os.fsdecode(e).partition("=") for e in takewhile(bool, (entries[i] for i in count())))
    return {name: value for name, _, value in pairs if name}
