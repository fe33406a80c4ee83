"""`fit`: agreement from a linear or generalized linear mixed model."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Literal, Required, TypeAlias, TypedDict, Unpack, overload

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.limits import MAX_QUADRATURE_NODES
from agreeglmm.core.types import Array, Table
from agreeglmm.data.categories import Coded, events, grades, numbers
from agreeglmm.data.censoring import Censored, Lloq, Transform, flagged
from agreeglmm.data.covariates import Covariates
from agreeglmm.data.design import Design
from agreeglmm.data.study import make_study
from agreeglmm.data.table import as_frame, find_column, fold
from agreeglmm.data.transform import transformed
from agreeglmm.fitting.registry import Entry, register
from agreeglmm.models.mixed import command
from agreeglmm.models.mixed.fit import LinearFit, less_offset, offset_note
from agreeglmm.models.mixed.gaussian.fit import fit_gaussian
from agreeglmm.models.mixed.generalized.readings import (
    FamilyName,
    FamilyObject,
    LinkName,
    LinkObject,
    parse_family,
)
from agreeglmm.models.mixed.model import LinearModel
from agreeglmm.models.mixed.spec import Random, Raters, Serial, Spec, Variances
from agreeglmm.models.mixed.stated import stated

# Each engine but the default one is imported on first use.
if TYPE_CHECKING:
    from agreeglmm.models.mixed.generalized.fit import GeneralizedFit

Known: TypeAlias = str | float | Sequence[float] | Array | pd.Series | None  # a column, or numbers


class Keywords(TypedDict, total=False):
    """Those of `fit` that do not decide the type of its result."""

    response: Required[str]
    subject: Required[str]
    rater: Required[str]
    reference: Hashable
    covariates: str | Sequence[str] | None
    link: LinkName | LinkObject | None
    trials: Known
    offset: Known
    reml: bool | None
    quadrature: int | Literal["auto"]
    variances: Variances
    occasion: str | None
    serial: Serial | None
    time: str | None
    degree: int
    random: Random | None
    raters: Raters
    zero_inflated: bool
    categories: Sequence[Hashable] | None
    transform: Transform
    censored: Censored
    lloq: Lloq


@overload
def fit(
    data: Table, *, family: Literal["gaussian"] = ..., **keywords: Unpack[Keywords]
) -> LinearFit[LinearModel]: ...
@overload
def fit(data: Table, *, family: FamilyName, **keywords: Unpack[Keywords]) -> "GeneralizedFit": ...
@overload
def fit(
    data: Table, *, family: FamilyObject, **keywords: Unpack[Keywords]
) -> "LinearFit[LinearModel] | GeneralizedFit": ...
@register(
    Entry(
        "fit",
        "agreement from a linear or generalized mixed model",
        command.FLAGS,
        extras=command.EXTRAS,
        stated=lambda parameters: stated(parameters, fit),
    )
)
def fit(
    data: Table,
    *,
    response: str,
    subject: str,
    rater: str,
    reference: Hashable = None,
    covariates: str | Sequence[str] | None = None,
    family: Literal["gaussian"] | FamilyName | FamilyObject = "gaussian",
    link: LinkName | LinkObject | None = None,
    trials: Known = None,
    offset: Known = None,
    reml: bool | None = None,
    quadrature: int | Literal["auto"] = "auto",
    variances: Variances = "common",
    occasion: str | None = None,
    serial: Serial | None = None,
    time: str | None = None,
    degree: int = 1,
    random: Random | None = None,
    raters: Raters = "fixed",
    zero_inflated: bool = False,
    categories: Sequence[Hashable] | None = None,
    transform: Transform = None,
    censored: Censored = None,
    lloq: Lloq = None,
) -> "LinearFit[LinearModel] | GeneralizedFit":
    """Fit a mixed model with rater effects, and random subject and subject-by-rater effects.

    The keywords from `variances` to `raters` are for Gaussian data.

    Parameters
    ----------
    data
        A long table with a row for each reading. Incomplete rows are dropped and noted.
    response, subject, rater
        Its columns of readings, subject ids and raters.
    reference
        The rater that others are compared with. By default the first: category order, else sorted.
    covariates
        Column names, or the right side of a formula such as `"age + C(site)"`. A formula is
        evaluated as Python code.
    family
        "gaussian", "gamma", "poisson", "negative_binomial", "binomial", "ordinal", or a
        statsmodels family, of which only the kind and the link are used.
    link
        By default "log" for Gamma data and counts, which also take "sqrt" and "identity" (and
        Gamma "inverse"), and "logit" for binomial data, which also take "probit" and "cloglog".
        Ordinal grades take a cumulative "logit" or "probit".
    trials
        For binomial data that are not binary: a column, one number, or a value for each row. The
        response is then successes or proportions, and differences are in its unit.
    offset
        A known part of the linear predictor, such as log exposure, given like `trials`.
    reml
        Restricted or plain maximum likelihood. By default restricted only for Gaussian data.
    quadrature
        Nodes for each random effect; 1 is Laplace's approximation. "auto" uses quadrature where
        Laplace is biased, with as many nodes as the data need.
    variances
        "common"; "rater" for each rater's own residual and interaction variance; "residual" for
        its own residual variance alone; or "unstructured" for any covariance between raters.
    occasion
        A column of labels, such as visits. A subject's readings with one label share a true value.
    serial
        "ar1" correlates a rater's errors on a subject over occasions, or else over times.
    time, degree
        A numeric column, and the degree of each rater's and each subject's polynomial in it.
        Agreement is then a curve.
    random
        Further random effects, such as `["day", "site:method"]`. "site/day" is days within sites.
    raters
        "fixed" for a result about these raters, or "random" for the population that they are from.
    zero_inflated
        For Poisson and negative binomial counts: any reading may be zero whatever its subject.
    categories
        Ordinal grades from lowest to highest, or two binary labels with the event last. By default
        the order is that of an ordered categorical or of numbers.
    transform
        "log" compares Gaussian readings by their natural logarithms, and adds ratios and TDI as a
        percentage. Margins and allowances are then logarithms too, but for `tdi_percent`.
    censored
        For Gaussian readings beyond a limit. True reads cells such as "<0.5", ">500" and "BLQ".
        Or name a column of "left", "right" and "no" (or NONMEM's 1, -1 and 0), with the limit in
        the response.
    lloq
        The limit of cells that give none: a number, a column, or a dict by rater. Unless a column
        flags the readings, numbers below it count as censored too.
    """
    kind = parse_family(family, link, zero_inflated)
    name = "gaussian" if kind is None else kind.name
    restricted = kind is None if reml is None else checks.flag(reml, "reml")
    nodes = _nodes(quadrature, name, restricted)
    if trials is not None and name != "binomial":
        raise DataError(f"trials is for family='binomial', not {name!r}.")
    coding = _coding(name, trials, categories)
    frame = as_frame(data)
    spec = Spec.parse(
        frame,
        variances=variances,
        occasion=occasion,
        serial=serial,
        time=time,
        degree=degree,
        random=random,
        raters=raters,
    )
    if kind is not None and (
        used := spec.further + ["variances='rater'"] * (spec.variances == "rater")
    ):
        raise DataError(
            f"{used[0]} is only for Gaussian data, not the {name} family. Leave it out, "
            "or for positive readings fit their logarithms as Gaussian."
        )
    if transform is not None and kind is not None:
        raise DataError(f"transform is for Gaussian data. The {name} family has a link instead.")
    if (censored is not None and censored is not False) or lloq is not None:
        from agreeglmm.models.mixed.censored.fit import refuse_combinations

        refuse_combinations(name, spec, reml, offset)
        restricted = False
    limited = flagged(frame, response, rater, censored, lloq)
    frame = limited.frame
    if spec.time is not None:
        from agreeglmm.models.mixed.structured.clock import refuse_missing_times

        refuse_missing_times(frame, spec.time, response)
    terms = Covariates.parse(covariates, frame)
    frame, offset = _column(frame, offset, "offset")
    frame, trials = _column(frame, trials, "trials")
    known = [column for column in (offset, trials) if column is not None]
    study = make_study(
        frame,
        response=response,
        subject=subject,
        rater=rater,
        reference=reference,
        extra=[*terms.variables, *known, *spec.columns, *limited.columns],
        coding=coding,
    )
    for column in known:
        if column in (study.response_name, study.subject_name, study.rater_name):
            raise DataError(f"Column {column!r} cannot also be the offset or the trials.")
    if kind is not None:
        from agreeglmm.models.mixed.generalized.fit import fit_generalized
        from agreeglmm.models.mixed.generalized.model import GeneralizedModel

        model = GeneralizedModel(
            study, terms, kind, offset=offset, trials=trials, nodes=nodes, reml=restricted
        )
        return fit_generalized(model, automatic=nodes is None)
    study = transformed(limited.attach(study), transform)
    if offset is not None:
        study = less_offset(study, offset)
    fitted: LinearFit[LinearModel]
    if study.censored:
        from agreeglmm.models.mixed.censored.fit import fit_censored

        fitted = fit_censored(Design(study, terms), by_rater=spec.variances == "rater")
    elif spec.further:
        from agreeglmm.models.mixed.structured.fit import fit_structured

        fitted = fit_structured(study, terms, spec, reml=restricted)
    else:
        fitted = fit_gaussian(
            Design(study, terms), reml=restricted, by_rater=spec.variances == "rater"
        )
    if offset is None:
        return fitted
    return replace(fitted, notes=(*fitted.notes, offset_note(offset)), _offset=offset)


def _coding(family: str, trials: object, categories: object) -> Callable[[pd.Series], Coded]:
    if family == "ordinal":
        return partial(grades, declared=categories, order_for="The ordinal model")
    if family == "binomial" and trials is None:
        return partial(events, declared=categories)
    if categories is not None:
        raise DataError("categories is for family='ordinal', or 'binomial' without trials.")
    return numbers


def _nodes(quadrature: object, family: str, reml: bool) -> int | None:
    if reml and family == "ordinal":
        raise DataError("The ordinal model is fitted by maximum likelihood. Leave reml out.")
    if isinstance(quadrature, str):
        if quadrature != "auto":
            raise DataError(f"quadrature must be 'auto' or a number of nodes, not {quadrature!r}.")
        return None
    nodes = checks.whole(quadrature, "quadrature", most=MAX_QUADRATURE_NODES)
    if nodes > 1 and family == "gaussian":
        raise DataError("The Gaussian likelihood is exact and needs no quadrature. Leave it out.")
    if nodes > 1 and reml:
        raise DataError("REML is defined only for Laplace. Use quadrature=1, or reml=False.")
    return nodes


def _column(frame: pd.DataFrame, value: object, role: str) -> tuple[pd.DataFrame, Hashable | None]:
    """The name of a column, which is added if the user gave numbers instead."""
    if value is None or isinstance(value, str):
        return frame, None if value is None else find_column(frame, value, role)
    if isinstance(value, Real):
        value = np.full(len(frame), checks.number(value, role))
    if not isinstance(value, list | tuple | np.ndarray | pd.Series):
        raise DataError(f"{role} must be a column name or numbers, not a {type(value).__name__}.")
    if isinstance(value, pd.Series) and not value.index.equals(frame.index):
        raise DataError(f"{role} has another index than the table. Make it a column of the table.")
    if np.shape(np.asarray(value, dtype=object)) != (len(frame),):
        raise DataError(f"{role} must have one value for each of the {len(frame):,} rows.")
    name = role
    while name in map(fold, frame.columns):
        name += "_"
    return frame.assign(**{name: pd.Series(value).array}), name
