"""Random designs under every model: a result within its ranges, or a DataError, and nothing else.

`python -m tests.test_robustness MODEL FIRST LAST` tries many more seeds.
"""

import json
import sys
import traceback
import warnings
from contextlib import suppress
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import agreeglmm as ag
from agreeglmm.models.bioequivalence.designs import DESIGNS
from agreeglmm.models.bioequivalence.rules import Df
from tests.support import COLUMNS

RANGES = {
    "msd": (0, np.inf),
    "ccc": (-1, 1),
    "precision": (-1, 1),
    "accuracy": (0, 1),
    "tdi": (0, np.inf),
    "cp": (0, 1),
    "repeatability": (0, np.inf),
    "precision_ratio": (0, np.inf),
}


def pick(rng, *options):
    return options[rng.integers(len(options))]


def latent(rng, raters, replicates):
    """Normal readings of about unit size, often at the edge of what can be fitted."""
    data = ag.simulate(
        subjects=pick(rng, 2, 3, 5, 8, 12, 20, 40),
        means=rng.normal(0, pick(rng, 0, 0.2, 2), raters),
        replicates=replicates,
        var_subject=pick(rng, 0, 0.01, 1, 1, 4),
        var_interaction=pick(rng, 0, 0.01, 0.5),
        var_residual=pick(rng, 1e-12, 1e-4, 0.1, 0.1, 1),
        missing=pick(rng, 0, 0, 0.1, 0.4),
        seed=rng,
    )
    data["x"] = pick(rng, rng.normal(size=len(data)), data.subject % 3, data.replicate)
    return data.sample(frac=1, random_state=rng)


def continuous(rng, raters, replicates):
    """The same in some unit, perhaps rounded, skewed or with an outlier."""
    data = latent(rng, raters, replicates)
    outlier = 50 * (np.arange(len(data)) == 0)
    y = pick(rng, data.y, data.y, data.y.round(), np.exp(data.y), data.y + outlier)
    return data.assign(y=pick(rng, 1, 1, 1e-6, 1e6) * (y + pick(rng, 0, 10, 1e4)))


def gaussian(rng):
    return ag.fit(
        continuous(rng, pick(rng, 1, 2, 2, 3, 5), pick(rng, 1, 2, 4)),
        **COLUMNS,
        covariates=pick(rng, None, None, "x", "x * method"),
        reml=pick(rng, True, False),
        variances=pick(rng, "common", "rater"),
    )


def generalized(rng):
    data = latent(rng, pick(rng, 1, 2, 2, 3), pick(rng, 1, 2, 3))
    eta, trials = data.y.fillna(0) + pick(rng, -1, 0, 3), pick(rng, 1, 1, 10)
    mean, noise = np.exp(eta), rng.gamma(5, 0.2, len(eta))
    family, y, links = pick(
        rng,
        ("gamma", mean * noise, ("inverse", "identity", "sqrt")),
        ("poisson", rng.poisson(mean), ("sqrt", "identity")),
        ("negative_binomial", rng.poisson(mean * pick(rng, 1, noise)), ("sqrt", "identity")),
        ("binomial", rng.binomial(trials, mean / (1 + mean)), ("probit", "cloglog")),
    )
    return ag.fit(
        data.assign(y=np.where(data.y.isna(), np.nan, y)),
        **COLUMNS,
        family=family,
        link=pick(rng, None, None, pick(rng, *links)),
        trials=trials if family == "binomial" else None,
        covariates=pick(rng, None, None, None, "x"),
        **pick(rng, {}, {}, {"quadrature": 1}, {"reml": True}),
    )


def paired(rng):
    return ag.fit_paired(continuous(rng, 2, 1), **COLUMNS, variance_ratio=pick(rng, 1, 0.1))


def segmented(rng):
    return ag.fit_segmented(
        continuous(rng, 2, 1), **COLUMNS, equal_variances=pick(rng, True, True, False)
    )


def measurement_error(rng):
    return ag.fit_measurement_error(
        continuous(rng, 2, pick(rng, 2, 3)),
        **COLUMNS,
        calibration=pick(rng, "shift", "linear", "linear", "quadratic"),
        variance=pick(rng, "constant", "power", "exponential"),
        approximation=pick(rng, "linearized", "linearized", "laplace"),
    )


def bayes(rng):
    data = continuous(rng, pick(rng, 2, 2, 3), pick(rng, 1, 1, 2))
    scale = (data.y.std() or 1) * pick(rng, 0.01, 1, 100)
    prior = pick(rng, ag.HalfNormal(scale), ag.HierarchicalHalfNormal(2, scale**2))
    equal = pick(rng, True, False)
    return ag.fit_bayes(data, **COLUMNS, prior=prior, equal_variances=equal, draws=200, seed=1)


