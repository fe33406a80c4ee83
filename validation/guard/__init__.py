"""How often an analysis warns, and how often it accepts an allowance that the truth does not meet.

`departures` breaks the models, `sound` does not, and `observed` measures bounds without a model.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from zlib import crc32

import numpy as np

import agreeglmm as ag
from agreeglmm.inference.parallel import run_chunks


@dataclass(frozen=True)
class Setting:
    name: str
    fit: Callable[[int], ag.Fit]  # simulates a study from a seed, and fits it
    allowances: Mapping[str, float] = field(default_factory=dict)
    studies: int = 1000


def outcome(setting: Setting, seed: int) -> tuple[bool, bool, bool, list[str]]:
    """Whether it warned, whether it accepted with the guard and without, and the failed checks."""
    allowances = setting.allowances
    asked = {"measures": list(allowances), "allowances": allowances} if allowances else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = setting.fit(seed)
        result = fit.agreement(**asked or {"interval": "none"})
        warned = any(issubclass(w.category, ag.AgreementWarning) for w in caught)
        alone = fit.agreement(**asked, guard=False) if warned and allowances else result
    failed = list(fit.checks().query("failed").check) if warned else []

    def accepted(one: ag.Result) -> bool:
        return bool(allowances and one.table.query("level == 'total'").accepted.all())

    return warned, accepted(result), accepted(alone), failed


def rates(setting: Setting, studies: int = 0, n_jobs: int = 1) -> dict[str, object]:
    studies = studies or setting.studies
    task, seed = partial(_outcomes, setting), crc32(setting.name.encode())
    chunks = run_chunks(task, studies, 25, seed=seed, n_jobs=n_jobs, progress="auto")
    *shares, failed = zip(*(one for chunk in chunks for one in chunk), strict=True)
    warned, accepted, alone = np.mean(shares, axis=1).round(4)
    causes = Counter(name for names in failed for name in names).most_common()
    judged = {"accepted": accepted, "accepted_without_guard": alone} if setting.allowances else {}
    return {
        "setting": setting.name,
        "studies": studies,
        "warned": warned,
        **judged,
        "checks": ", ".join(f"{name} {number}" for name, number in causes),
    }


def _outcomes(setting: Setting, rng: np.random.Generator, size: int) -> list:
    return [outcome(setting, int(seed)) for seed in rng.integers(2**31, size=size)]
