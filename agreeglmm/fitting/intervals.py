"""The interval methods that models share, and the choice and running of one."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from agreeglmm.core import checks
from agreeglmm.core.types import Array
from agreeglmm.fitting.model import Model
from agreeglmm.inference import bootstrap
from agreeglmm.inference.delta import delta
from agreeglmm.inference.pivotal import Pivots
from agreeglmm.inference.pivots import approximate
from agreeglmm.inference.unbiased import default, unbiased
from agreeglmm.inference.uncertainty import (
    IntervalMethod,
    IntervalOptions,
    Target,
    Uncertainty,
    no_interval,
)
from agreeglmm.measures.comparison import Scope

Methods: TypeAlias = dict[str, IntervalMethod]  # by name, the best first; see `default`


def usual(model: Model, theta: Array, scope: Scope) -> Methods:
    """The delta method and the parametric bootstraps."""
    resample, cost = partial(model.resample, theta), model.cost(scope)
    methods: Methods = {"delta": partial(by_delta, model, theta)}
    return methods | {
        kind: partial(bootstrap.bootstrap, resample, cost, kind) for kind in bootstrap.KINDS
    }


def from_pivots(model: Model, pivots: Callable[[], Pivots], scope: Scope) -> Methods:
    """Both methods that rest on a model's pivots. One with exact draws replaces the second."""
    cost = partial(model.measure_cost, scope)
    return {
        "pivot_unbiased": lambda *asked: unbiased(pivots(), cost(), *asked),
        "pivot": lambda *asked: approximate(pivots(), cost(), *asked),
    }


def by_delta(model: Model, theta: Array, target: Target, options: IntervalOptions) -> Uncertainty:
    return delta(target, theta, model.covariance(theta), model.bounds(len(theta)))


def by_sandwich(
    model: Model, theta: Array, target: Target, sandwich: Array, *notes: str, enough: int = 50
) -> Uncertainty:
    if model.study.n_subjects < enough:
        notes += (f"Below about {enough} subjects, sandwich intervals are too narrow.",)
    description = "delta method with a sandwich covariance"
    return delta(target, theta, sandwich, model.bounds(len(theta)), description, notes)


def run(
    methods: Mapping[str, IntervalMethod], target: Target, options: IntervalOptions
) -> tuple[IntervalOptions, Uncertainty]:
    """The method that was asked for, and the options with its name in place of "auto"."""
    methods = {**methods, "none": no_interval}
    name = checks.choice(options.interval, "For this model, interval", ["auto", *methods])
    options = replace(options, interval=default(methods, target) if name == "auto" else name)
    return options, methods[options.interval](target, options)
