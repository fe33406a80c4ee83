"""Our side of the other benchmarks, beside a release: `python -m benchmarks.released COMMIT`.

The two take turns, so that they meet the same load, and each call's best CPU time counts.
A second argument picks the calls whose names hold it.
"""

import os
import subprocess
import sys
import time
import warnings
from functools import cache, partial

import agreeglmm as ag
from benchmarks import assays, designs, gaussian, generalized, ratings
from benchmarks.harness import COLUMNS
from benchmarks.measurement_error import TRUTH
from validation.coverage.censored import STUDIES
from validation.released import ROOT, tree_of

LIMIT, SECONDS = 1.1, 3  # for each call, unless five turns take longer
RESAMPLED = {"interval": "bootstrap", "seed": 1, "progress": False}


def analysis(table, function=ag.fit, **keywords):
    data = table()
    return lambda: function(data, **COLUMNS | keywords).agreement()


def only_fit(table, function=ag.fit, **keywords):
    return partial(function, table(), **COLUMNS | keywords)


def bootstrap(table, n_boot=1000, **keywords):
    return partial(only_fit(table, **keywords)().agreement, n_boot=n_boot, **RESAMPLED)


def power(table, **keywords):
    pilot = only_fit(table, **keywords)()
    return partial(ag.power, pilot, allowances={"ccc": 0.4}, subjects=50, n_sim=100, seed=1)


def tasks():
    """Each makes its call ready."""
    for family in generalized.SETTINGS:
        table, own = partial(generalized.study, family), {"family": family}
        yield f"{family}, fit and agreement", partial(analysis, table, **own)
        yield f"{family}, bootstrap", partial(bootstrap, table, **own)
        yield f"{family}, power", partial(power, table, **own)
        large = partial(table, subjects=20_000)
        yield f"{family}, 20,000 subjects", partial(analysis, large, **own)
    yield "gaussian, 540,000 rows", partial(only_fit, partial(gaussian.study, 100_000))
    for family, setting in ratings.SETTINGS.items():
        table = partial(ag.simulate, family=family, missing=0.1, seed=1, **setting)
        own = {"family": family, "zero_inflated": family != "ordinal"}
        name = "zero-inflated " * own["zero_inflated"] + family
        yield f"{name}, fit and agreement", partial(analysis, table, **own)
        yield f"{name}, bootstrap", partial(bootstrap, table, 200, **own)
    for name in designs.LARGE:
        table, own = (lambda n, name=name: designs.study(name, n)[0]), designs.study(name, 9)[1]
        yield f"{name}, 5,000 subjects", partial(analysis, partial(table, 5000), **own)
        yield f"{name}, bootstrap", partial(bootstrap, partial(table, 50), 200, **own)
    study = STUDIES["replicates, close"]
    table = partial(study.readings, 50, 1)
    yield "censored", partial(analysis, table, transform="log", lloq=study.limit)
    yield "Passing-Bablok", lambda: partial(assays.passing_bablok, assays.pairs(10_000))
    yield "pairs", partial(analysis, partial(assays.pairs, 50), ag.fit_paired)
    table = partial(ag.simulate, family="ordinal", subjects=200_000, means=[0] * 5, replicates=1)
    yield "a million ratings", partial(analysis, partial(table, seed=1), ag.fit_ratings)
    table = partial(ag.datasets.load, "digoxin_simulated")
    yield "segmented", partial(analysis, table, ag.fit_segmented)
    table = partial(TRUTH.simulate, 1000, 1)
    yield "measurement error", partial(only_fit, table, ag.fit_measurement_error)
    table = partial(assays.pairs, 72)
    yield "Bayesian", partial(only_fit, table, ag.fit_bayes, prior=ag.HalfNormal(1), seed=1)
    asked = {"cv": 0.35, "design": "2x2x4", "scaling": "ema", "subjects": 36}
    yield "bioequivalence power", lambda: partial(ag.power_bioequivalence, **asked)


def serve():
    warnings.simplefilter("ignore")
    every = dict(tasks())
    ready = cache(lambda name: every[name]())
    for line in sys.stdin:
        call, start = ready(line.strip()), time.process_time()
        call()
        print(time.process_time() - start, flush=True)


def main(commit, word=""):
    # The package is the tree's own, and these tasks are the checkout's.
    code = f"import sys, agreeglmm; sys.path.insert(0, {str(ROOT)!r}); "
    command = [sys.executable, "-c", code + "from benchmarks.released import serve; serve()"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    one_core = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    workers = [
        subprocess.Popen(command, cwd=tree, env=one_core, **pipes)
        for tree in (tree_of(commit), ROOT)
    ]

    def timed(worker, name):
        print(name, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    for name in (name for name, _ in tasks() if word in name):
        turns = []
        while len(turns) < 5 or sum(map(sum, turns[1:])) < SECONDS:
            turns.append([timed(worker, name) for worker in workers])
        old, new = map(min, zip(*turns, strict=True))
        verdict = "met" if new <= LIMIT * old else "MISSED"
        print(f"{name}: {new:.3g} s, {new / old:.2f} of the release's time ({verdict})", flush=True)
    for worker in workers:
        worker.communicate()


if __name__ == "__main__":
    main(*sys.argv[1:])
