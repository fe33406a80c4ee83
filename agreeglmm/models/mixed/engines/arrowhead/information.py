"""Covariances of the estimated variances: from the expected information, and the sandwich."""

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.inference.delta import invert_information
from agreeglmm.models.mixed.engines.arrowhead import likelihood
from agreeglmm.models.mixed.engines.arrowhead.components import Components
from agreeglmm.models.mixed.engines.arrowhead.layout import Layout
from agreeglmm.models.mixed.engines.arrowhead.likelihood import Weights


def information(layout: Layout, components: Components, variances: Array, reml: bool) -> Array:
    """(..., V, V) expected information at (..., V) variances: tr(P V_a P V_b) / 2 under REML."""
    if variances.ndim == 1:
        return information(layout, components, variances[None], reml)[0]
    design = likelihood.whiten(layout, Weights.of(components, variances, layout.inverse_sizes))
    weights = design.weights
    known_means = likelihood.expected_information(layout, components, weights, layout.counts)
    if not reml:
        return known_means

    # P = V^-1 - A A', so the trace loses 2 tr(A' V_a V^-1 V_b A) and gains tr(A' V_a A A' V_b A).
    total, cell, within = likelihood.leverages(layout, design)
    lost = likelihood.assemble(
        layout,
        components,
        subject=np.einsum("prb,prb,rb->b", total, total, weights.mean),
        mixed=np.einsum("prb,pkrb->krb", total, cell) * weights.share * weights.mean,
        cells=np.einsum("pjrb,plrb->jlrb", cell, cell, optimize=True) * weights.inverse(),
        within=np.square(within).sum(axis=(0, 2)) / weights.residual**3,
    )
    total, cell = total.transpose(2, 0, 1)[:, None], cell.transpose(3, 1, 0, 2)
    within = (within / weights.residual[:, None]).transpose(3, 1, 0, 2)
    sized = cell * layout.inverse_sizes[:, None, : len(layout.counts)]
    forms = [
        total @ total.swapaxes(2, 3),
        cell @ cell.swapaxes(2, 3),
        sized @ cell.swapaxes(2, 3) + within @ within.swapaxes(2, 3),
    ]
    stacked = np.concatenate(forms, axis=1)
    stacked = components.expansion.T @ stacked.reshape(*stacked.shape[:2], -1)
    return known_means - 2 * lost + stacked @ stacked.swapaxes(1, 2) / 2


def subject_terms(
    study: Study, components: Components, variances: Array, errors: Array
) -> tuple[Weights, Array, Array, Array]:
    """For (N,) readings less their fixed part: the weights of every subject, the inverse
    covariance times its cell means (k, n), their sum (n,), and the (N,) deviations within cells.
    """
    sizes = study.sizes.T
    weights = Weights.of(components, variances[None], (sizes > 0) / np.maximum(sizes, 1))
    means = study.cell_means(errors[:, None])
    first = means[np.arange(study.n_subjects), (sizes > 0).argmax(axis=0)]
    mean, deviations = weights.centre(
        np.concatenate([first[None], means.transpose(1, 0, 2) - first])
    )
    solved = weights.solve(mean, deviations)[..., 0]
    return weights, solved, (weights.mean * mean)[:, 0], errors - means.ravel()[study.cell]


def sandwich(
    layout: Layout, components: Components, variances: Array, errors: Array
) -> tuple[Array, bool]:
    """Richardson and Welsh's (V, V) covariance, and whether it had to be centred.

    Their middle matrix sums `q q' - E(q) E(q)'` over subjects, where q holds a subject's
    quadratic forms. Where that is not positive definite, `(q - E q)(q - E q)'` replaces it.
    """
    study = layout.study
    weights, solved, total, deviations = subject_terms(study, components, variances, errors)
    sizes, residual = study.sizes.T, weights.residual
    inverse_sizes = 1 / np.maximum(sizes, 1)
    squares = sizes * study.cell_means(deviations[:, None] ** 2)[..., 0].T
    diagonal = weights.diagonal()[..., 0]
    forms = np.vstack([total**2, solved**2, solved**2 * inverse_sizes + squares / residual**2])
    traces = np.vstack(
        [weights.mean.T, diagonal, diagonal * inverse_sizes + np.maximum(sizes - 1, 0) / residual]
    )
    bread = invert_information(information(layout, components, variances, reml=False))
    forms, traces = (bread @ components.expansion.T @ a / 2 for a in (forms, traces))
    covariance = forms @ forms.T - traces @ traces.T
    root = np.sqrt(np.diag(bread))
    if np.linalg.eigvalsh(covariance / np.outer(root, root))[0] > 0:
        return covariance, False
    return (forms - traces) @ (forms - traces).T, True
