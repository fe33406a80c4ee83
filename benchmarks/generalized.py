"""Mixed models beside `glmm` and glmmTMB: the default bootstrap, power, a large fit, and memory.

The peers are timed on fewer refits and scaled to 1,000. Their times leave out the measures, and
for `glmm` the simulation too; ours include both. Times are CPU seconds. Arguments name families.
"""

import sys
import time
import warnings
from functools import partial

import agreeglmm as ag
from benchmarks import with_glmm
from benchmarks.harness import COLUMNS, compare, cpu_seconds, peak_gigabytes, run_r

STUDIES, R_REFITS = 1000, 10
_COUNTS = {"means": [1.8, 2.0], "var_interaction": 0.25}
SETTINGS = {
    "gaussian": {"means": [10, 9, 8], "var_interaction": 0.25, "var_residual": 0.01},
    "gamma": {"means": [0.8, 0.9, 1.0], "var_interaction": 0.25, "dispersion": 0.5},
    "poisson": _COUNTS,
    "negative_binomial": {**_COUNTS, "dispersion": 0.1},
    "binomial": {"subjects": 200, "means": [-2, -1], "var_subject": 4, "var_interaction": 2.25},
}
_LARGE_FITS = {"gamma": 20_000, "poisson": 30_000}  # subjects
_LARGE = """
import agreeglmm as ag
data = ag.simulate(family={family!r}, missing=0.1, seed=1, **{setting})
fit = ag.fit(data, family={family!r}, **{columns})
assert fit.converged
fit.agreement()
"""


def study(family, **changes):
    return ag.simulate(family=family, missing=0.1, seed=1, **SETTINGS[family] | changes).dropna()


def speed(family):
    data = study(family)
    fitted = partial(ag.fit, data, **COLUMNS, family=family)
    fit = fitted()
    # Allowances at the pilot's own bounds, so that many verdicts are close.
    total = fit.agreement(sides=1).table.query("level == 'total'").set_index("measure")
    allowances = {"ccc": total.lower["ccc"], "tdi": total.upper["tdi"]}

    def bootstrap():
        assert fit.agreement(interval="bootstrap", seed=1, progress=False).n_failed == 0

    def power():
        plan = ag.power(fit, allowances=allowances, subjects=data.subject.nunique(), seed=1)
        assert 0.1 < plan.table.power[0] < 0.9

    ours, theirs = cpu_seconds(bootstrap, 5), STUDIES * with_glmm.refit(fit, data, family)
    task = f"{family}, default bootstrap"
    compare(task, ours, "glmm", theirs, 10)
    if family != "gaussian":
        peer = run_r("glmmtmb.R", data, family, R_REFITS)
        assert abs(peer["loglik"] - fitted(quadrature=1).loglik) < 1e-3, "they fit different models"
        compare(task, ours, "glmmTMB", STUDIES * peer["seconds"], 100)
    compare(f"{family}, power", cpu_seconds(power, 1), "glmm's fits alone", theirs, 0.5)
    print(f"{family}, default fit and agreement: {cpu_seconds(lambda: fitted().agreement()):.2g} s")


def large(family, subjects):
    data = study(family, subjects=subjects)
    fitted = partial(ag.fit, data, **COLUMNS, family=family, quadrature=1)
    theirs, loglik = with_glmm.one_fit(data, family)
    assert abs(loglik - fitted().loglik) < 0.1, "they fit different models"
    compare(
        f"{family}, a Laplace fit of {len(data):,} rows", cpu_seconds(fitted), "glmm", theirs, 4
    )


def memory(family):
    start, setting = time.perf_counter(), {**SETTINGS[family], "subjects": 100_000}
    peak = peak_gigabytes(_LARGE.format(family=family, setting=setting, columns=COLUMNS))
    print(
        f"{family}, 100,000 subjects, default fit and agreement: {peak:.2f} GB (target 2, "
        f"{'met' if peak < 2 else 'MISSED'}), {time.perf_counter() - start:.0f} s on the clock",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ag.AgreementWarning)
    for name in sys.argv[1:] or SETTINGS:
        speed(name)
        if name in _LARGE_FITS:
            large(name, _LARGE_FITS[name])
        memory(name)
