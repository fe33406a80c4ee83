"""Information matrices: a rough one to steer by, and the observed one for intervals."""

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.segmented.likelihood import (
    CHANGEPOINT,
    ERROR,
    HEIGHT,
    LEFT,
    MEAN,
    RIGHT,
    SHARE,
    SIDES,
    SIZE,
    SUBJECT,
    Pairs,
    Sums,
    expectations,
    gradient,
    variances,
)

_WIDTH = 1e-3  # of a difference, in rough standard errors


def rough_information(theta: Array, sums: Sums, n: int) -> Array:
    """(B, 8, 8) the information if errors were small. It is always positive definite."""
    subject, error_1, error_2 = variances(theta)
    reliability = subject / (subject + error_1)
    matrix = np.zeros((len(theta), SIZE, SIZE))
    for k, column in enumerate((LEFT, RIGHT)):
        slope, count = theta[:, column], sums.count[k] + 1e-3
        variance = error_2 + slope**2 * reliability * error_1
        level, width = np.zeros((2, len(theta), SIZE))
        level[:, HEIGHT], level[:, CHANGEPOINT], level[:, column] = 1, -slope, sums.u[k] / count
        width[:, ERROR] = 1
        width[:, SHARE] = (error_1 + error_2) * (1 - slope**2 * reliability) / variance
        for direction, size in (level, count / variance), (width, count / 2):
            matrix += size[:, None, None] * direction[:, :, None] * direction[:, None, :]
        scatter = np.maximum(sums.u_squares[k] - sums.u[k] ** 2 / count, 0)
        matrix[:, column, column] += scatter / variance + 1e-3 / (1 + slope**2)
    matrix[:, MEAN, MEAN] = n / (subject + error_1)
    matrix[:, SUBJECT, SUBJECT] = n / 2 * np.maximum(reliability, 0.1) ** 2
    matrix += 1e-13 * matrix * np.eye(SIZE)  # or rounding could make it singular
    # Without a bend the changepoint and the share have no information at all.
    matrix[:, CHANGEPOINT, CHANGEPOINT] += 1
    matrix[:, SHARE, SHARE] += 1
    return matrix


def informations(theta: Array, pairs: Pairs, size: int) -> tuple[Array, Array]:
    """(B, size, size) observed and rough information of the first columns, on the first data set.

    The observed one comes from differences of the gradient, along directions in which the rough
    one is the identity, because the line is known far better in some directions than in others.
    """
    rows = np.zeros(len(theta), dtype=int)
    rough = rough_information(theta, Sums.of(expectations(theta, pairs, rows)), pairs.n)
    root = np.linalg.cholesky(rough[:, :size, :size])
    step = np.zeros((len(theta), 1, size, SIZE))
    step[:, 0, :, :size] = _WIDTH * np.linalg.inv(root)
    points = (theta[:, None, None] + SIDES[:, None, None] * step).reshape(-1, SIZE)
    sums = Sums.of(expectations(points, pairs, np.repeat(rows, 2 * size)))
    slopes = gradient(points, sums, pairs.n)[:, :size].reshape(-1, 2, size, size)
    matrix = root @ (slopes[:, 0] - slopes[:, 1]) / (2 * _WIDTH)
    return (matrix + matrix.transpose(0, 2, 1)) / 2, rough[:, :size, :size]


def covariance_root(observed: Array, rough: Array) -> Array:
    """(B, c, c) matrices R whose R R' is the inverse of the observed information.

    At a limit the likelihood need not curve down; a flat direction gets a large variance. R is
    the symmetric root in the rough information's frame, so it changes smoothly with the data.
    """
    frame = np.linalg.inv(np.linalg.cholesky(rough)).transpose(0, 2, 1)
    values, vectors = np.linalg.eigh(np.nan_to_num(frame.transpose(0, 2, 1) @ observed @ frame))
    spread = 1 / np.sqrt(np.maximum(np.abs(values), 1e-6))
    return frame @ (vectors * spread[:, None]) @ vectors.transpose(0, 2, 1)
