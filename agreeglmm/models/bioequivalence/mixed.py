"""Methods B and C, and parallel groups in blocks, by REML on the engine of covariance blocks."""

from dataclasses import dataclass, replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.bioequivalence import effects
from agreeglmm.models.bioequivalence.effects import Effect, Variance
from agreeglmm.models.bioequivalence.factors import independent_columns, indicators
from agreeglmm.models.bioequivalence.pair import Pair
from agreeglmm.models.bioequivalence.rules import Df
from agreeglmm.models.mixed.effects.terms import Structure, Term
from agreeglmm.models.mixed.engines.blocks import search
from agreeglmm.models.mixed.engines.blocks.contrast import Contrast
from agreeglmm.models.mixed.engines.blocks.layout import Layout

_ROLES = ("reference", "test")
_FEW = 16  # subjects


@dataclass(frozen=True)
class _Fitted:
    effect: Effect
    theta: list[float]
    df: list[float]  # of each as a mean square


def random_subjects(pair: Pair, df: Df) -> Effect:
    """Method B: a random subject effect, and one residual variance."""
    start = effects.fixed_subjects(pair)
    if start.se == 0:
        return start  # subjects' own contrasts are exact, so nothing else carries weight
    one = np.ones((len(pair.y), 1))
    found = _fit(pair, start, (Term(pair.owner, one, full=True), _errors(one)), df)
    variances = dict(zip(("var_between", "var_within"), found.theta, strict=True))
    return replace(found.effect, residual=Variance(found.theta[1], start.df), variances=variances)


def random_formulations(pair: Pair) -> Effect:
    """Method C: correlated subject effects and a residual variance for each formulation.

    Of one that nobody had twice, only the sum of the two variances can be known. The subject
    effect then stands for both.
    """
    start = effects.fixed_subjects(pair)
    if start.se == 0:
        return start
    z, twice = _arms(pair), pair.sizes.max(axis=0) > 1
    terms = Term(pair.owner, z, full=True), _errors(z[:, twice])
    found = _fit(pair, start, terms, "satterthwaite", _starts(pair, twice))
    first, second = (
        f"var_{'between' if known else 'total'}_{role}"
        for known, role in zip(twice, _ROLES, strict=True)
    )
    names = [first, "cov_between", second, *(f"var_within_{r}" for r in np.array(_ROLES)[twice])]
    own = map(Variance, found.theta[3:], found.df[3:])
    reference, test = (next(own) if known else None for known in twice)
    variances = dict(zip(names, found.theta, strict=True))
    return replace(found.effect, variances=variances, within=(reference, test))


def welch_in_groups(pair: Pair) -> Effect:
    """Parallel arms with their own variances and a fixed effect of each group."""
    start = effects.pooled(pair)
    if effects.welch(pair).se == 0:
        return start
    blocked = replace(pair, sequence=pair.group)
    found = _fit(blocked, start, (_errors(_arms(pair)),), "satterthwaite")
    return replace(found.effect, residual=start.residual)


def _starts(pair: Pair, twice: Array) -> Array | None:
    """(2, V) moment estimates, and the same with a correlation of nearly 1.

    With few subjects there can be other maxima, and the engine's wider search is needed.
    """
    both, own = pair.only(pair.both), [effects.own_variance(pair, test) for test in (False, True)]
    known = [variance for variance, used in zip(own, twice, strict=True) if used]
    if len(both.first) < _FEW or not all(v and v.value and v.df >= _FEW / 2 for v in known):
        return None
    within = np.array([variance.value if variance else 0 for variance in own])
    errors = within * np.mean(1 / both.sizes, axis=0)
    spread = np.cov(both.means.T)
    sd = np.sqrt(np.maximum(np.diag(spread) - errors, errors.max() / 10))
    correlations = np.clip(spread[0, 1] / sd.prod(), -0.99, 0.99), 0.9999
    return np.array([[sd[0] ** 2, r * sd.prod(), sd[1] ** 2, *within[twice]] for r in correlations])


def _arms(pair: Pair) -> Array:
    return np.column_stack([~pair.test, pair.test]).astype(float)


def _errors(z: Array) -> Term:
    return Term(np.arange(len(z)), z)


def _fit(
    pair: Pair, start: Effect, terms: tuple[Term, ...], df: Df, starts: Array | None = None
) -> _Fitted:
    assert start.residual is not None
    factors = np.column_stack([pair.test, indicators(pair.sequence), indicators(pair.period)])
    x = factors[:, independent_columns(factors - factors.mean(axis=0))]
    x = np.column_stack([np.ones(len(x)), x])
    # Sums of squares keep their digits if the fixed effects are taken out first.
    plain, unit = np.linalg.solve(x.T @ x, x.T @ pair.y), float(np.sqrt(start.residual.value))
    layout = Layout(Structure(terms, pair.owner), x.__getitem__)
    data = layout.reduce((pair.y - x @ plain)[:, None] / unit)
    found = search.fit(layout, data, True, None if starts is None else starts / unit**2)
    theta = found.theta[0]
    contrast = Contrast(layout, data, theta, np.eye(x.shape[1])[1])
    with np.errstate(all="ignore"):
        own = contrast.kenward_roger() if df == "kenward_roger" else contrast.satterthwaite()
        each = 2 * theta**2 / np.diag(own.covariance)
    freedom = start.df if df == "containment" else own.df
    sound = bool(own.variance > 0 and 0.1 < freedom < np.inf)
    effect = Effect(
        float(plain[1] + unit * found.beta[0, 1]),
        unit * float(np.sqrt(own.variance)) if sound else start.se,
        freedom if sound else start.df,
        converged=bool(found.converged[0]) and sound,
        loglik=float(found.loglik[0] - (len(x) - x.shape[1]) * np.log(unit)),
    )
    return _Fitted(effect, (unit**2 * theta).tolist(), np.fmax(each, 0.1).tolist())
