"""Tables 2 to 5 of Rankothgedara and Choudhary, for setting 1: `python -m validation.segmented`.

Studies are fitted in batches, by the search that the package uses for resamples. To keep the
cost down, each study's bootstrap has 59 resamples where the paper has 500, and the bootstrap
test is measured by the warp-speed method: one resample a study, pooled. The bounds on CCC and
TDI are one-sided and the other intervals two-sided, as in the paper.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from agreeglmm.data.study import make_study
from agreeglmm.fitting.request import agreement_of
from agreeglmm.inference import bootstrap
from agreeglmm.inference.delta import delta
from agreeglmm.inference.uncertainty import Target
from agreeglmm.measures.agreement import Measures
from agreeglmm.measures.comparison import Scope
from agreeglmm.measures.quantity import evaluate
from agreeglmm.models.segmented.likelihood import RIGHT, SIZE, Pairs
from agreeglmm.models.segmented.model import SegmentedModel
from agreeglmm.models.segmented.search import Problem, climb, search_resamples
from validation.coverage import COLUMNS
from validation.segmented_truth import DIGOXIN

RESULTS = Path(__file__).parent / "results"
STUDIES, RESAMPLES = 500, 59
PAPER_STUDIES = 500

# For 30, 50 and 100 subjects, by ECM: bias, MSE, and coverage of standard and bootstrap intervals.
# fmt: off
PAPER = {
    "model mean": [-.002, .037, .930, .908, .008, .024, .934, .914, -.004, .012, .936, .938],
    "model intercept": [-.060, .047, .866, .928, -.036, .022, .896, .940, -.008, .008, .912, .952],
    "model slope": [-.044, .026, .886, .938, -.024, .012, .916, .952, -.005, .004, .904, .952],
    "model slope_change": [.050, .026, .892, .938, .025, .012, .926, .964, .006, .004, .926, .958],
    "model changepoint": [-.001, .049, .832, .872, -.012, .027, .858, .906, .004, .013, .910, .938],
    "model var_subject": [-.118, .076, .924, .938, -.084, .045, .922, .930, -.069, .025, .926, .946],  # noqa: E501
    "model var_residual": [-.154, .089, .922, .950, -.066, .040, .952, .964, .011, .017, .972, .956],  # noqa: E501
    "right intercept": [-.004, .001, .894, .908, -.002, .001, .934, .930, -.001, .000, .942, .962],
    "right slope": [.005, .001, .916, .940, .002, .001, .944, .968, .001, .000, .942, .954],
    "left ccc": [-.034, .054, .918, .952, -.022, .027, .944, .970, -.009, .012, .962, .970],
    "left tdi": [-.030, .048, .928, .950, -.030, .029, .908, .952, -.029, .015, .912, .946],
    "right ccc": [-.013, .027, .966, .980, -.023, .015, .978, .982, -.040, .009, .992, .986],
    "right tdi": [-.033, .021, .912, .952, -.007, .009, .960, .978, .012, .006, .970, .980],
}
# fmt: on
PAPER_LEVELS = {30: (0.066, 0.024, 0.052), 50: (0.068, 0.028, 0.056), 100: (0.044, 0.026, 0.044)}
METHODS = ("delta", *bootstrap.KINDS)


def _rows(model, theta):
    right = [
        row
        for row in model.similarity(theta, Scope())
        if row.level == "right" and row.measure in ("intercept", "slope")
    ]
    wanted = Measures.parse(["ccc", "tdi"], 0.9, None, "exact")
    return model.parameters(theta) + right + agreement_of(model, wanted, Scope())(theta)


def _true_values(rows):
    levels = {level: DIGOXIN.measures(level) for level in ("left", "right", "overall")}
    levels["model"] = vars(DIGOXIN) | {"var_residual": DIGOXIN.var_first}
    return np.array([levels[row.level][row.measure] for row in rows])


def _fit_all(pairs: Pairs):
    problem = Problem.of(pairs, True)
    found = search_resamples(problem)
    return found, 2 * (found.loglik - problem.line.loglik())


def _stack(models) -> Pairs:
    pairs = [model.problem.pairs for model in models]
    return Pairs(np.vstack([p.first for p in pairs]), np.vstack([p.second for p in pairs]))


def _models(truth, n, studies):
    tables = (truth.study(n, [n, seed]) for seed in range(studies))
    return [SegmentedModel(make_study(t, **COLUMNS), equal_variances=True) for t in tables]


def _intervals(model, theta, resampled, converged):
    """The target, and the quantile function of each method. The bootstraps share resamples."""
    estimand = partial(_rows, model)
    target = Target(estimand, estimand(theta[None]), estimand)
    standard = delta(target, theta, model.covariance(theta), model.bounds(SIZE))
    draws = np.sort(evaluate(estimand, resampled[converged]), axis=0)
    quantiles = [bootstrap._QUANTILES[kind] for kind in bootstrap.KINDS.values()]
    return target, [standard.quantile, *(partial(q, target, draws) for q in quantiles)]


def estimation(n: int, studies: int = STUDIES, resamples: int = RESAMPLES) -> pd.DataFrame:
    """Tables 2 to 4. Bias and MSE are on the log scale for variances and TDI, and z for CCC."""
    models = _models(DIGOXIN, n, studies)
    fits = _fit_all(_stack(models))[0]
    rng, errors, hits, true = np.random.default_rng(n), [], [], None
    for model, theta in zip(models, fits.theta, strict=True):
        target, quantiles = _intervals(model, theta, *model.resample(theta, rng, resamples))
        rows = target.rows
        true = _true_values(rows) if true is None else true
        pairs = zip(rows, target.estimates, true, strict=True)
        errors.append([row.scale.forward(a) - row.scale.forward(b) for row, a, b in pairs])
        ccc, tdi = (np.array([row.measure == name for row in rows]) for name in ("ccc", "tdi"))
        hits.append(
            [
                np.select(
                    [ccc, tdi],
                    [q(0.05) <= true, q(0.95) >= true],
                    (q(0.025) <= true) & (true <= q(0.975)),
                )
                for q in quantiles
            ]
        )
    errors = np.array(errors)
    table = pd.DataFrame(
        {
            "subjects": n,
            "quantity": [f"{row.level} {row.measure}" for row in rows],
            "unconverged": int((~fits.converged).sum()),
            "bias": errors.mean(axis=0),
            "bias_se": errors.std(axis=0) / studies**0.5,
            "mse": (errors**2).mean(axis=0),
            "mse_se": (errors**2).std(axis=0) / studies**0.5,
            **dict(zip(METHODS, np.mean(hits, axis=0), strict=True)),
        }
    )
    start = 4 * list(PAPER_LEVELS).index(n)
    for i, name in enumerate(["bias", "mse", "delta", "bootstrap_normal"]):
        table[f"paper_{name}"] = table.quantity.map({k: v[start + i] for k, v in PAPER.items()})
    return table


def rejection_rates(n: int, studies: int = 4 * STUDIES) -> pd.DataFrame:
    """Table 5: how often each test finds a changepoint at the 5% level when there is none."""
    truth = replace(DIGOXIN, slope_change=0)
    readings = np.array([truth.readings(n, [n, seed]) for seed in range(studies)])
    pairs = Pairs(readings[:, 0], readings[:, 1])
    observed = _fit_all(pairs)[1]
    # The fitted classical model is the bivariate normal with the sample's moments.
    roots = np.linalg.cholesky([np.cov(study, ddof=0) for study in readings])
    again = roots @ np.random.default_rng(n).standard_normal(readings.shape)
    resampled = _fit_all(Pairs(again[:, 0], again[:, 1]))[1]
    rejected = [chdtrc(2, observed) < 0.05, chdtrc(3, observed) < 0.05]
    rejected.append(observed > np.quantile(resampled, 0.95))
    # For comparison, a search that stops at the maximum nearest to one central start.
    problem = Problem.of(pairs, True)
    start = problem.line.classical() + 0.01 * np.eye(SIZE)[RIGHT]
    local = climb(problem, start, np.arange(studies), tolerance=1e-6).loglik
    rejected.append(chdtrc(2, np.maximum(2 * (local - problem.line.loglik()), 0)) < 0.05)
    return pd.DataFrame(
        {
            "subjects": n,
            "studies": studies,
            "test": ["chi-square 2", "chi-square 3", "bootstrap", "chi-square 2, one start"],
            "level": np.mean(rejected, axis=1),
            "paper": [*PAPER_LEVELS[n], PAPER_LEVELS[n][0]],
        }
    )


def departures(table: pd.DataFrame, studies: int = STUDIES) -> list[str]:
    """Cells further from ideal than the paper's by over three standard errors of the difference."""
    found, widen = [], np.sqrt(1 + studies / PAPER_STUDIES)
    for row in table.dropna().to_dict("records"):
        for name, ideal in {"bias": 0, "mse": 0, "delta": 0.95, "bootstrap_normal": 0.95}.items():
            ours, paper = row[name], row[f"paper_{name}"]
            share = (ours + paper) / 2
            se = np.sqrt(share * (1 - share) / studies) if ideal else row[f"{name}_se"]
            worse = abs(ours - ideal) > abs(paper - ideal)
            if worse and abs(ours - paper) > 3 * widen * se + 0.0005:
                found.append(f"{row['subjects']}: {row['quantity']} {name} {ours:.3f}, not {paper}")
    return found


if __name__ == "__main__":
    levels = pd.concat(map(rejection_rates, PAPER_LEVELS))
    levels.round(4).to_csv(RESULTS / "segmented_test_levels.csv", index=False)
    print(levels.to_string(index=False), flush=True)
    tables = pd.concat(map(estimation, PAPER_LEVELS))
    tables.round(4).to_csv(RESULTS / "segmented_estimation.csv", index=False)
    print(tables.round(3).to_string(index=False))
    print(
        "Beyond simulation error and further from ideal:", *departures(tables) or ["none"], sep="\n"
    )
