"""Does every engine give the right likelihood? `python -m validation.engines`.

Each kind of reading in each design is fitted to ten simulated, unbalanced studies. The fits are
compared with a slow integrator that shares no code with them, and under Laplace with the recorded
fits of glmmTMB and clmm. The tolerances are explained in tests/mixed/comparisons.py.
"""

import sys
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from tests.mixed.comparisons import gaps
from tests.mixed.designs import PAIRINGS, SEEDS, fitted

PATH = Path(__file__).parent / "results" / "engines.csv"


def every_gap() -> pd.DataFrame:
    rows = []
    for kind, design in PAIRINGS:
        for seed in SEEDS:
            case = {"kind": kind, "design": design, "seed": seed}
            rows += [case | asdict(gap) | {"failed": not gap.passed} for gap in gaps(**case)]
        fitted.cache_clear()
    return pd.DataFrame(rows)


def worst(table: pd.DataFrame) -> pd.DataFrame:
    """For each check and pairing, the study whose gap takes most of its tolerance."""
    groups = table.assign(share=table.gap.abs() / table.tolerance).groupby(
        ["check", "kind", "design"], sort=False
    )
    rows = table.loc[groups.share.idxmax()].drop(columns="failed")
    return rows.assign(studies=groups.size().to_numpy(), failed=groups.failed.sum().to_numpy())


if __name__ == "__main__":
    table = every_gap()
    worst(table).to_csv(PATH, index=False, float_format="%.2g")
    print(table.assign(gap=table.gap.abs()).groupby(["check", "engine"]).gap.agg(["size", "max"]))
    if table.failed.any():
        sys.exit(f"These failed:\n{table[table.failed].to_string()}")
