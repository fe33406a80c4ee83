"""The linear mixed model beside lme4 and glmm: `python -m benchmarks.gaussian`."""

import pandas as pd

import agreeglmm as ag
from benchmarks import with_glmm
from benchmarks.harness import COLUMNS, compare, peak_gigabytes, run_r, seconds


def study(subjects: int) -> pd.DataFrame:
    """Yu's setting: 3 raters, 2 replicates, 10% missing."""
    options = {"means": [10, 9, 8], "var_interaction": 0.25, "var_residual": 0.01, "missing": 0.1}
    return ag.simulate(subjects=subjects, seed=1, **options).dropna()


def check(ours: float, *theirs: float) -> None:
    if any(abs(ours - loglik) > 0.01 for loglik in theirs):
        raise SystemExit(f"The engines fitted different models: {ours} against {theirs}.")


def bootstrap() -> None:
    data = study(50)
    fit = ag.fit(data, **COLUMNS)
    ours = seconds(lambda: fit.agreement(margin=1, interval="bootstrap", n_boot=1000, seed=1), 9)
    lme4 = run_r("lme4.R", data, 1000)
    check(fit.loglik, lme4["loglik"])
    compare("1,000 resamples, 50 x 3 x 2", ours, "bootMer", lme4["seconds"], 100)


def large() -> None:
    data, tenfold = study(100_000), study(1_000_000)
    ours = seconds(lambda: ag.fit(data, **COLUMNS))
    lme4, (peer, loglik) = run_r("lme4.R", data, 0), with_glmm.one_fit(data, "gaussian")
    check(ag.fit(data, **COLUMNS).loglik, lme4["loglik"], loglik)
    task = f"One fit of {len(data):,} rows"
    compare(task, ours, "lmer", lme4["seconds"], 30)
    compare(task, ours, "glmm.fit", peer, 2)
    growth = seconds(lambda: ag.fit(tenfold, **COLUMNS)) / ours
    memory = peak_gigabytes(
        "import agreeglmm as ag; from benchmarks.gaussian import COLUMNS, study; "
        "ag.fit(study(1_000_000), **COLUMNS)"
    )
    print(f"Ten times the rows: {growth:.1f} times as long (limit 13), {memory:.2f} GB (limit 2)")


def resample_memory() -> None:
    for n_boot in (2_000, 200_000):
        memory = peak_gigabytes(
            "import agreeglmm as ag; from benchmarks.gaussian import COLUMNS, study; "
            f"ag.fit(study(50), **COLUMNS).agreement(interval='bootstrap', n_boot={n_boot})"
        )
        print(f"{n_boot:,} resamples: {memory:.3f} GB at the peak; draws {n_boot * 120e-9:.3f} GB")


if __name__ == "__main__":
    bootstrap()
    large()
    resample_memory()
