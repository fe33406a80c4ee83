"""One test formulation judged against the acceptance limits."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import chdtri, stdtrit

from agreeglmm.core.errors import DataError, count, warn
from agreeglmm.models.bioequivalence import effects
from agreeglmm.models.bioequivalence.crossover import Crossover
from agreeglmm.models.bioequivalence.effects import Effect, Variance

Method: TypeAlias = Literal["A", "B"]
Scaling: TypeAlias = Literal["ema"]

CONVENTIONAL = (0.8, 1.25)

# From the EMA's guideline on the investigation of bioequivalence, section 4.1.10.
_SWITCH_CV, _CAP_CV, _SLOPE = 0.3, 0.5, 0.76
_LEAST_SUBJECTS = 12


@dataclass(frozen=True)
class Rules:
    method: Method
    scaling: Scaling | None
    confidence: float
    acceptance: tuple[float, float]


@dataclass(frozen=True)
class Assessment:
    """Ratios and limits are fractions."""

    test: str
    effect: Effect
    ratio: float
    interval: tuple[float, float]
    limits: tuple[float, float]
    scaled: bool  # so the point estimate is constrained too
    own: Variance | None  # the test's within-subject variance

    @property
    def interval_within(self) -> bool:
        return within(*self.interval, self.limits)

    @property
    def estimate_within(self) -> bool:
        return not self.scaled or within(self.ratio, self.ratio, CONVENTIONAL)

    @property
    def accepted(self) -> bool:
        return self.effect.converged and self.interval_within and self.estimate_within


def percent(fraction: float) -> float:
    """A percentage rounded half up to two decimals, as it is both printed and judged."""
    return float(np.floor(1e4 * fraction + 0.5 + 1e-9)) / 100


def within(lower: float, upper: float, limits: tuple[float, float]) -> bool:
    return percent(limits[0]) <= percent(lower) and percent(upper) <= percent(limits[1])


def cv(variance: float) -> float:
    """The coefficient of variation of a log-normal reading."""
    return math.sqrt(math.expm1(variance)) if variance < 700 else math.inf


def cv_summary(variance: Variance, confidence: float) -> tuple[float, float, float, float]:
    """The CV, its delta-method standard error and its chi-square interval."""
    value, df, tail = variance.value, variance.df, (1 - confidence) / 2
    estimate = cv(value)
    se = (estimate + 1 / estimate) * value / math.sqrt(2 * df) if value else 0.0
    lower, upper = (cv(value * df / float(chdtri(df, p))) for p in (tail, 1 - tail))
    return estimate, se, lower, upper


def acceptance_limits(rules: Rules, reference: Variance | None) -> tuple[float, float]:
    if rules.scaling is None:
        return rules.acceptance
    if reference is None:
        raise DataError(
            "scaling='ema' needs the within-subject CV of the reference, and so a replicate "
            "design in which at least two subjects of a sequence get the reference twice."
        )
    if cv(reference.value) <= _SWITCH_CV:
        return CONVENTIONAL
    width = _SLOPE * math.sqrt(min(reference.value, math.log1p(_CAP_CV**2)))
    return math.exp(-width), math.exp(width)


def assess(
    crossover: Crossover, test: int, rules: Rules, limits: tuple[float, float]
) -> Assessment:
    method = effects.fixed_subjects if rules.method == "A" else effects.random_subjects
    effect = method(crossover, test)
    reach = effect.se * stdtrit(effect.residual.df, (1 + rules.confidence) / 2)
    with np.errstate(over="ignore"):
        lower, ratio, upper = np.exp(effect.estimate + reach * np.array([-1, 0, 1])).tolist()
    own, scaled = effects.own_variance(crossover, test), rules.scaling is not None
    return Assessment(
        crossover.study.raters[test], effect, ratio, (lower, upper), limits, scaled, own
    )


def assessment_notes(crossover: Crossover, test: int, result: Assessment) -> list[str]:
    """What an assessor would ask about."""
    study, effect, notes = crossover.study, result.effect, []
    pair = f"{result.test!r} and {study.raters[0]!r}"
    seen = np.count_nonzero(study.sizes[:, [0, test]], axis=1)
    both, one = int(np.sum(seen == 2)), int(np.sum(seen == 1))
    if one:
        notes.append(
            f"The analysis keeps {count(one, 'subject')} with only one of {pair}. If your protocol "
            "excludes such subjects, remove their rows."
        )
    if both < _LEAST_SUBJECTS:
        notes.append(
            f"Only {count(both, 'subject')} had both {pair}; the EMA asks for at least "
            f"{_LEAST_SUBJECTS} evaluable subjects."
        )
    if not effect.converged:
        notes.append(warn(f"Method B did not converge for {pair}. Do not rely on its interval."))
    if effect.var_subject == 0:
        notes.append(f"Method B estimates the subject variance as exactly zero for {pair}.")
    if effect.residual.value == 0:
        copied = f"The readings of {pair} fit the model exactly, so the interval has no width."
        notes.append(warn(copied + " Check for copied readings."))
    (lower, upper), (least, most) = result.interval, result.limits
    constrained = not result.scaled or CONVENTIONAL[0] <= result.ratio <= CONVENTIONAL[1]
    if result.accepted and not (least <= lower and upper <= most and constrained):
        notes.append(
            f"{result.test!r} passes only after rounding to two decimals of a percent: the ratio "
            f"is {result.ratio:.4%} and its interval {lower:.4%} to {upper:.4%}."
        )
    return notes


def scaling_notes(crossover: Crossover, reference: Variance) -> list[str]:
    if cv(reference.value) <= _SWITCH_CV:
        return ["The reference's within-subject CV is not above 30%, so the limits do not expand."]
    notes = [
        "The EMA allows expanded limits for Cmax but not for AUC, and only if the protocol "
        "planned them and the reference's variability does not come from outliers."
    ]
    if cv(reference.value) > _CAP_CV:
        notes.append("The reference's within-subject CV is above 50%, so the limits are capped.")
    if (twice := int(np.sum(crossover.study.sizes[:, 0] > 1))) < _LEAST_SUBJECTS:
        notes.append(
            f"The expanded limits rest on only {count(twice, 'subject')} who had the reference "
            "twice, so they are uncertain."
        )
    return notes
