"""Planned studies of one design, fitted as resamples are."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import TypeVar

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.fitting.description import Batch
from agreeglmm.inference.chart import Chart
from agreeglmm.models.mixed.generalized import pivots, search
from agreeglmm.models.mixed.generalized.estimation import Local, examine
from agreeglmm.models.mixed.generalized.model import GeneralizedModel
from agreeglmm.models.mixed.generalized.ordinal import Ordinal

F = TypeVar("F")


def together(
    model: GeneralizedModel, fitted: Callable[[GeneralizedModel], F], readings: Array
) -> Batch[F]:
    """All take the rule of integration that the model's own readings chose."""
    study, problem, family = model.study, model.problem, model.family
    y = readings[study.position]
    # A rater who never varies is refused, and other grades make another model.
    usable = np.all(
        [np.ptp(y[study.rater == j], axis=0) > 0 for j in range(study.n_raters)], axis=0
    )
    if isinstance(family, Ordinal):
        usable &= np.isin(y, family.scores).all(axis=0)
        usable &= np.all([(y == score).any(axis=0) for score in family.scores], axis=0)
    found = model.refit(np.where(usable, y, study.y[:, None]), model.solution.theta)
    sound = usable & found.converged & ~search.outgrown(problem, found.theta, model.automatic)
    sound &= ~problem.capped(found.theta).any(axis=1)

    def local(index: Array) -> Local:
        data = model.reducer.reduce(
            model.counts(y[:, index]), np.inf if problem.reml else search.BLOCK_UNITS
        )
        size = search.batch_size(problem, data)
        parts = [
            examine(problem, data.take(some), found.theta[index[some]], size)
            for some in np.split(np.arange(len(index)), range(size, len(index), size))
        ]
        return Local(
            *map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True))
        )

    def fit(i: int) -> F:
        near, own = Local(*(each[0] for each in vars(local(np.array([i]))).values())), copy(model)
        own.study = replace(study, y=y[:, i])
        own.solution = search.Solution(problem, found.theta[i], found.loglik[i], True, near)
        return fitted(own)

    def chart() -> Chart:
        return pivots.chart(model, found.theta[sound], local(np.flatnonzero(sound)))

    return Batch(found.theta, sound, fit, None if model.graded else chart)
