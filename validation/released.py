"""Does this checkout give the numbers of a release?

    python -m validation.released COMMIT [WORD]

Both run the same calls of `agreeglmm.fit` on simulated studies, or on those whose names hold WORD.
This shows that a program keeps its results. Whether they are right is the job of the tests.
"""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
TOLERANCE = 1e-6  # relative


def studies() -> Iterator[tuple[str, pd.DataFrame, dict[str, object]]]:
    import agreeglmm as ag
    from tests.assays.studies import censor
    from tests.generalized import designs, further
    from tests.structured.designs import STRUCTURES, study

    for seed in range(12):
        data = ag.simulate(
            subjects=12 + 3 * seed,
            means=[0, 0.2, -0.1, 0.4][: 2 + seed % 3],
            replicates=1 + (seed % 4 > 0) + (seed % 5 == 0),
            var_interaction=[0.1, 0, 0.02][seed % 3],
            missing=0.15 * (seed % 2),
            seed=seed,
        ).dropna()
        data["x"] = np.random.default_rng(seed).normal(size=len(data))
        keywords = {"variances": "rater" if seed % 5 < 2 else "common"}
        keywords |= {"covariates": "x"} if seed > 7 else {}
        yield f"linear {seed}", data, keywords | {"reml": seed % 6 > 0}
        if seed % 3 == 1 or seed == 5:
            yield f"censored {seed}", censor(data, -0.7, 1.8), keywords | {"censored": "flag"}
    for name in STRUCTURES:
        for seed in (1, 3):
            yield f"structured {name} {seed}", *study(name, seed)
    for family, links in designs.LINKS.items():
        for seed in range(len(links)):
            data, keywords = designs.design(family, seed)
            yield f"generalized {family} {seed}", data, keywords | {"reml": seed == 2}
    for family in further.FAMILIES:
        for seed in range(3):
            data, keywords = further.design(family, seed)
            yield f"further {family} {seed}", data, keywords | {"quadrature": "auto"}


def outputs(data: pd.DataFrame, keywords: dict[str, object], planned: bool) -> dict[str, object]:
    import agreeglmm as ag

    fit = ag.fit(data, response="y", subject="subject", rater="method", **keywords)
    seeded = {"n_boot": 20, "seed": 1}
    calls: dict[str, Callable[[], object]] = {
        "fit": lambda: pd.DataFrame({"x": [*fit.params, fit.loglik, fit.aic]}),
        "printed": lambda: repr(fit).split("\n")[:2] + list(fit.params.index) + list(fit.notes),
        "default": lambda: fit.agreement(margin=1),
        "pair": lambda: fit.agreement(by="pair", measures=["ccc", "msd"]),
        "delta": lambda: fit.agreement(margin=1, interval="delta"),
        "pivot": lambda: fit.agreement(measures=["ccc", "msd"], interval="pivot"),
        "corrected": lambda: fit.agreement(bias_correction=True, replicates=3, interval="none"),
        "bootstrap": lambda: fit.agreement(interval="bootstrap", **seeded),
        "limits": lambda: fit.limits(interval="none"),
        "similarity": fit.similarity,
        "parameters": fit.parameters,
        "observed": lambda: fit.observed(margin=1, **seeded),
        "checks": lambda: fit.checks().drop(columns="advice"),
        "residuals": fit.residuals,
        "simulate": lambda: fit.simulate(seed=2),
        "icc": lambda: fit.icc(),
        "power": lambda: (
            planned and ag.power(fit, allowances={"ccc": 0.5}, subjects=40, n_sim=20, seed=1).table
        ),
    }
    found = {}
    for name, call in calls.items():
        try:
            value = call()
        except (ag.DataError, AttributeError) as error:
            value = type(error).__name__
        if isinstance(value, ag.Result):
            found[f"{name} notes"], value = list(value.notes), value.table
        found[name] = value
    return found


def recorded(tree: Path, word: str, target: Path) -> dict[str, dict[str, object]]:
    if not target.exists():
        environment = {**os.environ, "PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, __file__, "--record", word, target]
        subprocess.run(command, env=environment, check=True)
    return pickle.loads(target.read_bytes())


def difference(old: object, new: object) -> str:
    if not (isinstance(old, pd.DataFrame) and isinstance(new, pd.DataFrame)):
        if isinstance(old, list) and isinstance(new, list):
            return " | ".join(str(item) for item in old + new if (item in old) != (item in new))
        return "" if type(old) is type(new) and old == new else f"{old!r} became {new!r}"
    numbers = old.select_dtypes("number").columns
    if old.shape != new.shape or not old.drop(columns=numbers).equals(new.drop(columns=numbers)):
        return "the rows, labels or verdicts differ"
    a, b = (frame[numbers].to_numpy(float) for frame in (old, new))
    with np.errstate(invalid="ignore"):
        gap = np.nan_to_num(np.abs(a - b) / (np.abs(a) + 1e-3), nan=np.inf)
    gap[(a == b) | (np.isnan(a) & np.isnan(b))] = 0
    if gap.max(initial=0) <= TOLERANCE:
        return ""
    i, j = np.unravel_index(gap.argmax(), gap.shape)
    return f"{gap.max():.1e} in {numbers[j]} of {' '.join(map(str, old.iloc[i, :2]))}"


def tree_of(commit: str) -> Path:
    tree = ROOT / "build" / f"released-{commit}"
    if not tree.exists():
        tree.mkdir(parents=True)
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    return tree


def main(commit: str, word: str = "") -> int:
    tree = tree_of(commit)
    (own := tree / f"ours-{os.getpid()}.pickle").unlink(missing_ok=True)
    old, new = recorded(tree, "", tree / "theirs.pickle"), recorded(ROOT, word, own)
    own.unlink()
    lines = [
        f"{study}, {call}: {words}"
        for study, calls in new.items()
        for call, value in old[study].items()
        if (words := difference(value, calls.get(call)))
    ]
    print(*lines, f"{len(lines)} of {sum(map(len, new.values()))} outputs differ.", sep="\n")
    return bool(lines)


if __name__ == "__main__":
    if sys.argv[1] != "--record":
        sys.exit(main(*sys.argv[1:]))
    del sys.path[0]  # this folder, whose `coverage` and other names are not meant
    warnings.simplefilter("ignore")
    every = {
        name: outputs(data, keywords, name.endswith(" 1"))
        for name, data, keywords in studies()
        if sys.argv[2] in name
    }
    Path(sys.argv[3]).write_bytes(pickle.dumps(every))