def bioequivalence(rng):
    sequences = pick(rng, *(design.sequences for design in DESIGNS.values()), ["TRR", "RTR"])
    given = [pick(rng, *sequences) for _ in range(pick(rng, 2, 4, 8, 24, 24))]
    data = pd.DataFrame(
        [(i, name, p + 1, form) for i, name in enumerate(given) for p, form in enumerate(name)],
        columns=["subject", "sequence", "period", "method"],
    )
    own = rng.normal(0, pick(rng, 0, 1), len(given))[data.subject]
    sd = np.where(data.method == "R", pick(rng, 0, 1e-6, 0.1, 1, 1), pick(rng, 0, 0.1, 1, 4))
    data = data.assign(y=np.exp(own + rng.normal(0, sd)), site=data.subject % 3 > 0)
    replicated = len(sequences[0]) > len(set("".join(sequences)))
    rules = ["ema", "canada", "fda", "fda_nti"] * replicated
    methods = {"method": "B", "df": pick(rng, *get_args(Df))}, {"method": "AC"[replicated]}
    fit = ag.bioequivalence(
        data[rng.random(len(data)) >= pick(rng, 0, 0.1, 0.3)],
        **COLUMNS,
        **pick(rng, *[{"period": "period", "sequence": "sequence"}] * 5, {}),
        **pick(rng, {}, {}, *methods),
        scaling=pick(rng, None, None, "canada_cmax", *rules),
        group=pick(rng, None, None, "site"),
        incomplete=pick(rng, "keep", "drop"),
    )
    table = fit.table
    assert (table.lower <= table.estimate).all() and (table.estimate <= table.upper).all()
    assert str(fit) and json.dumps(fit.to_dict(), allow_nan=False)
    for more in (fit.outliers, fit.individual, partial(ag.power_bioequivalence, fit, n_sim=100)):
        with suppress(ag.DataError):
            assert str(more())
    if not isinstance(fit, ag.Fit):
        fit.agreement()  # parallel groups refuse
    return fit


