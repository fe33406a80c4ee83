"""Planned studies of one design, fitted as resamples are."""

from collections.abc import Callable
from copy import copy
from dataclasses import astuple, replace
from typing import TypeVar

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.fitting.description import Batch
from agreeglmm.inference.chart import Chart
from agreeglmm.models.mixed.generalized import pivots, search
from agreeglmm.models.mixed.generalized.estimation import Local, examine
from agreeglmm.models.mixed.generalized.model import GeneralizedModel
from agreeglmm.models.mixed.generalized.ordinal import Ordinal
from agreeglmm.models.mixed.generalized.problem import Problem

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
    y = np.where(usable, y, study.y[:, None])
    found, counts = model.refit(y, model.solution.theta), model.counts(y)
    sound = usable & found.converged & ~search.outgrown(problem, found.theta, model.automatic)
    sound &= ~problem.capped(found.theta).any(axis=1)

    def local(index: Array, own: Problem) -> list[Array]:
        most = np.inf if own.reml else search.BLOCK_UNITS
        data = model.reducer.reduce(counts[:, index], most)
        size = search.batch_size(own, data)
        parts = [
            astuple(examine(own, data.take(some), found.theta[index[some]], size))
            for some in np.split(np.arange(len(index)), range(size, len(index), size))
        ]
        return list(map(np.concatenate, zip(*parts, strict=True)))

    def fit(i: int) -> F:
        own, theta = copy(model), found.theta[i]
        own.study = replace(study, y=y[:, i])
        own.problem = problem.centred_at(theta, model.reducer.whole(counts[:, [i]]))
        near = Local(*(each[0] for each in local(np.array([i]), own.problem)))
        own.solution = search.Solution(own.problem, theta, found.loglik[i], True, near)
        return fitted(own)

    def chart() -> Chart:
        theta, index = found.theta[sound], np.flatnonzero(sound)
        knees = problem.knees_at(theta, model.reducer.whole(counts[:, index]))
        return pivots.chart(model, theta, Local(*local(index, problem)), knees)

    return Batch(found.theta, sound, fit, None if model.graded else chart)
