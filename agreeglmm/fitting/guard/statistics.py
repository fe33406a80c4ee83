"""The tests that several checks use."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, ndtr, ndtri, stdtr, stdtrit

from agreeglmm.core.types import Array

FEWEST = 8  # values to test
_ENOUGH = 4000  # values to fix a scale
_KEPT = 0.75  # of the values, for a scale that the rest cannot inflate
_KEPT_VARIANCE = (
    1 - 2 * ndtri(0.875) * np.exp(-(ndtri(0.875) ** 2) / 2) / np.sqrt(2 * np.pi) / _KEPT
)
_KEPT_DF = 0.45  # degrees of freedom of that scale, for each value


@dataclass(frozen=True)
class Far:
    """Values that lie too far out for a normal sample."""

    p_value: float
    places: Array  # the farthest first
    share: float  # of the sum of squares


def far_values(
    values: Array, alpha: float, free: float = 1, robust: bool = True, least_sd: float = 0
) -> Far:
    """Each value has `free` degrees of freedom. Without `robust`, only the farthest is tried."""
    size, some = len(values), values[:: len(values) // _ENOUGH + 1]
    ordered = np.sort(some)
    middle = (ordered[len(some) // 2] + ordered[(len(some) - 1) // 2]) / 2
    distance = np.abs(values - middle)
    total, top = float(distance @ distance), int(distance.argmax())
    if not total > 0:
        return Far(1.0, np.zeros(0, dtype=int), 0.0)

    # Grubbs: the farthest against all the others, which is the better test of a single outlier.
    gap = (values[top] - values.mean()) ** 2 * size / (size - 1)
    df = max(free * size - 2, 1)
    rest = max(total - size * (values.mean() - middle) ** 2 - gap, 1e-30 * total, df * least_sd**2)
    p_value = 4 * size * stdtr(df, -np.sqrt(gap * df / rest))
    places = np.array([top] * int(p_value < alpha), dtype=int)
    if robust:
        inner = np.sort(np.abs(ordered - middle))
        sd = np.sqrt(np.mean(inner[: round(_KEPT * len(some))] ** 2) / _KEPT_VARIANCE)
        # Rounded readings can tie so often that the inner ones seem free of error.
        sd = max(
            sd,
            inner[min(np.searchsorted(inner, 1e-6 * inner[-1]), len(some) - 1)] / 2,
            least_sd,
            1e-150,
        )
        df = max(_KEPT_DF * free * len(some) - 1, 1)
        p_value = min(p_value, 4 * size * stdtr(df, -distance[top] / sd))
        if p_value < alpha:
            beyond = np.flatnonzero(distance > -stdtrit(df, alpha / (4 * size)) * sd)
            places = beyond[np.argsort(-distance[beyond])] if len(beyond) else places
    return Far(min(float(p_value), 1.0), places, float(np.sum(distance[places] ** 2) / total))


def correlation(first: Array, second: Array) -> Array:
    """Along the first axis; zero where either does not vary."""
    a, b = first - first.mean(axis=0), second - second.mean(axis=0)
    return (a * b).sum(axis=0) / np.sqrt(
        np.maximum((a * a).sum(axis=0) * (b * b).sum(axis=0), 1e-300)
    )


def correlation_p(r: float, n: float) -> float:
    """The chance of a correlation this far to one side, among n normal pairs."""
    return float(stdtr(n - 2, -abs(r) * np.sqrt((n - 2) / max(1 - r * r, 1e-300))))


def ranks(values: Array) -> Array:
    """From 0 to 1. Ties share their mean rank."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / (
        2 * len(values)
    )


def l_skewness(values: Array) -> Array:
    """Hosking's, along the first axis. Unlike the third moment, it is steady in small samples."""
    n, ordered = len(values), np.sort(values - values.mean(axis=0), axis=0)
    first = np.arange(n) / (n - 1)
    second = first * (np.arange(n) - 1) / (n - 2)
    return 3 * (second - first) @ ordered / np.maximum(first @ ordered, 1e-300)


def skew_test(values: Array) -> tuple[float, float]:
    """L-skewness, and its p-value in a normal sample, by Hosking's variance."""
    some = values[:: len(values) // _ENOUGH + 1]
    n, skew = len(some), float(l_skewness(some))
    return skew, float(2 * ndtr(-abs(skew) / np.sqrt(0.1866 / n + 0.8 / n**2)))


def centred(values: Array, group: Array) -> Array:
    """(M,) values less the mean of their group."""
    return values - (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]


def by_labels(values: Array, group: Array, label: Array) -> tuple[float, float]:
    """The F test of labels within groups: its p-value, and the share of variance they explain."""
    within, width = centred(values, group), int(label.max()) + 1
    sizes = np.bincount(group)
    counts = np.bincount(group * width + label, minlength=len(sizes) * width).reshape(-1, width)
    gram = np.diag(counts.sum(axis=0)) - counts.T @ (counts / np.maximum(sizes, 1)[:, None])
    roots, vectors = np.linalg.eigh(gram)
    used = roots > 1e-8
    explained = np.sum((np.bincount(label, within) @ vectors[:, used]) ** 2 / roots[used])
    total, df = within @ within, len(values) - np.count_nonzero(sizes)
    left = df - used.sum()
    if not used.any() or left < 2 or not total > 0:
        return 1.0, 0.0
    error = max(total - explained, 1e-30 * total) / left
    return float(fdtrc(used.sum(), left, explained / used.sum() / error)), 1 - error * df / total


def simulated_p(value: float, centre: float, drawn: Array, least_sd: float = 1e-12) -> float:
    """Two-sided, for a statistic that is near normal over (B,) simulated studies."""
    sd = max(float(drawn.std(ddof=1)) * np.sqrt(1 + 1 / len(drawn)), least_sd)
    return float(2 * stdtr(len(drawn) - 1, -abs(value - centre) / sd))