def structured(rng):
    data = continuous(rng, pick(rng, 1, 2, 2, 3, 5), pick(rng, 1, 3, 4, 6))
    visit = pick(rng, data.replicate, data.replicate, (data.replicate + 1) // 2)
    month = pick(rng, visit, 2000 + visit + data.subject / 7, rng.uniform(size=len(data)))
    day = pick(rng, data.subject % 3, rng.integers(4, size=len(data)))
    clock = pick(rng, {}, {"occasion": "visit"}, {"time": "month", "degree": pick(rng, 1, 1, 2)})
    variances = {"variances": pick(rng, "rater", "residual", "unstructured", "unstructured")}
    return ag.fit(
        data.assign(visit=visit, month=month, day=day),
        **COLUMNS,
        **clock,
        **pick(rng, {}, variances, {"raters": "random"}),
        serial=pick(rng, None, None, "ar1") if clock else None,
        random=pick(rng, None, None, "day", ["day", "day:method"]) if clock else "day",
        covariates=pick(rng, None, None, None, "x"),
        reml=pick(rng, True, False),
    )


def further(rng):
    """Ordinal grades, and counts with structural zeros."""
    data = latent(rng, pick(rng, 1, 2, 2, 3), pick(rng, 1, 1, 2))
    eta, options = data.y.fillna(0), {"covariates": pick(rng, None, None, "x")}
    if pick(rng, True, False):
        y = np.searchsorted(np.sort(rng.normal(size=pick(rng, 1, 2, 5))), eta)
        options |= {"family": "ordinal", "link": pick(rng, "logit", "probit")}
    else:
        y = rng.poisson(np.exp(eta + pick(rng, 0, 3))) * (rng.random(len(eta)) > pick(rng, 0, 0.3))
        options |= {"family": pick(rng, "poisson", "negative_binomial"), "zero_inflated": True}
    data = data.assign(y=np.where(data.y.isna(), np.nan, y))
    return ag.fit(data, **COLUMNS, **options, **pick(rng, {}, {}, {"quadrature": 1}))


def assays(rng):
    """Censored readings and logarithms; or plain pairs, with their lines."""
    single = pick(rng, True, False)
    data = continuous(rng, *((2, 1) if single else (pick(rng, 1, 2, 3), pick(rng, 1, 2, 3))))
    limits = data.y.quantile([pick(rng, 0, 0.1, 0.3, 0.6), pick(rng, 1, 1, 0.8)]).to_numpy()
    flags = np.select([data.y < limits[0], data.y > limits[1]], [1, -1])
    data = data.assign(y=data.y.clip(*limits), flag=flags)
    options = {**COLUMNS, "censored": "flag", "transform": pick(rng, None, None, "log")}
    if not single:
        own = {"covariates": pick(rng, None, "x"), "variances": pick(rng, "common", "rater")}
        return ag.fit(data, **options, **own)
    if pick(rng, True, False):
        return ag.fit_paired(data, **options)
    fit, at = ag.fit_paired(data, **options | {"censored": None}), limits
    method = pick(rng, "passing_bablok", "equivariant", "deming", "weighted_deming")
    check(fit.regression(method=method, at=at, n_boot=20))
    check(fit.limits(at=at))
    return fit


def combined(rng):
    """Any kind of reading in any design."""
    data = latent(rng, pick(rng, 1, 2, 2, 2, 4), pick(rng, 1, 3, 4))
    eta, visit = data.y.fillna(0), pick(rng, data.replicate, (data.replicate + 1) // 2)
    mean, chance, noise = np.exp(eta + 1), 1 / (1 + np.exp(-eta)), rng.gamma(5, 0.2, len(eta))
    counts, limit = rng.poisson(mean * noise), eta.quantile(pick(rng, 0.1, 0.3, 0.6))
    censored = {"lloq": limit, "variances": pick(rng, "common", "common", "rater", "unstructured")}
    y, kind = pick(
        rng,
        *[(eta, censored)] * 3,
        (mean * noise, {"family": "gamma", "link": pick(rng, "log", "log", "sqrt", "inverse")}),
        (counts, {"family": pick(rng, "poisson", "negative_binomial")}),
        (counts * (rng.random(len(eta)) > 0.2), {"family": "poisson", "zero_inflated": True}),
        (rng.binomial(1, chance), {"family": "binomial"}),
        (rng.binomial(8, chance), {"family": "binomial", "trials": 8}),
        (np.digitize(eta, [-1, 0, 1]), {"family": "ordinal", "link": pick(rng, "logit", "probit")}),
        (chance, {"family": "beta"}),
        (mean + noise, {"link": "log"}),
    )
    designs = [{"occasion": "visit"}, {"time": "visit"}, {"random": "day"}, {"cluster": "site"}]
    designs.append({"raters": "random"})
    columns = {"visit": visit, "day": rng.integers(4, size=len(y)), "site": data.subject // 3}
    data = data.assign(y=np.where(data.y.isna(), np.nan, y), **columns)
    return ag.fit(data, **COLUMNS, **kind, **pick(rng, *designs) | pick(rng, {}, {}, *designs))


MODELS = {
    f.__name__: f
    for f in (
        gaussian,
        generalized,
        paired,
        segmented,
        measurement_error,
        bayes,
        bioequivalence,
        structured,
        further,
        assays,
        combined,
    )
}


def check(result):
    table = result.table
    numbers = table[["estimate"] if result.interval == "none" else ["estimate", "lower", "upper"]]
    if numbers.isna().any(axis=None):
        excuses = ("no estimate or no interval", "no pair of readings", "left empty")
        assert any(excuse in note for note in result.notes for excuse in excuses)
    assert not np.any(table.lower > table.upper)
    for measure, (least, most) in RANGES.items():
        values = numbers[table.measure == measure].to_numpy()
        assert not np.any((values < least) | (values > most)), measure
    assert result.interval in json.dumps(result.to_dict(), allow_nan=False)
    assert str(result)


def analysed(model, seed):
    """Whether the study gave an agreement table. Whatever is not refused is checked."""
    rng = np.random.default_rng([seed, list(MODELS).index(model)])
    try:
        fit = MODELS[model](rng)
    except ag.DataError:
        return False
    assert not (fit.converged and np.isnan(fit.loglik))
    assert not fit.params.isna().any()
    assert fit.converged or any("converge" in note for note in fit.notes)
    assert np.isfinite(fit.residuals().fitted).all()
    assert str(fit)
    interval = pick(rng, "auto", "auto", "delta", "bootstrap", "none")
    options = {"interval": "auto" if model == "bayes" else interval, "n_boot": 20, "seed": 1}
    if model in ("generalized", "combined"):  # a separated binary resample takes seconds
        options["n_boot"] = 4
    options["sides"] = pick(rng, 1, 2)
    try:
        check(fit.agreement(margin=1, by=pick(rng, "overall", "pair"), **options))
        check(pick(rng, fit.similarity, fit.limits, fit.parameters)(**options))
    except ag.DataError:
        return False
    check(fit.observed(margin=1, n_boot=50, sides=options["sides"]))
    checks = fit.checks(margin=1)
    assert checks.check.is_unique and (checks.failed == (checks.advice != "")).all()
    assert checks.p_value.dropna().between(0, 1).all()
    return True


@pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("seeds", "least"), [(7, 1), pytest.param(15, 3, marks=pytest.mark.long)])
def test_every_outcome_is_a_result_or_a_data_error(model, seeds, least):
    assert sum(analysed(model, seed) for seed in range(seeds)) >= least


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", ag.AgreementWarning)
    outcomes = []
    for seed in range(int(sys.argv[2]), int(sys.argv[3])):
        try:
            outcomes.append("result" if analysed(sys.argv[1], seed) else "refused")
        except Exception:
            outcomes.append("fault")
            print(f"Seed {seed}:", traceback.format_exc(-2), flush=True)
    print(sys.argv[1], pd.Series(outcomes).value_counts().to_dict())
    sys.exit("fault" in outcomes)
