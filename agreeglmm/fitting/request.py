"""What a result is to hold, and its rows as functions of a model's parameters."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import get_args

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array, At, By, Measure, Tdi
from agreeglmm.fitting.model import Model
from agreeglmm.inference.uncertainty import IntervalOptions, Target
from agreeglmm.measures import agreement as formulas
from agreeglmm.measures.comparison import Comparison, Scope
from agreeglmm.measures.quantity import Estimand, Quantity
from agreeglmm.results.result import Settings
from agreeglmm.results.verdicts import parse_allowances

_APPROXIMATE = "TDI and CP use Lin's approximation from MSD."


@dataclass(frozen=True)
class Request:
    """What a result is to hold. A model's fit may amend it in `_result`."""

    title: str
    target: Target
    scope: Scope
    options: IntervalOptions
    notes: Sequence[str] = ()
    settings: Settings = field(default_factory=lambda: Settings())
    allowances: Mapping[str, float] = field(default_factory=dict)
    measures: formulas.Measures | None = None  # if the rows are those of agreement
    checks: Collection[str] | None = None  # the only ones that bear on it, if not all

    def noting(self, *notes: str) -> "Request":
        return replace(self, notes=(*self.notes, *notes))


@dataclass(frozen=True)
class Asked:
    """The keywords of `.agreement()` that choose its rows, as the user gave them."""

    coverage: float
    margin: float | None
    at: At
    by: By
    replicates: float | None = None
    bias_correction: bool = False
    tdi: Tdi = "exact"
    allowances: Mapping[str, float] | None = None
    measures: Measure | Sequence[Measure] | None = None

    def request(
        self,
        model: Model,
        target: Callable[[Estimand, Estimand], Target],
        options: IntervalOptions,
        guard: bool,
    ) -> Request:
        names: object = self.measures
        if (logged := model.study.logged) and names is not None:
            names = ["tdi" if n == "tdi_percent" else n for n in checks.as_list(names)]
        known = formulas.MEASURES | model.own_measures
        wanted = formulas.Measures.parse(names, self.coverage, self.margin, self.tdi, known)
        wanted = replace(wanted, logged=logged)
        scope, settings = self.settle(wanted, options, guard)
        of = partial(agreement_of, model, wanted)
        rows = target(of(scope), of(replace(scope, bias_correction=False)))
        rows = replace(rows, narrowed=partial(some_rows, of, scope), costly=model.costly)
        notes = model.scope_notes(scope) + [_APPROXIMATE] * wanted.approximate
        if scope.bias_correction:
            notes.append("Squared rater differences are corrected for their sampling variance.")
        return Request(
            "Agreement", rows, scope, options, notes, settings, settings["allowances"], wanted
        )

    def settle(
        self, wanted: formulas.Measures, options: IntervalOptions, guard: bool
    ) -> tuple[Scope, Settings]:
        allowed = parse_allowances(self.allowances, wanted)
        if allowed and options.interval == "none":
            raise DataError("Allowances are judged on bounds, so interval cannot be 'none'.")
        scope = Scope(
            self.at,
            checks.choice(self.by, "by", get_args(By)) == "pair",
            parse_replicates(self.replicates),
            checks.flag(self.bias_correction, "bias_correction"),
        )
        settings: Settings = {
            "coverage": wanted.coverage,
            "margin": wanted.margin,
            "at": self.at,
            "by": self.by,
            "replicates": scope.replicates,
            "bias_correction": scope.bias_correction,
            "tdi": self.tdi,
            "allowances": allowed,
            "guard": guard,
        }
        return scope, settings

    @property
    def observed_notes(self) -> list[str]:
        unbiased = "The observed MSD has no bias, so bias_correction changes nothing."
        return [_APPROXIMATE] * (self.tdi == "approximate") + [unbiased] * bool(
            self.bias_correction
        )


def parse_replicates(value: float | None) -> float | None:
    if value is not None and checks.number(value, "replicates") < 1:
        raise DataError(f"replicates must be 1 or more, not {value!r}.")
    return None if value is None else float(value)


@dataclass(frozen=True)
class Measured:
    """An estimand in its two steps, so that an interval method can work on the comparisons."""

    compare: Callable[[Array], list[Comparison]]
    measure: Callable[[Comparison], list[Quantity]]

    def __call__(self, theta: Array) -> list[Quantity]:
        return self.rows(self.compare(theta))

    def rows(self, pairs: Sequence[Comparison]) -> list[Quantity]:
        return [row for pair in pairs for row in self.measure(pair)]


def agreement_of(
    model: Model, wanted: formulas.Measures, scope: Scope, names: Sequence[str] | None = None
) -> Measured:
    wanted = replace(wanted, names=tuple(names or wanted.names))
    return Measured(
        partial(_pairs, model, scope, None), partial(formulas.agreement, measures=wanted)
    )


def limits_of(
    model: Model, coverage: float, only: set[str] | None, scope: Scope, names: Sequence[str] | None
) -> Measured:
    """`only` names the raters whose single readings are needed, if not all are."""
    measure = partial(formulas.limits, coverage=coverage, names=names)
    return Measured(partial(_pairs, model, scope, only), measure)


def some_rows(
    estimand: Callable[[Scope, Sequence[str]], Estimand],
    scope: Scope,
    rows: list[Quantity],
    rough: bool,
) -> Estimand:
    """For the true values of these rows alone."""
    only = rows[0].place if len({row.place for row in rows}) == 1 else None
    scope = replace(scope, bias_correction=False, only=only, rough=rough)
    return estimand(scope, list(dict.fromkeys(row.measure for row in rows)))


def _pairs(model: Model, scope: Scope, only: set[str] | None, theta: Array) -> list[Comparison]:
    pairs = [pair for pair in model.comparisons(theta, scope) if scope.only in (None, pair.place)]
    return [
        pair for pair in pairs if only is None or (pair.raters in only and pair.level != "inter")
    ]
