"""The `agreeglmm` command."""

import argparse
import json
import sys
from collections.abc import Sequence

import pandas as pd

import agreeglmm as ag


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="agreeglmm", description=ag.__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="agreement for the bundled cardiac data")
    demo.set_defaults(response="y", subject="subject", rater="method", margin=1.0, file=None)
    fit = commands.add_parser("fit", help="agreement from a mixed model")
    fit.add_argument("file")
    for name in ("response", "subject", "rater"):
        fit.add_argument(f"--{name}", required=True, metavar="COLUMN")
    fit.add_argument("--margin", type=float)
    for command in (demo, fit):
        command.add_argument("--json", action="store_true")
    args = parser.parse_args(arguments)
    try:
        data = pd.read_csv(args.file) if args.file else ag.datasets.load("cardiac")
        model = ag.fit(data, response=args.response, subject=args.subject, rater=args.rater)
        result = model.agreement(margin=args.margin)
    except (ag.DataError, OSError) as error:
        print(f"agreeglmm: {error}", file=sys.stderr)
        return 2
    print(json.dumps(result.to_dict(), indent=2) if args.json else result)
    return 0
