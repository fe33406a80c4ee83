"""What R is asked to do for each kind of fit. All knowledge of the models' internals is here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from agreeglmm import DataError, Fit
from agreeglmm.core import checks
from agreeglmm.data.table import as_numbers
from agreeglmm.fits.bayes import BayesFit
from agreeglmm.fits.bioequivalence import BioequivalenceFit
from agreeglmm.fits.gaussian import GaussianFit
from agreeglmm.fits.generalized import GeneralizedFit
from agreeglmm.fits.measurement_error import MeasurementErrorFit
from agreeglmm.fits.offset import OffsetFit
from agreeglmm.fits.paired import PairedFit
from agreeglmm.fits.segmented import SegmentedFit
from agreeglmm.models.bayes.priors import HalfNormal
from agreeglmm.models.measurement_error.cells import Cells
from agreeglmm.models.measurement_error.curves import UserCurve
from agreeglmm.models.measurement_error.variance import ConstantPlusPower
from agreeglmm.models.segmented.likelihood import CHANGEPOINT, SIZE
from agreeglmm.models.segmented.starts import MAX_VARIANCE_RATIO
from rbridge.rows import (
    Row,
    limit_rows,
    loglik_rows,
    measure_rows,
    numbered,
    parameter_rows,
    printable,
    with_bounds,
)
from rbridge.script import Code
from rbridge.study import carried_data, codes, study_data

NOT_CONVERGED = "The fit did not converge, so even a pass does not vouch for it."
_ALL = ("estimate", "lower", "upper")
_MOST_RATERS = 6  # for limits of agreement, which have rows for every pair
DRAWS = 1_000_000  # differences that R simulates at each level of a generalized model
_NORMAL_DF = 1e9  # a half-t that is a half-normal to nine digits


@dataclass(frozen=True)
class Settings:
    """The keywords of `crosscheck`."""

    coverage: float
    margin: float | None
    at: Any
    functions: Any

    def agreement(self, fit: Fit[Any], interval: str = "none") -> Any:
        keywords = {"coverage": self.coverage, "margin": self.margin, "at": self.at}
        return fit.agreement(**keywords, interval=interval).table

    def limits(self, fit: Fit[Any]) -> list[Row]:
        return limit_rows(fit, fit.limits(at=self.at, interval="none").table) if _few(fit) else []

    def for_r(self, fit: Fit[Any]) -> dict[str, Any]:
        margin = {} if self.margin is None else {"margin": float(self.margin)}
        return {"coverage": float(self.coverage), **margin, "limits": _few(fit)}


@dataclass(frozen=True)
class Part:
    """One fit in R, by the function `check_<check>` in the file of that name."""

    check: str
    title: str
    rows: list[Row]
    options: dict[str, Any]
    packages: tuple[str, ...] = ()


@dataclass(frozen=True)
class Request:
    parts: list[Part]
    notes: list[str] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)

    @property
    def files(self) -> list[str]:
        names = [part.check for part in self.parts]
        return ["families", *names] if "generalized" in names else names

    def for_r(self) -> dict[str, Any]:
        parts = tuple(
            {
                "check": part.check,
                "title": part.title,
                **part.options,
                "keys": [row.key for row in part.rows],
                "labels": [printable(row.label) for row in part.rows],
                "values": [row.value for row in part.rows],
            }
            for part in self.parts
        )
        packages = list(dict.fromkeys(name for part in self.parts for name in part.packages))
        return {"packages": packages, "notes": self.notes, "parts": parts, "data": self.data}


def make_request(fit: Fit[Any], settings: Settings) -> Request:
    if settings.functions is not None and not isinstance(fit, MeasurementErrorFit):
        raise DataError("In a cross-check, functions is for measurement-error models.")
    if isinstance(settings.at, str):
        raise DataError("In a cross-check, at must be a dict of covariate values, or magnitudes.")
    if not np.isfinite(fit.loglik):
        raise DataError("This fit's likelihood is unbounded, so R has no maximum to find.")
    build = next((_BUILDERS[kind] for kind in type(fit).__mro__ if kind in _BUILDERS), None)
    if build is None:
        raise DataError(f"There is no cross-check for a {type(fit).__name__}.")
    request, model = build(fit, settings), fit._model
    notes = list(request.notes)
    if not fit.converged:
        notes.insert(0, NOT_CONVERGED)
    if hasattr(model, "design") and model.design.spec.formula is not None:
        notes.append(
            "R was given the columns that the formula expands to, and does not check them."
        )
    if not _few(fit):
        notes.append(f"With more than {_MOST_RATERS} raters, limits of agreement are not compared.")
    if settings.at is not None and hasattr(model, "design"):
        notes += model.design.describe_at(settings.at)
    return replace(request, notes=notes, data=study_data(model, settings.at) | request.data)


def _few(fit: Fit[Any]) -> bool:
    return fit._model.study.n_raters <= _MOST_RATERS


def _estimates(fit: Fit[Any], settings: Settings | None) -> list[Row]:
    rows = [*loglik_rows(fit), *parameter_rows(fit)]
    if settings is None:
        return rows
    return [*rows, *measure_rows(settings.agreement(fit)), *settings.limits(fit)]


def _gaussian_part(fit: Any, settings: Settings, title: str, **options: Any) -> Part:
    by_rater, reml = bool(fit._model.components.by_rater), bool(fit._model.reml)
    engine, rows = "nlme" if by_rater else "lme4", _estimates(fit, settings)
    options |= {"by_rater": by_rater, "reml": reml, **settings.for_r(fit)}
    return Part("gaussian", f"{title}, against {engine}", rows, options, (engine,))


def _gaussian(fit: GaussianFit, settings: Settings) -> Request:
    return Request([_gaussian_part(fit, settings, "The fit")])


def _offset(fit: OffsetFit, settings: Settings) -> Request:
    study = fit._model.study
    columns = {"y": study.response_name, "offset": fit._offset_name}
    data = {role: as_numbers(study.frame[name]) for role, name in columns.items()}
    return replace(_gaussian(fit, settings), data=data)


def _generalized(fit: GeneralizedFit, settings: Settings) -> Request:
    model, rows, nodes = fit._model, _estimates(fit, settings), fit.quadrature
    options = {"family": fit.family, "link": fit.link, "reml": bool(model.problem.reml)}
    own = options | {"nodes": nodes, "measures": True, "draws": DRAWS, **settings.for_r(fit)}
    data = carried_data(model, settings.at)
    notes = [
        f"R finds TDI, CP and limits from {DRAWS:,} simulated differences, where agreeglmm uses "
        "a quasi-random rule. Their tolerances are that simulation's error."
    ]
    if nodes == 1:
        part = Part("generalized", "The fit, against glmmTMB", rows, own, ("glmmTMB",))
        return Request([part], notes, data)

    solution = model.solve(1, False)
    laplace = _estimates(replace(fit, _theta=solution.theta, loglik=solution.loglik), None)
    options |= {"nodes": 1, "measures": False}
    notes.append(
        f"The fit uses adaptive quadrature, and glmmTMB has only Laplace's approximation. So the "
        f"fit is compared with the same {nodes}-node rule in plain R, maximised from agreeglmm's "
        "estimates, and glmmTMB with a refit by Laplace."
    )
    parts = [
        Part("generalized", "The fit, against quadrature in plain R", rows, own),
        Part("generalized", "A refit by Laplace, against glmmTMB", laplace, options, ("glmmTMB",)),
    ]
    return Request(parts, notes, data)


def _paired(fit: PairedFit, settings: Settings) -> Request:
    rows = _estimates(fit, settings)
    rows += measure_rows(fit.agreement(measures="ccc", interval="delta").table, _ALL[1:])
    options = {"variance_ratio": fit._model.variance_ratio, **settings.for_r(fit)}
    note = (
        "epiR gives CCC, its interval and accuracy; base R gives the rest. epiR's interval is "
        "Lin's, so it is compared with interval='delta' and not with the default."
    )
    return Request([Part("paired", "The fit, against epiR", rows, options, ("epiR",))], [note])


def _segmented(fit: SegmentedFit, settings: Settings) -> Request:
    model = fit._model
    ends = model.true_scale(np.array(model.bounds(SIZE))[:, CHANGEPOINT])
    options = {"range": ends, "most_ratio": MAX_VARIANCE_RATIO, **settings.for_r(fit)}
    note = (
        f"R seeks the changepoint from its own starts, over the same range ({ends[0]:.6g} to "
        f"{ends[1]:.6g})."
    )
    title = "The fit, against a likelihood in plain R"
    return Request([Part("segmented", title, _estimates(fit, settings), options)], [note])


def _measurement_error(fit: MeasurementErrorFit, settings: Settings) -> Request:
    model, given = fit._model, settings.functions or {}
    if not isinstance(given, Mapping) or set(given) - {"calibration", "variance"}:
        raise DataError("functions must be a dict with the keys 'calibration' or 'variance'.")
    structure, nodes = model.structure, model.likelihood.nodes
    variances = checks.as_list(given.get("variance")) or [None]
    if len(variances) > 2:
        raise DataError("functions['variance'] must be one function, or one for each method.")
    as_read = Cells.of(model.study, model.study.y[:, None])
    untied = bool(np.any(model.cells.differ != as_read.differ))
    options = {
        "untied": untied,
        "calibration": _curve(structure.calibration, "calibration", given.get("calibration")),
        "variances": tuple(
            _curve(curve, "variance", variances[-j]) for j, curve in enumerate(structure.variances)
        ),
        "scaled": bool(structure.scaled),
        "nodes": nodes,
        "parameters": [row.key for row in parameter_rows(fit)],
        "estimates": fit.params.to_numpy(),
        "at": model.magnitudes(settings.at),
    }
    how = {0: "linearization", 1: "Laplace's approximation"}.get(nodes, f"{nodes}-node quadrature")
    notes = [f"R uses the same approximation to the likelihood: {how}."]
    if untied:
        notes.append("R too gives tied replicates the variance of a rounding error.")
    rows, title = _estimates(fit, settings), "The fit, against a likelihood in plain R"
    for j in _undetermined(fit):
        ridge = {f"{name}[{j + 1}]" for name in ("var_residual", "delta0", "delta1")}
        rows = [row for row in rows if row.key not in ridge]
        notes.append(
            f"The errors of {model.study.raters[j]!r} are constant, which many values of its "
            "var_residual, delta0 and delta1 describe equally. Its repeatability is compared "
            "in their place."
        )
    return Request([Part("measurement_error", title, rows, options | settings.for_r(fit))], notes)


def _undetermined(fit: MeasurementErrorFit) -> list[int]:
    """The methods whose constant-plus-power function ended as a constant."""
    structure = fit._model.structure
    low, high = fit._theta <= structure.bounds()[0], fit._theta >= structure.bounds()[1]
    return [
        j
        for j, (curve, own) in enumerate(zip(structure.variances, structure.shapes, strict=True))
        if isinstance(curve, ConstantPlusPower) and (high[own][0] or low[own][1])
    ]


def _curve(curve: Any, role: str, code: Any) -> dict[str, Any]:
    if not isinstance(curve, UserCurve):
        return {"name": curve.label.replace(" ", "_")}
    if not isinstance(code, str):
        raise DataError(
            f"R cannot run your {role} function, so write it in R too: "
            f"functions={{'{role}': 'function({', '.join(['b', *curve.names])}) ...'}}."
        )
    return {"name": "own", "own": Code(code)}


def _bayes(fit: BayesFit, settings: Settings) -> Request:
    bounds, rows = fit.parameters().table.to_dict("records"), []
    for row, record in zip(parameter_rows(fit), bounds, strict=True):
        rows += [row, *with_bounds(row.key, row.label, record, _ALL[1:])]
    rows += measure_rows(settings.agreement(fit, "posterior"), _ALL)
    priors: list[Any] = list(fit.priors.values())
    half_t = [
        (p.scale, _NORMAL_DF)
        if isinstance(p, HalfNormal)
        else ((p.scale / p.shape) ** 0.5, 2 * p.shape)
        for p in priors
    ]
    options = {
        "by_rater": bool(fit._model.components.by_rater),
        "prior_names": [numbered(fit, name) for name in fit.priors],
        "prior_scale": [scale for scale, _ in half_t],
        "prior_df": [df for _, df in half_t],
        "effective": float(fit.diagnostics().table[["ess_bulk", "ess_tail"]].to_numpy().min()),
        **settings.for_r(fit),
    }
    title = "Posterior means and 95% credible intervals, against JAGS"
    parts = [
        Part("bayes", title, rows, options, ("rjags", "coda")),
        _gaussian_part(fit.ml, settings, "The maximum-likelihood fit"),
    ]
    note = (
        "Both posteriors are simulated, with the same priors. Their tolerances are 4.5 standard "
        "errors of the Monte Carlo difference."
    )
    return Request(parts, [note])


def _bioequivalence(fit: BioequivalenceFit, settings: Settings) -> Request:
    study, summary, crossover = fit._model.study, fit.to_dict(), fit._crossover
    rows, j = [], 1
    for record in fit.table.to_dict("records"):
        name = record["measure"]
        j += name == "ratio"
        found = with_bounds(name, name, record, _ALL[:1] if "limit" in name else _ALL)
        if name == "ratio":
            found.append(Row("df", "degrees of freedom", summary["df"][study.raters[j - 1]]))
            found.append(Row("accepted", "bioequivalent (1 is yes)", float(record["accepted"])))
        tag = f" [{study.raters[j - 1]}]" if study.n_raters > 2 else ""
        rows += [Row(f"{row.key} [{j}]", row.label + tag, row.value) for row in found]
    options = {name: summary[name] for name in ("method", "confidence", "acceptance")}
    options["scaled"] = summary["scaling"] is not None
    engine = "lm" if summary["method"] == "A" else "nlme"
    title = f"EMA method {summary['method']}, against {engine}"
    parts = [
        Part("bioequivalence", title, rows, options, ("nlme",) * (engine == "nlme")),
        _gaussian_part(fit, settings, "Agreement of the logarithms", logged=True),
    ]
    names = {"period": crossover.period_name, "sequence": crossover.sequence_name}
    return Request(parts, data={role: codes(study.frame[name]) for role, name in names.items()})


_BUILDERS: dict[type, Callable[[Any, Settings], Request]] = {
    GaussianFit: _gaussian,
    OffsetFit: _offset,
    GeneralizedFit: _generalized,
    PairedFit: _paired,
    SegmentedFit: _segmented,
    MeasurementErrorFit: _measurement_error,
    BayesFit: _bayes,
    BioequivalenceFit: _bioequivalence,
}
