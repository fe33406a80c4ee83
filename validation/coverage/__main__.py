"""Measure coverage for one model and record it: `python -m validation.coverage gaussian`."""

import argparse
from importlib import import_module
from pathlib import Path

import pandas as pd

from validation.coverage import coverage

RESULTS = Path(__file__).resolve().parents[1] / "results"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="a module of validation.coverage")
    parser.add_argument("--only", default="", help="settings whose name holds this text")
    parser.add_argument("--studies", type=int, default=0, help="a trial run; it is not recorded")
    parser.add_argument("--interval", help="one method, instead of the default and its rivals")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()

    path = RESULTS / f"coverage_{args.model}.csv"
    for setting in import_module(f"validation.coverage.{args.model}").SETTINGS:
        if args.only not in f"{setting.name} {setting.subjects}":
            continue
        for interval in [args.interval] if args.interval else ["auto", *setting.rivals]:
            table = coverage(setting, interval, args.studies, args.jobs)
            print(table.to_string(index=False, header=False), flush=True)
            if not args.studies:
                record(table, path)


def record(table: pd.DataFrame, path: Path) -> None:
    """Add rows to a results file, in place of older ones for the same setting and method."""
    if path.exists():
        table = pd.concat([pd.read_csv(path), table])
    key = table.assign(interval=table.interval.where(~table.default, "auto"))
    stale = key.duplicated(["setting", "subjects", "interval", "level", "measure"], keep="last")
    table[~stale].to_csv(path, index=False)


if __name__ == "__main__":
    main()
