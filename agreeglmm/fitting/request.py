"""What a result is to hold, and its rows as functions of a model's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from agreeglmm.core.types import Array
from agreeglmm.fitting.model import Model
from agreeglmm.inference.uncertainty import IntervalOptions, Target
from agreeglmm.measures import agreement as formulas
from agreeglmm.measures.comparison import Scope
from agreeglmm.measures.quantity import Quantity
from agreeglmm.results.result import Settings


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

    def noting(self, *notes: str) -> "Request":
        return replace(self, notes=(*self.notes, *notes))


def agreement_rows(
    model: Model, scope: Scope, measures: formulas.Measures, theta: Array
) -> list[Quantity]:
    return [
        q for pair in model.comparisons(theta, scope) for q in formulas.agreement(pair, measures)
    ]


def limit_rows(
    model: Model, scope: Scope, coverage: float, theta: Array, only: set[str] | None = None
) -> list[Quantity]:
    pairs = model.comparisons(theta, scope)
    if only is not None:
        pairs = [pair for pair in pairs if pair.raters in only and pair.level != "inter"]
    return [q for pair in pairs for q in formulas.limits(pair, coverage)]
