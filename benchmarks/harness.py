"""Timing, R peers and reporting, shared by the benchmarks."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import pandas as pd

from validation import rscript

COLUMNS = {"response": "y", "subject": "subject", "rater": "method"}


def seconds(call: Callable[[], object], repeats: int = 5) -> float:
    """The median time of several calls. With more than one, a first call warms the caches."""
    if repeats > 1:
        call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return median(times)


def cpu_seconds(call, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return median(times)


def run_r(script: str, data: pd.DataFrame, *arguments: object) -> dict:
    """What a script in benchmarks/peers reports."""
    return rscript.run(Path(__file__).parent / "peers" / script, data, *arguments)


def peak_gigabytes(code: str) -> float:
    """The peak resident memory of a new Python process that runs `code`, on Linux."""
    probe = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    output = subprocess.run([sys.executable, "-c", code + probe], check=True, capture_output=True)
    return int(output.stdout.split()[-1]) * 1024 / 1e9


def compare(task: str, ours: float, peer: str, theirs: float, target: float) -> None:
    """Print how many times as fast as a peer we are."""
    verdict = "met" if theirs / ours >= target else "MISSED"
    print(
        f"{task}: {ours:.3g} s; {peer} {theirs:.3g} s; "
        f"{theirs / ours:.2f} times as fast (target {target:g}, {verdict})",
        flush=True,
    )
