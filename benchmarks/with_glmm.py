"""`glmm` in its fastest form: every option that skips work, and the best of the ways to call it."""

import warnings
from functools import partial
from itertools import product

import glmm
import numpy as np

from benchmarks.harness import cpu_seconds

FORMULAS = "y ~ method + (1 | subject/method)", "y ~ method + (1 | subject) + (1 | subject:method)"
REFITS = 60


def arrays(data):
    labels = {name: data[name].astype(str).to_numpy() for name in ("subject", "method")}
    return {**labels, "y": data.y.to_numpy()}


def categories(data):
    return data[["y", "method"]].assign(subject=data.subject.astype(str).astype("category"))


def fitter(family):
    if family == "gaussian":
        return partial(glmm.fit, satterthwaite=False)
    link = "logit" if family == "binomial" else "log"
    name = family.replace("_", "")
    return partial(glmm.fit, family=name, link=link, wald_se="rx", anova_test="Wald")


def one_fit(data, family):
    """CPU seconds, without the conversion of the table, and the log-likelihood."""
    fit = partial(fitter(family), formula=FORMULAS[0])
    tables = arrays(data), categories(data)
    return min(cpu_seconds(partial(fit, table), 1) for table in tables), fit(tables[0]).loglik


def refit(fit, data, family):
    """CPU seconds for one study simulated from our fit, with or without a start at the truth."""
    studies, call = [fit.simulate(seed=seed) for seed in range(REFITS)], fitter(family)
    sds = np.sqrt(fit.params[["var_subject", "var_interaction"]].to_numpy())
    sds = sds / np.sqrt(fit.params.get("var_residual", 1))

    def loop(formula, tables, **options):
        return cpu_seconds(lambda: [call(table, formula, **options) for table in tables], 1)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = {"beta": np.array(call(arrays(data), FORMULAS[0]).beta), "theta": sds}
        forms = [list(map(form, studies)) for form in (arrays, categories)]
        loops = [partial(loop, FORMULAS[1], forms[0])]
        for tables, options in product(forms, ({}, {"warm_start": start})):
            loops.append(partial(loop, FORMULAS[0], tables, **options))
        fastest = min(loops, key=lambda each: each())
        return float(np.median([fastest() for _ in range(3)])) / REFITS
