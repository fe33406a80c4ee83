"""What a check finds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from agreeglmm.core.errors import warn
from agreeglmm.measures.agreement import MEASURES

# A dozen checks share the 3% of sound studies that may get a warning.
ALPHA = 0.001

EVERY = tuple(MEASURES)
RELATIVE = ("ccc", "precision", "accuracy")  # these depend on the spread of the subjects
TAILS = ("tdi", "cp")  # and these on the shape of the differences


@dataclass(frozen=True)
class Check:
    """It fails on strong evidence of a departure that is large enough to matter."""

    name: str
    p_value: float  # NaN for a fact about the study, which needs no test
    affects: tuple[str, ...]
    advice: str = ""  # if it fails: what was found, and which call would mend it
    failed: bool | np.bool_ = False
    if_censored: str = ""  # the advice, if its usual call takes no censored readings

    def reworded(self, old: str, new: str) -> "Check":
        """For a model in which another call mends it."""
        return replace(self, advice=self.advice.replace(old, new))


def gravest(checks: Iterable[Check]) -> list[Check]:
    """One check for several tests of the same cause, with Bonferroni's p-value. None for none.

    The tests must already have shared their level among them.
    """
    if not (every := list(checks)):
        return []
    worst = min(every, key=lambda check: (not check.failed, check.p_value))
    p_value = min(len(every) * min(check.p_value for check in every), 1.0)
    return [replace(worst, p_value=p_value)]


def raised(checks: Iterable[Check]) -> list[str]:
    """Warn of those that failed, and return the notes."""
    return [warn(check.advice) for check in checks if check.failed]


def tabulate(checks: Iterable[Check]) -> pd.DataFrame:
    rows = [
        (
            c.name,
            float(c.p_value),
            bool(c.failed),
            ", ".join(c.affects),
            c.advice if c.failed else "",
        )
        for c in checks
    ]
    return pd.DataFrame(rows, columns=["check", "p_value", "failed", "affects", "advice"])
