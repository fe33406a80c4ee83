"""The coefficients (Pa - Pe) / (1 - Pe) and their slopes, from the sums of a `Tally`."""

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.ratings.tally import AGREE, PAIRED, SIZE, SIZE_AGREE, Tally

NAMES = ("kappa", "fleiss_kappa", "gwet_ac", "krippendorff_alpha", "cp")
KAPPA, FLEISS, GWET, ALPHA, CP = range(5)


def coefficients(tally: Tally, sums: Array) -> Array:
    """(B, 5) from (B, S). NaN where chance alone would give perfect agreement."""
    with np.errstate(invalid="ignore", divide="ignore"):
        chance = _chance(tally, sums)[0]
        missed = 1 - _observed(sums)
        missed[:, ALPHA] *= 1 - 1 / sums[:, SIZE]
        missed[missed < 1e-13] = 0
        return np.where(chance < 1 - 1e-13, 1 - missed / (1 - chance), np.nan)


def slopes(tally: Tally, sums: Array) -> Array:
    """(S, 5) derivatives at (S,) sums, apart from alpha's correction for their size."""
    (chance,), by_chance = _chance(tally, sums[None])
    observed, found = _observed(sums[None])[0], np.zeros((len(sums), 5))
    for column in range(5):
        whole, part = (SIZE, SIZE_AGREE) if column == ALPHA else (PAIRED, AGREE)
        found[[whole, part], column] = np.array([-observed[column], 1]) / sums[whole]
    q, shortfall = len(tally.weights), (1 - observed) / (1 - chance)
    starts = {KAPPA: 4 + 2 * q, FLEISS: 4, GWET: 4, ALPHA: 4 + q}
    for (column, start), own in zip(starts.items(), by_chance, strict=True):
        found[start : start + own.size, column] = -shortfall[column] * own.ravel()
    return found / (1 - chance)


def influence(tally: Tally, count: Array) -> tuple[Array, Array]:
    """(P, 5) centred influence values as Gwet linearizes them, and 1 for subjects who count."""
    sums = tally.sums(count[None])
    paired, seen = tally.dense[:, PAIRED], tally.groups(tally.dense)[0].sum(axis=1).round()
    used = np.column_stack([paired, seen, seen, paired, paired])
    n = count @ used
    with np.errstate(invalid="ignore", divide="ignore"):
        terms = tally.times(slopes(tally, sums[0]))
        # He takes the number of subjects with a pair as random, and alpha's corrected Pa.
        chance, observed = _chance(tally, sums)[0][0], _observed(sums)[0]
        value = (observed - chance) / (1 - chance)
        terms[:, [FLEISS, GWET]] += np.outer(paired / n[KAPPA], value[[FLEISS, GWET]])
        terms[:, ALPHA] -= tally.dense[:, SIZE] * (1 - value[ALPHA]) / sums[0, SIZE] ** 2
        return terms - count @ terms / n, used


def textbook_se(tally: Tally, count: Array) -> tuple[Array, Array]:
    """(5,) standard errors for independent subjects, and the number of those behind each."""
    values, used = influence(tally, count)
    with np.errstate(invalid="ignore", divide="ignore"):
        spread, n = count @ (used * values**2), count @ used
        return np.sqrt(np.where(spread < 1e-26, 0, spread) * n / (n - 1)), n


def _observed(sums: Array) -> Array:
    found = np.tile(sums[:, [AGREE]] / sums[:, [PAIRED]], 5)
    found[:, ALPHA] = sums[:, SIZE_AGREE] / sums[:, SIZE]
    return found


def _chance(tally: Tally, sums: Array) -> tuple[Array, list[Array]]:
    """(B, 5) agreement by chance, and the slopes of the first four in their own sums."""
    w, (shares, counts, by_rater) = tally.weights, tally.groups(sums)
    scale = w.sum() / (len(w) * (len(w) - 1))

    def pooled(totals: Array, matrix: Array) -> tuple[Array, Array]:
        """p' matrix p of the shares p of these totals."""
        n = totals.sum(axis=1, keepdims=True)
        image = totals / n @ matrix
        value = (image * totals / n).sum(axis=1)
        return value, 2 * (image - value[:, None]) / n

    n = by_rater.sum(axis=2, keepdims=True)
    p, k = by_rater / np.maximum(n, 1e-300), np.count_nonzero(n, axis=1, keepdims=True)
    if tally.within_rater:  # each rater's own shares, in proportion to its part in Pa
        image, total = p @ w, n.sum(axis=1, keepdims=True)
        each = (image * p).sum(axis=2, keepdims=True)
        value = (n * each).sum(axis=1, keepdims=True) / total
        slope = (2 * image - each - value) / total
    else:  # each rater's shares against each other's
        image = (p.sum(axis=1, keepdims=True) - p) @ w / (k * (k - 1))
        each = (image * p).sum(axis=2, keepdims=True)
        value, slope = each.sum(axis=1), 2 * (image - each) / np.where(n > 0, n, np.inf)
    parts = [
        (value.ravel(), slope),
        pooled(shares, w),
        pooled(shares, scale * (1 - np.eye(len(w)))),
        pooled(counts, w),
    ]
    values = np.column_stack([*(value for value, _ in parts), np.zeros(len(sums))])
    return values, [slope for _, slope in parts]
