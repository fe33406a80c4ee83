"""A fit of every model, family and option that the cross-check must handle. Most are simulated."""

import warnings
from functools import cache, partial

import numpy as np

import agreeglmm as ag
from tests.support import COLUMNS

PRIOR = ag.HalfNormal(1.0)


def with_covariates(data, seed=1):
    rng = np.random.default_rng(seed)
    subject = data["subject"].to_numpy()
    return data.assign(
        age=rng.integers(20, 80, subject.max() + 1)[subject],
        site=np.array(["north", "east", "south"])[subject % 3],
        heat=rng.normal(size=len(data)).round(1),
        exposure=np.log(rng.integers(1, 3, len(data))),
    )


def mixed(truth, **options):
    data = with_covariates(ag.simulate(**{"subjects": 30, "seed": 3, "means": [1, 1.3]} | truth))
    shared = {name: truth[name] for name in ("family", "link") if name in truth}
    return ag.fit(data, **COLUMNS, **shared, **options)


def proportions():
    data = ag.simulate(subjects=25, family="binomial", trials=20, means=[-0.5, -0.2], seed=1)
    data["y"] = data["y"] / data["trials"]
    return ag.fit(data, **COLUMNS, family="binomial", trials="trials", quadrature=1)


def bundled(function, name, **options):
    return function(ag.datasets.load(name), **COLUMNS, **options)


def pairs(function, **options):
    truth = {"var_subject": 9, "var_interaction": 0, "var_residual": [0.4, 1.0]}
    data = ag.simulate(subjects=50, means=[10, 10.4], replicates=1, seed=1, **truth)
    return function(data, **COLUMNS, **options)


def errors(missing=0.0, **options):
    data = ag.datasets.load("cholesterol_simulated")
    data = data[(data["subject"] % 2 == 0) & (data["replicate"] <= 4)]
    data = data[np.random.default_rng(1).random(len(data)) >= missing]
    return ag.fit_measurement_error(data, **COLUMNS, **options)


def crossover(plans, sd=0.2, **options):
    rng = np.random.default_rng(2)
    rows = [
        (i, name, period, plan, np.exp(5 + level + 0.05 * period + rng.normal(0, sd)))
        for i, plan, level in zip(range(30), plans * 15, rng.normal(0, 0.6, 30), strict=False)
        for period, name in enumerate(plan, 1)
        if rng.random() > 0.08
    ]
    names = ["subject", "method", "period", "sequence", "y"]
    data = dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))
    return ag.bioequivalence(data, **COLUMNS, period="period", sequence="sequence", **options)


def own_errors(power, **options):
    """Whole-number readings, some near zero, whose error SD is a power of the true value."""
    rng = np.random.default_rng(4)
    true = np.repeat(np.r_[1, 2, rng.uniform(5, 100, 13)], 6)
    data = {"subject": np.arange(90) // 6, "method": np.arange(90) // 3 % 2}
    y = true + np.repeat(rng.normal(0, 2, 30), 3) + rng.normal(0, 2 * (true / 50) ** power)
    return ag.fit_measurement_error(data | {"y": y.round()}, **COLUMNS, **options)


def bayes_with_covariates():
    data = with_covariates(ag.simulate(subjects=15, means=[0, 0.3], var_subject=1e5, seed=1))
    prior = ag.HierarchicalHalfNormal(3, 0.5)
    return ag.fit_bayes(
        data, **COLUMNS, prior=prior, covariates="heat", equal_variances=True, seed=1
    )


THREE = {"means": [1, 1.2, 0.7], "missing": 0.15}
NARROW = {"var_subject": 0.2, "var_interaction": 0.05}
BUILDERS = {
    "gaussian": partial(bundled, ag.fit, "cardiac"),
    "gaussian ml, covariates": partial(mixed, THREE, reml=False, covariates=["age", "site"]),
    "gaussian formula": partial(mixed, THREE, covariates="method * heat + np.log(age)"),
    "gaussian offset": partial(mixed, {}, offset="exposure"),
    "gaussian no replicates": partial(mixed, {"replicates": 1}),
    "gaussian one rater": partial(mixed, {"means": [1]}),
    "gaussian zero variance": partial(mixed, {"var_interaction": 0, "seed": 2}),
    "rater variances": partial(bundled, ag.fit, "cardiac", variances="rater"),
    "rater variances, uneven": partial(mixed, THREE | {"replicates": [1, 2, 3]}, variances="rater"),
    "gamma": partial(mixed, {"family": "gamma"} | THREE, covariates="site"),
    "gamma reml": partial(mixed, {"family": "gamma"}, reml=True, covariates="age"),
    "gamma inverse": partial(
        mixed, {"family": "gamma", "link": "inverse", "means": [5, 5.2]} | NARROW
    ),
    "poisson": partial(mixed, {"family": "poisson", "means": [3, 3.1]}, offset="exposure"),
    "poisson sqrt": partial(mixed, {"family": "poisson", "link": "sqrt", "means": [6, 6.3]}),
    "poisson identity": partial(
        mixed, {"family": "poisson", "link": "identity", "means": [50, 52], "var_subject": 60}
    ),
    "negative binomial": partial(mixed, {"family": "negative_binomial", "means": [3, 3.2]}),
    "negative binomial quadrature": partial(
        mixed, {"family": "negative_binomial", "dispersion": 0.3}, quadrature=5
    ),
    "binary": partial(mixed, {"family": "binomial", "means": [-1, -0.5], "var_subject": 3}),
    "binomial probit": partial(
        mixed, {"family": "binomial", "link": "probit", "trials": 12}, trials="trials"
    ),
    "binomial cloglog": partial(
        mixed,
        {"family": "binomial", "link": "cloglog", "trials": 8, "means": [-1, -0.8]},
        trials="trials",
        quadrature=1,
    ),
    "binomial proportions": proportions,
    "paired": partial(pairs, ag.fit_paired, variance_ratio=0.4),
    "segmented": partial(bundled, ag.fit_segmented, "digoxin_simulated"),
    "segmented unequal": partial(
        bundled, ag.fit_segmented, "digoxin_simulated", equal_variances=False
    ),
    "segmented ecm": partial(bundled, ag.fit_segmented, "digoxin_simulated", algorithm="ecm"),
    "errors": errors,
    "errors with gaps": partial(errors, 0.45, calibration="shift", variance="exponential"),
    "errors quadratic": partial(
        errors, calibration="quadratic", variance=["constant_plus_power", "constant"]
    ),
    "errors exponential": partial(errors, calibration="exponential", scale_interaction=True),
    "errors laplace": partial(errors, approximation="laplace"),
    "errors quadrature": partial(errors, approximation="quadrature"),
    "errors tied": partial(own_errors, 1, approximation="quadrature", quadrature=9),
    "errors undetermined": partial(own_errors, -0.3, variance="constant_plus_power"),
    "bayes": partial(pairs, ag.fit_bayes, prior=PRIOR, seed=1),
    "bayes replicated": partial(bundled, ag.fit_bayes, "cardiac", prior=PRIOR, seed=1),
    "bayes covariates": bayes_with_covariates,
    "bioequivalence": partial(crossover, ["RT", "TR"]),
    "bioequivalence scaled": partial(crossover, ["RTRT", "TRTR"], 0.4, method="B", scaling="ema"),
    "bioequivalence of three": partial(crossover, ["RTU", "TUR", "URT"], method="B"),
}


@cache
def fitted(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ag.AgreementWarning)
        return BUILDERS[name]()
