"""`agreeglmm demo` beside an import of pandas, each in new processes that take turns."""

import subprocess
import sys
from functools import partial
from statistics import median

from benchmarks.harness import compare, seconds

COMMANDS = ["-m", "agreeglmm", "demo"], ["-c", "import pandas"]

if __name__ == "__main__":
    run = partial(subprocess.run, check=True, capture_output=True)
    rounds = [[seconds(partial(run, [sys.executable, *c]), 1) for c in COMMANDS] for _ in range(11)]
    ours, theirs = map(median, zip(*rounds, strict=True))
    compare("agreeglmm demo", ours, "import pandas", theirs, 0.5)
