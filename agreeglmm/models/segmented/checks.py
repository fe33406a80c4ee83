"""What the segmented model refuses, and what its reader must be told."""

import numpy as np
from scipy.special import chdtrc

from agreeglmm.core.errors import DataError, count, warn
from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.fitting.guard.record import EVERY, Check
from agreeglmm.models.segmented import starts
from agreeglmm.models.segmented.likelihood import CHANGEPOINT, ERROR, SHARE, SLOPES, variances
from agreeglmm.models.segmented.model import N_CLASSICAL_PARAMETERS, SegmentedModel

LEAST_SUBJECTS = 10
_LEAST_VALUES = 5
_INSTEAD = "Use agreeglmm.fit_paired instead."


def check_readings(study: Study, readings: Array) -> None:
    """Refuse (n, 2) readings that cannot show where a line bends."""
    n = len(readings)
    if n < LEAST_SUBJECTS:
        raise DataError(
            f"fit_segmented needs at least {LEAST_SUBJECTS} subjects read by both raters, and "
            f"there are {n}. {_INSTEAD}"
        )
    for rater, column in zip(study.raters, readings.T, strict=True):
        if (distinct := len(np.unique(column))) < _LEAST_VALUES:
            raise DataError(
                f"The readings by {rater!r} take only {count(distinct, 'value')}, too few to "
                f"locate a changepoint. {_INSTEAD}"
            )
    middle = np.sort(readings[:, 0])[starts.trimmed(n) : -starts.trimmed(n)]
    if np.ptp(middle) < 1e-6 * np.ptp(readings[:, 0]):
        raise DataError(
            f"Nearly all readings by {study.raters[0]!r} are alike beside a few extreme ones, so "
            f"there is no range in which to look for a changepoint. {_INSTEAD}"
        )
    spreads = np.ptp(readings, axis=0)
    if spreads.min() < 1e-6 * spreads.max():
        raise DataError(
            f"The readings by one rater span {spreads.max():g} and by the other "
            f"{spreads.min():g}. Agreement needs both in the same unit."
        )


def check_scatter(model: SegmentedModel, variance: float) -> None:
    """Refuse readings without error. `variance` is their scatter, in the units of theta."""
    rounding = 1e-14 * np.abs(model.readings).max() / model.scale
    if variance < max(1e4 * starts.LEAST_ERROR, rounding**2):
        raise DataError(
            "The readings lie exactly on a straight or a bent line, so the likelihood has no "
            f"maximum. Check for a copied or calculated column. {_INSTEAD}"
        )


def check_fit(model: SegmentedModel, theta: Array) -> None:
    check_scatter(model, float(np.exp(theta[ERROR])))


def fit_notes(model: SegmentedModel, theta: Array, loglik: float) -> list[str]:
    """Caveats on a fit. Those that undermine its segments are also warnings."""
    notes = [
        _evidence(model, loglik),
        _edge(model, theta),
        _ratio(model, theta),
        _noise(model, theta),
    ]
    return [note for note in notes if note]


def _evidence(model: SegmentedModel, loglik: float) -> str | None:
    statistic = max(2 * (loglik - model.classical_loglik), 0)
    # One more degree of freedom than the count, and a small-sample factor, err towards a note.
    df = model.n_parameters - N_CLASSICAL_PARAMETERS + 1
    p_value = chdtrc(df, statistic * (model.n - 3) / model.n)
    ratio = f"likelihood ratio {statistic:.2f} against one straight line"
    if p_value > 0.05:
        return warn(
            f"The data show no clear changepoint ({ratio}), so its estimate and the two segments "
            "may describe only noise. See .test_changepoint(), and consider agreeglmm.fit_paired."
        )
    if p_value > 0.01:
        return f"The evidence for a changepoint is weak ({ratio}). See .test_changepoint()."
    return None


def _edge(model: SegmentedModel, theta: Array) -> str | None:
    changepoint, first = theta[CHANGEPOINT], model.problem.pairs.first[0]
    beyond = {"left": int(np.sum(first < changepoint)), "right": int(np.sum(first > changepoint))}
    side = min(beyond, key=beyond.__getitem__)
    limit = min(abs(end[CHANGEPOINT] - changepoint) for end in model.bounds(len(theta))) < 1e-9
    if not limit and beyond[side] >= np.clip(model.n / 20, 5, 20):
        return None
    where = "at the edge of the range that was searched" if limit else "near the edge of the range"
    return warn(
        f"The changepoint is {where}, with {count(beyond[side], 'subject')} to its {side}. Do not "
        f"rely on the {side} segment: an outlier can cause this, and the bend may lie further out."
    )


def _ratio(model: SegmentedModel, theta: Array) -> str | None:
    least = model.problem.lower[0, SHARE]
    if model.equal_variances or min(theta[SHARE], 1 - theta[SHARE]) > least + 1e-9:
        return None
    return (
        f"The error variance of {model.study.raters[int(theta[SHARE] < 0.5)]!r} is at its limit, "
        f"1/{starts.MAX_VARIANCE_RATIO} of the other's. Single readings say little about how the "
        "error is shared, and this often happens when the variances are in fact equal."
    )


def _noise(model: SegmentedModel, theta: Array) -> str | None:
    subject, error, _ = variances(theta[None])
    steep = np.any(np.abs(theta[SLOPES]) >= model.problem.upper[0, SLOPES])
    if subject[0] > error[0] and not steep:
        return None
    return warn(
        "The fit has a vertical segment, or puts most of the reference's variation down to error. "
        "The readings are too weakly related for the slopes and the changepoint to be trusted."
    )


def normality(model: SegmentedModel) -> Check:
    from scipy.stats import shapiro

    first = np.sort(model.problem.pairs.first[0])
    stride = -(-len(first) // 4000)  # the test's p-value holds up to 5,000 values
    statistic, p_value = shapiro(first[stride // 2 :: stride])
    advice = (
        f"The readings by {model.study.raters[0]!r} are not normally distributed (Shapiro-Wilk W "
        f"{statistic:.3f}). That alone can look like a bend, so neither the changepoint nor its "
        "p-values can be trusted, and the measures can be far from those of these subjects. If "
        "they are skewed, try logarithms."
    )
    failed = p_value <= 0.005 and statistic <= 0.99
    return Check("true_values", p_value, EVERY, advice, failed)
