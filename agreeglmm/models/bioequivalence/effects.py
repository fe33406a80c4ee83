"""The effect of a formulation and the within-subject variances, on the log scale."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array
from agreeglmm.data.design import Design
from agreeglmm.models.bioequivalence.crossover import Crossover
from agreeglmm.models.bioequivalence.factors import Factors, independent_columns
from agreeglmm.models.mixed.gaussian.model import GaussianModel


@dataclass(frozen=True)
class Variance:
    value: float
    df: int


@dataclass(frozen=True)
class Effect:
    """Test minus reference. Its degrees of freedom are those of the residual."""

    estimate: float
    se: float
    residual: Variance
    converged: bool = True
    var_subject: float | None = None


def fixed_subjects(crossover: Crossover, test: int) -> Effect:
    """Method A: least squares with sequence, subject, period and formulation all fixed."""
    study = crossover.study
    rows = np.isin(study.rater, (0, test))
    (y, x), df = _adjusted(crossover, rows, study.y, study.rater == test)
    pair = f"{study.raters[test]!r} with {study.raters[0]!r}"
    if x @ x < 1e-9:
        raise DataError(
            f"The design cannot compare {pair} within subjects: formulation is confounded with "
            "period or subject. A crossover needs sequences that give them in different orders."
        )
    if df < 2:
        raise DataError(f"Comparing {pair} leaves no residual degree of freedom. Add subjects.")
    estimate = x @ y / (x @ x)
    residual = _variance(y - estimate * x, df - 1)
    return Effect(float(estimate), float(np.sqrt(residual.value / (x @ x))), residual)


def random_subjects(crossover: Crossover, test: int) -> Effect:
    """Method B: REML with a random subject effect, and containment degrees of freedom."""
    study, within = crossover.study, fixed_subjects(crossover, test)
    if within.residual.value == 0:
        return within  # subjects' own contrasts are exact, so nothing else carries weight
    rows = np.isin(study.rater, (0, test))
    subject, used = pd.factorize(study.subject[rows])
    factors = {"test": study.rater[rows] == test} | {
        role: study.frame[name].array[rows]
        for role, name in (("period", crossover.period_name), ("sequence", crossover.sequence_name))
    }
    frame = pd.DataFrame(factors)
    # With the formulation as a covariate of one rater, the engine has no interaction to estimate.
    one_rater = replace(
        study,
        y=study.y[rows],
        subject=subject,
        rater=np.zeros_like(subject),
        subjects=study.subjects[used],
        raters=("all",),
        frame=frame,
        position=study.position[rows],
        response_name="y",
        subject_name="subject",
        rater_name="rater",
    )
    design = Design(one_rater, Factors(tuple(n for n in frame if frame[n].nunique() > 1)))
    model = GaussianModel(design, reml=True, by_rater=False)
    fitted, p = model.fit(), design.n_columns
    theta, contrast = fitted.theta[0], design.coefficients(np.eye(p))[:, 1]
    var_subject, var_residual = map(float, theta[p:])
    return Effect(
        float(contrast @ theta[:p]),
        float(np.sqrt(contrast @ model.covariance(theta)[:p, :p] @ contrast)),
        Variance(var_residual, within.residual.df),
        bool(fitted.converged[0]),
        var_subject,
    )


def own_variance(crossover: Crossover, formulation: int) -> Variance | None:
    """From one formulation's readings alone, with sequence, subject and period fixed."""
    study = crossover.study
    (y,), df = _adjusted(crossover, study.rater == formulation, study.y)
    return _variance(y, df) if df > 0 else None


def _adjusted(crossover: Crossover, rows: Array, *columns: Array) -> tuple[Array, int]:
    """(c, rows) columns freed of subject and period effects, and the degrees of freedom left.

    Centring within subjects absorbs their effects, and with them those of sequences.
    """
    period = crossover.period[rows]
    _, starts, sizes = np.unique(
        crossover.study.subject[rows], return_index=True, return_counts=True
    )
    values = np.column_stack([*(c[rows] for c in columns), period[:, None] == np.unique(period)])
    values -= np.repeat(np.add.reduceat(values, starts) / sizes[:, None], sizes, axis=0)
    values, periods = np.hsplit(values, [len(columns)])
    periods = periods[:, independent_columns(periods)]
    if periods.size:
        values = values - periods @ np.linalg.solve(periods.T @ periods, periods.T @ values)
    return values.T, len(period) - len(sizes) - periods.shape[1]


def _variance(residuals: Array, df: int) -> Variance:
    value = float(residuals @ residuals / df)
    return Variance(value if value > 1e-24 else 0.0, df)
