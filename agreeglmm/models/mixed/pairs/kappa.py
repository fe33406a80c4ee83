"""Nelson and Edwards's (2015) kappa and association, for grades from random raters.

Both depend only on the correlation rho of two raters' latent readings. They are the agreement that
q equally likely grades would have, so the grades' prevalence moves neither.
"""

import numpy as np
from scipy.special import ndtri

from agreeglmm.core.types import Array
from agreeglmm.measures.agreement import Known
from agreeglmm.measures.quantity import CORRELATION
from agreeglmm.models.mixed.description import Description, Point
from agreeglmm.models.mixed.pairs.groups import Group

MEASURES: Known = dict.fromkeys(["model_kappa", "model_association"], (CORRELATION, "lower"))

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


def measures(parts: Description, point: Point, groups: list[Group]) -> dict[str, Array]:
    categories, found = parts.study.categories, np.zeros((2, len(point.beta)))
    q = 2 if categories is None else len(categories.values)
    for group in groups:
        at = group.latent(point)
        angle = np.arcsin(at.shared / (at.shared + at.own + parts.family.link.error_variance))
        found += group.share * np.array([_gain(angle, q) * q / (q - 1), 2 / np.pi * angle])
    return dict(zip(MEASURES, found.clip(0, 1), strict=True))


def _gain(angle: Array, q: int) -> Array:
    """P(same grade) - 1 / q, where rho = sin(angle).

    By Plackett's identity, P(X < h, Y < k) gains the integral over t from 0 to the angle of
    exp(-(h^2 + k^2 - 2 h k sin t) / (2 cos^2 t)) / (2 pi). A grade is a square of such corners.
    """
    cuts, t = ndtri(np.arange(1, q) / q)[:, None, None], np.outer(angle, _NODES + 1) / 2

    def corners(h: Array, k: Array) -> Array:
        return np.exp(-((h - k) ** 2) / (2 * np.cos(t) ** 2) - h * k / (1 + np.sin(t))).sum(axis=0)

    return (corners(cuts, cuts) - corners(cuts[:-1], cuts[1:])) @ _WEIGHTS * angle / (2 * np.pi)


def notes(parts: Description) -> list[str]:
    note = (
        "Nelson and Edwards define their kappa and association for link='probit'. Here the latent "
        "error is taken as normal, with the variance that it has under this link."
    )
    return [note] * (parts.family.link.name != "probit")
