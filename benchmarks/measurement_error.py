"""The measurement-error model: growth to 100,000 subjects, and one fit beside nlme's."""

from functools import partial

import agreeglmm as ag
from benchmarks.harness import COLUMNS, compare, run_r, seconds
from validation.measurement_error_truth import linear_power

# The true values stay away from zero, where a power variance is not defined.
TRUTH = linear_power((5, 1), (-9, -8), (1, 1), var_subject=1000)


def growth(approximation: str) -> None:
    for subjects in (1_000, 10_000, 100_000):
        data = TRUTH.simulate(subjects, 1)
        fit = partial(ag.fit_measurement_error, data, **COLUMNS, approximation=approximation)
        time = seconds(fit, 1 if subjects > 10_000 else 2)
        print(
            f"{approximation}, {subjects:,} subjects: {time:.3g} s, "
            f"{1e6 * time / subjects:.3g} microseconds a subject",
            flush=True,
        )


def beside_nlme(subjects: int, variance: str) -> None:
    data = TRUTH.simulate(subjects, 1, 3)
    fit = partial(ag.fit_measurement_error, data, **COLUMNS, calibration="shift", variance=variance)
    peer = run_r("measurement_error_nlme.R", data, variance)
    task = f"Shift calibration, {variance} variance, {subjects:,} subjects"
    compare(task, seconds(fit), "nlme", peer["seconds"], 1)
    print(f"  log-likelihood, ours minus nlme's: {fit().loglik - peer['loglik']:.1e}", flush=True)


def main() -> None:
    for approximation in ("linearized", "laplace", "quadrature"):
        growth(approximation)
    for subjects in (100, 2_000):
        for variance in ("constant", "power"):
            beside_nlme(subjects, variance)


if __name__ == "__main__":
    main()
