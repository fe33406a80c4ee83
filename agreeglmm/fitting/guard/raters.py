"""Whether raters read the same subjects, in the same direction and under the same conditions."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
from scipy.special import fdtrc

from agreeglmm.core.errors import listing
from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.fitting.guard.record import ALPHA, EVERY, Check, gravest
from agreeglmm.fitting.guard.statistics import FEWEST, centred, correlation, correlation_p


def negative(study: Study, marginal: Array) -> list[Check]:
    """For a model in which raters share a subject effect. From readings less the fixed part."""
    seen = study.sizes > 0
    means = study.cell_means(marginal[:, None])[..., 0]
    others = seen.sum(axis=1) - 1
    rest = (means.sum(axis=1, keepdims=True) - means) / np.maximum(others, 1)[:, None]
    raters, tests = range(study.n_raters == 2, study.n_raters), []
    for j in raters:
        if (both := seen[:, j] & (others > 0)).sum() < FEWEST // 2:
            continue
        r = float(correlation(means[both, j], rest[both, j]))
        p_value = correlation_p(r, both.sum())
        p_value = p_value if r < 0 else 1 - p_value
        advice = (
            f"{study.raters[j]!r} reads high where others read low (correlation {r:.2f}), which "
            "this model cannot describe, so it overstates agreement. Check for a reversed scale "
            "or mixed-up ids, and use .observed()."
        )
        failed = p_value < ALPHA / len(raters) and r < -0.1
        tests.append(Check("negative_association", p_value, EVERY, advice, failed))
    return gravest(tests)


def teams(study: Study) -> list[Check]:
    """For fixed raters: those who are never linked by a subject differ as their subjects do."""
    if study.n_raters < 3:
        return []
    filled = (study.sizes > 0).astype(np.float32)
    linked = filled.T @ filled > 0
    for _ in range(study.n_raters.bit_length()):
        linked = linked.astype(np.float32) @ linked > 0
    number = len(set(linked.argmax(axis=1)))
    advice = (
        f"The raters form {number} teams that share no subject, so differences between the teams' "
        "subjects count as bias between raters. Use agreeglmm.fit with raters='random'."
    )
    return [Check("rater_teams", np.nan, EVERY, advice, number > 1)]


def covariates(
    unit: Array,
    rater: Array,
    columns: Array,
    beta: Array,
    covariance: Callable[[], Array],
    msd: Callable[[], float],
    names: Callable[[Array], Sequence[Hashable]],  # the user's, of some columns
) -> list[Check]:
    """Whether (N, q) covariates, with their coefficients, take away differences between raters.

    Raters are compared within a `unit`, and `msd` is what is left, on the scale of `beta`.
    """
    cells, cell = np.unique(unit * (rater.max() + 1) + rater, return_inverse=True)
    units = cells // (rater.max() + 1)
    df = len(cells) - len(np.unique(units))
    if not df:
        return []
    means = (np.bincount(cell, column) / np.bincount(cell) for column in columns.T)
    apart = np.column_stack([centred(mean, units) for mean in means])
    roots, vectors = np.linalg.eigh(apart.T @ apart / df)
    if not (contrasts := vectors[:, roots > 1e-10]).size:
        return []
    effects, rank = beta @ contrasts, contrasts.shape[1]
    wald = effects @ np.linalg.lstsq(contrasts.T @ covariance() @ contrasts, effects, rcond=None)[0]
    p_value = float(fdtrc(rank, max(df - rank, 1), max(wald, 0) / rank))
    removed, left = 2 * np.sum((apart @ beta) ** 2) / df, msd()
    differ = names(np.abs(apart).max(axis=0) > 1e-6)
    advice = (
        f"Raters read a subject at different values of {listing(differ)}, and adjusting for that "
        f"removes about {removed / max(removed + left, 1e-300):.0%} of their squared differences. "
        f"Unless they will share its value in use, that is disagreement: give a batch as "
        f"random={str(differ[0])!r} instead, or use at='observed'."
    )
    # Few studies have this check, so it can take a larger share of the false warnings.
    failed = p_value < 18 * ALPHA and removed > 0.1 * left
    return [Check("covariate_differs", p_value, EVERY, advice, failed)]
