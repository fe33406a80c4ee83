"""The flags and the output of `agreeglmm paired`."""

from typing import cast

from agreeglmm.fitting import flags
from agreeglmm.fitting.flags import Flag
from agreeglmm.fitting.registry import Extra, Given, Output
from agreeglmm.inference.uncertainty import IntervalKeywords
from agreeglmm.models.paired.bivariate import BivariateNormal
from agreeglmm.models.paired.fit import PairedFit
from agreeglmm.models.paired.regression import Method
from agreeglmm.results.result import Result


def _printed(fit: PairedFit[BivariateNormal], result: Result) -> list[object]:
    level = result.confidence
    return [result, fit.limits(confidence=level), fit.similarity(confidence=level)]


def _own(given: Given, *methods: str) -> IntervalKeywords:
    """--interval is that of the agreement, unless it is one of these."""
    options = given.intervals.copy()
    if not options.get("interval", "").startswith(("none", *methods)):
        options.pop("interval", None)
    return options


def _regression(fit: PairedFit[BivariateNormal], given: Given) -> Result:
    method = cast(Method, str(given.value).replace("-", "_"))
    return fit.regression(method=method, at=given.at, **_own(given, "bootstrap"))


FLAGS = {
    "variance_ratio": Flag("RATIO", "of the errors, for the Deming line (default: 1)", float),
    **flags.ASSAYS,
    "cluster": flags.CLUSTER,
}
OUTPUT = Output(printed=_printed)
EXTRAS = {
    "regression": Extra(
        "also give a line, and its bias at --at: passing_bablok (default), equivariant, deming or "
        "weighted_deming",
        _regression,
        "METHOD",
        alone="passing_bablok",
    ),
    "at": Extra("", lambda fit, given: fit.limits(at=given.at, **_own(given)), key="limits"),
}
