"""Measure the guard and record it: `python -m validation.guard departures`."""

import argparse
from importlib import import_module
from pathlib import Path

import pandas as pd

RESULTS = Path(__file__).resolve().parents[1] / "results"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["departures", "sound", "observed"])
    parser.add_argument("--only", default="", help="settings whose name holds this text")
    parser.add_argument("--studies", type=int, default=0, help="a trial run; it is not recorded")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()

    module, path = (
        import_module(f"validation.guard.{args.part}"),
        RESULTS / f"guard_{args.part}.csv",
    )
    rows = {r["setting"]: r for r in pd.read_csv(path).to_dict("records")} if path.exists() else {}
    for setting in module.SETTINGS:
        if args.only in setting.name:
            rows[setting.name] = row = module.rates(setting, args.studies, args.jobs)
            print(*row.values(), sep=" | ", flush=True)
            if not args.studies:
                kept = [rows[one.name] for one in module.SETTINGS if one.name in rows]
                pd.DataFrame(kept).to_csv(path, index=False)


if __name__ == "__main__":
    main()
