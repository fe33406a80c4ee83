"""The distribution of a pair of readings under the linear mixed model."""

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.measures.comparison import Comparison, Moments
from agreeglmm.measures.difference import NormalMixture
from agreeglmm.models.mixed.levels import Level


def compare(
    level: Level,
    contrasts: list[tuple[Array, Array]],
    beta: Array,
    variances: tuple[Array, Array, Array],
    beta_covariance: Array | None,
) -> Comparison:
    """One level's comparison.

    `contrasts` holds each pair's (U, p) rows and (U,) weights; `variances` the subject (B,),
    interaction (k, B) and residual (k, B) variances. Given the (B, p, p) covariance of (B, p)
    `beta`, the squared bias loses its own sampling variance.
    """
    subject, interaction, residual = variances
    first, second = np.array(level.pairs).T
    # Pivots can draw negative variances, hence the floors below.
    if level.name == "intra":
        shared = (subject + interaction[first]).mean(axis=0)
        noise = np.maximum(residual[first], 0)
        moments = Moments(np.zeros_like(shared), 2 * noise.mean(0), shared, shared + noise.mean(0))
        if np.all(noise == noise[0]):
            noise = noise[:1]
        weight = np.full(len(noise), 1 / len(noise))
        difference = NormalMixture(np.zeros_like(noise), np.sqrt(2 * noise), weight)
        return Comparison("intra", moments, difference, level.raters, nonnegative=True)

    own = np.maximum(interaction + residual / level.replicates[:, None], 0)
    spread = own[first] + own[second]
    rows = np.vstack([rows for rows, _ in contrasts])
    weight = np.concatenate([weight for _, weight in contrasts]) / len(contrasts)
    bias = rows @ beta.T
    squared = weight @ bias**2
    if beta_covariance is not None:
        noise = np.einsum("pq,bpq->b", (rows.T * weight) @ rows, beta_covariance)
        corrected = np.maximum(squared - noise, 0)
        bias = bias * np.sqrt(corrected / np.where(squared > 0, squared, 1))
        squared = corrected
    sds = np.sqrt(np.maximum(subject + own, 0))
    moments = Moments(
        squared, spread.mean(axis=0), subject, (sds[first] * sds[second]).mean(axis=0)
    )
    spread = np.repeat(spread, [len(weight) for _, weight in contrasts], axis=0)
    difference = NormalMixture(bias, np.sqrt(spread), weight)
    return Comparison(level.name, moments, difference, level.raters, nonnegative=True)
