"""Tables 5 and 6 of the heteroscedastic paper, for set 1: `python -m validation.measurement_error`.

Table 5 is the coverage of two-sided 95% Wald intervals with two replicates, and table 6 the size
of the 5% test of homoscedasticity. All three approximations see the same studies of 50 subjects.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import agreeglmm as ag
from agreeglmm.models.measurement_error.cells import Cells
from agreeglmm.models.measurement_error.fit import MeasurementErrorFit
from agreeglmm.models.measurement_error.model import MeasurementErrorModel
from validation.coverage import COLUMNS
from validation.measurement_error_truth import set_one

RESULTS = Path(__file__).parent / "results" / "measurement_error_tables.csv"
STUDIES = 500
APPROXIMATIONS = {"laplace": {}, "quadrature": {"quadrature": 30}, "linearized": {}}

# Percentages, in the order of `fit.params`: beta0, beta1, the mean, four variances and two powers.
TABLE_5 = {
    (0, "laplace"): (94.6, 94.2, 95.4, 92.8, 94.2, 95.4, 94.6, 95.2, 94.8),
    (0, "quadrature"): (94.6, 94.2, 95.4, 92.8, 94.2, 96.0, 95.6, 95.8, 95.6),
    (0, "linearized"): (93.6, 93.6, 94.8, 93.0, 94.2, 94.2, 94.8, 94.8, 95.0),
    (0.9, "laplace"): (92.0, 92.0, 95.2, 91.0, 92.4, 94.0, 94.4, 92.6, 93.0),
    (0.9, "quadrature"): (92.4, 92.4, 95.2, 91.2, 92.6, 94.8, 94.6, 93.6, 93.2),
    (0.9, "linearized"): (94.6, 95.2, 95.2, 93.6, 94.2, 93.6, 94.6, 93.6, 94.8),
    (1, "laplace"): (87.4, 78.0, 90.6, 80.4, 81.2, 84.8, 81.4, 75.0, 73.8),
    (1, "quadrature"): (86.6, 79.2, 90.6, 80.4, 81.6, 84.0, 80.8, 76.0, 73.2),
    (1, "linearized"): (95.0, 94.6, 96.0, 94.8, 93.8, 95.8, 94.6, 95.8, 94.6),
    (1.1, "laplace"): (91.2, 91.4, 93.0, 91.6, 94.2, 94.6, 91.4, 95.0, 91.0),
    (1.1, "quadrature"): (92.0, 92.2, 93.4, 92.4, 94.6, 96.0, 93.8, 95.8, 93.0),
    (1.1, "linearized"): (94.8, 95.6, 94.6, 93.8, 96.4, 95.6, 94.4, 95.4, 94.4),
}
TABLE_6 = {
    (2, "laplace"): 3.6,
    (3, "laplace"): 4.6,
    (2, "quadrature"): 3.6,
    (3, "quadrature"): 4.6,
    (2, "linearized"): 4.4,
    (3, "linearized"): 4.6,
}


def fit_studies(delta, replicates, approximation, studies):
    """The first study's model, and the cells and estimates of all, fitted as one batch."""
    seeds = [[round(10 * delta), replicates, k] for k in range(studies)]
    tables = [set_one(delta).simulate(50, seed, replicates) for seed in seeds]
    options = {"approximation": approximation, **APPROXIMATIONS[approximation]}
    first = ag.fit_measurement_error(tables[0], **COLUMNS, **options)
    model = first._model
    cells = Cells.of(model.study, np.column_stack([table.y for table in tables]))
    return model, cells, model.likelihood.refit(cells, first._theta, 1e-9)


def wald_coverage(delta, approximation, studies):
    """Percentages by parameter, and the fits that did not converge, which count as misses."""
    model, cells, fits = fit_studies(delta, 2, approximation, studies)
    errors = np.exp((-9, -8) if delta else (1, 2))
    true = np.array([10, 1.2, 185, np.exp(8), np.exp(3), *errors, delta, delta])
    hits = np.zeros((studies, len(true)))
    for k in np.flatnonzero(fits.converged):
        own = MeasurementErrorModel(model.study, cells.take([k]), model.likelihood)
        fit = MeasurementErrorFit(own, fits.theta[k], fits.loglik[k], True, ())
        table = fit.parameters(interval="delta").table
        hits[k] = (table.lower.to_numpy() <= true) & (true <= table.upper.to_numpy())
    return pd.Series(100 * hits.mean(axis=0), table.measure), int(np.sum(~fits.converged))


def size_of_test(replicates, approximation, studies):
    """The percentage rejected, and the fits that did not converge, which count as rejections."""
    model, cells, fits = fit_studies(0, replicates, approximation, studies)
    null = model.homoscedastic().likelihood
    simple = null.refit(cells, null.fit(model.cells).theta, 1e-9)
    failed = ~(fits.converged & simple.converged)
    rejected = failed | (2 * (fits.loglik - simple.loglik) > -2 * np.log(0.05))
    return 100 * rejected.mean(), int(failed.sum())


def matches(ours, published, nominal, studies):
    """Within three SEs of the difference from a figure of 500 studies, or closer to nominal."""
    se = np.sqrt(nominal * (100 - nominal) * (1 / studies + 1 / 500))
    return abs(ours - published) <= 3 * se or abs(ours - nominal) <= abs(published - nominal)


def main(only=None):
    """`only` names one approximation; the recorded rows of the others are kept."""
    warnings.simplefilter("ignore", ag.AgreementWarning)
    rows = []
    for (delta, approximation), published in TABLE_5.items():
        if only not in (None, approximation):
            continue
        ours, failed = wald_coverage(delta, approximation, STUDIES)
        for (name, value), theirs in zip(ours.items(), published, strict=True):
            verdict = matches(value, theirs, 95, STUDIES)
            rows.append((5, approximation, delta, 2, name, value, theirs, failed, verdict))
    for (replicates, approximation), theirs in TABLE_6.items():
        if only not in (None, approximation):
            continue
        size, failed = size_of_test(replicates, approximation, STUDIES)
        verdict = matches(size, theirs, 5, STUDIES)
        rows.append((6, approximation, 0, replicates, "size", size, theirs, failed, verdict))
    names = "table approximation delta replicates quantity ours published not_converged matches"
    table = pd.DataFrame(rows, columns=names.split()).round(1)
    if only and RESULTS.exists():
        table = pd.concat([pd.read_csv(RESULTS).query("approximation != @only"), table])
    table = table.sort_values(["table", "delta", "replicates", "approximation"], kind="stable")
    table.to_csv(RESULTS, index=False)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main(*sys.argv[1:])
