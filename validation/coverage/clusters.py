"""Subjects in clusters, by every analysis that takes `cluster=`, and by the same without it.

    python -m validation.coverage clusters     both ends, in results/coverage_clusters.csv
    python -m validation.coverage.clusters     false warnings, in results/clusters_warnings.csv

An allowance at the true value is falsely accepted where the guarding bound does not cover it.
True values come from closed forms that use nothing of the package.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import agreeglmm as ag
from validation.coverage import COLUMNS, Setting
from validation.coverage.gaussian import normal_cp, normal_tdi

WARNINGS = Path(__file__).resolve().parents[1] / "results" / "clusters_warnings.csv"


def long_table(y: np.ndarray, cluster: np.ndarray) -> pd.DataFrame:
    """From (subjects, raters, replicates) readings."""
    subject, rater, _ = np.indices(y.shape).reshape(3, -1)
    columns = {"subject": subject, "method": np.array(list("ABC"))[rater], "y": y.ravel()}
    return pd.DataFrame({**columns, "site": cluster[subject]})


@dataclass(frozen=True)
class Readings:
    """Two raters. Subjects have the SD 2, their effects by rater 0.3, and errors 0.5."""

    sizes: tuple[int, ...]
    by_rater: float  # the SD of a cluster's effect on one rater
    shared: float = 1.0  # and on both
    bias: float = 0.2
    gain: float = 1.0  # the second rater's scale

    def table(self, seed: int, replicates: int = 1) -> pd.DataFrame:
        rng, count = np.random.default_rng(seed), len(self.sizes)
        n = len(cluster := np.repeat(np.arange(count), self.sizes))
        true = (
            2 * rng.normal(size=(n, 1, 1)) + self.shared * rng.normal(size=(count, 1, 1))[cluster]
        )
        own = (
            0.3 * rng.normal(size=(n, 2, 1))
            + self.by_rater * rng.normal(size=(count, 2, 1))[cluster]
        )
        y = 10 + true * [[1], [self.gain]] + own + [[0], [self.bias]]
        return long_table(y + 0.5 * rng.normal(size=(n, 2, replicates)), cluster)

    @property
    def truth(self) -> dict[str, float]:
        true, error = 4 + self.shared**2, 0.34 + self.by_rater**2
        variance, covariance = (self.gain - 1) ** 2 * true + 2 * error, self.gain * true
        msd, reach = variance + self.bias**2, ndtri(0.975) * np.sqrt(variance)
        return {
            "ccc": 2 * covariance / (msd + 2 * covariance),
            "msd": msd,
            "tdi": normal_tdi(self.bias, variance),
            "cp": normal_cp(self.bias, variance, MARGIN),
            "bias": self.bias,
            "limit_lower": self.bias - reach,
            "slope": self.gain,
            "intercept": 10 + self.bias - 10 * self.gain,
        }


@dataclass(frozen=True)
class Calls:
    """Binary ratings. A rater errs on a subject with a chance that is its cluster's own."""

    sizes: tuple[int, ...]
    errs: float  # on average
    alike: float  # the correlation of that on a normal scale within a cluster; 1 is all or none
    raters: int = 2

    def table(self, seed: int) -> pd.DataFrame:
        rng, count = np.random.default_rng(seed), len(self.sizes)
        n = len(cluster := np.repeat(np.arange(count), self.sizes))

        def marks(share: float, alike: float, width: int) -> np.ndarray:
            z = np.sqrt(alike) * rng.normal(size=(count, width))[cluster]
            return ndtr(z + np.sqrt(1 - alike) * rng.normal(size=(n, width))) < share

        y = marks(EVENTS, 0.3, 1) ^ marks(self.errs, self.alike, self.raters)
        return long_table(y[..., None] * 1, cluster)

    @property
    def truth(self) -> dict[str, float]:
        apart = 2 * self.errs * (1 - self.errs)
        share = EVENTS + self.errs * (1 - 2 * EVENTS)
        chance = 2 * share * (1 - share)
        return {
            "kappa": 1 - apart / chance,
            "gwet_ac": 1 - apart / (1 - chance),
            "cp": 1 - apart,
            "share[1]": share,
        }


MARGIN, EVENTS, LLOQ = 1.5, 0.4, 8.5  # about a quarter of the readings are below that limit
SITES, LESIONS = (15,) * 8, (5,) * 20
UNEQUAL = (2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 30)
SINGLETONS = (1,) * 10 + (12,) * 6
READINGS = {
    "sites": Readings(SITES, 0.5),
    "lesions": Readings(LESIONS, 0.7),
    "unequal": Readings(UNEQUAL, 0.5),
    "singletons": Readings(SINGLETONS, 0.5),
    "five sites": Readings((15,) * 5, 0.5),
    "three sites": Readings((15,) * 3, 0.5),
    "no cluster effect": Readings(SITES, 0, 0),
    "scaled": Readings(LESIONS, 0.4, shared=3, gain=1.2),
}
CALLS = {
    "sites": Calls(SITES, 0.08, 0.4),
    "lesions": Calls(LESIONS, 0.08, 0.7),
    "unequal": Calls(UNEQUAL, 0.08, 0.4),
    "singletons": Calls(SINGLETONS, 0.08, 0.4),
    "five sites": Calls((15,) * 5, 0.08, 0.4),
    "three sites": Calls((15,) * 3, 0.08, 0.4),
    "no cluster effect": Calls(SITES, 0.08, 0),
    "all or none": Calls(LESIONS, 0.08, 1),
    "few disagreements": Calls(LESIONS, 0.02, 0.7),
    "three raters": Calls(LESIONS, 0.08, 0.7, 3),
}


@dataclass(frozen=True)
class Analysis:
    fit: Callable[..., ag.Fit]
    measures: tuple[str, ...]
    method: str = "agreement"
    replicates: int = 1
    keywords: Mapping[str, object] = field(default_factory=dict)  # of the method

    def fitted(self, design: Readings | Calls, cluster: str | None, seed: int) -> ag.Fit:
        table = design.table(seed, self.replicates) if self.replicates > 1 else design.table(seed)
        return self.fit(table, **COLUMNS, cluster=cluster)

    def result(self, fit: ag.Fit, **options: object) -> ag.Result:
        if self.method not in ("agreement", "observed"):
            del options["measures"]
        elif self.fit is not ag.fit_ratings:
            options["margin"] = MARGIN
        return getattr(fit, self.method)(**options, **self.keywords)

    def settings(self, title: str, names: Sequence[str], plain: int = 2) -> list[Setting]:
        """The first `plain` designs are also analysed as if their subjects were independent."""
        designs = CALLS if self.fit is ag.fit_ratings else READINGS
        level, at = "model" if self.method == "parameters" else "total", self.keywords.get("at", ())
        return [
            Setting(
                f"{title}: {name}" + ", without cluster" * (cluster is None),
                sum(designs[name].sizes),
                500 if cluster else 200,
                partial(self._as_agreement, designs[name], cluster),
                {(level, measure, *at): designs[name].truth[measure] for measure in self.measures},
                rivals=["bootstrap"] * (name == "all or none" and cluster is not None),
            )
            for i, name in enumerate(names)
            for cluster in ["site", None][: 1 + (i < plain)]
        ]

    def _as_agreement(self, design, cluster, subjects, seed) -> SimpleNamespace:
        return SimpleNamespace(agreement=partial(self.result, self.fitted(design, cluster, seed)))


FOUR, LIMITS, LINE = ("ccc", "msd", "tdi", "cp"), ("bias", "limit_lower"), ("slope", "intercept")
MIXED, PAIRED = Analysis(ag.fit, FOUR, replicates=2), Analysis(ag.fit_paired, FOUR)
CENSORED = Analysis(partial(ag.fit_paired, lloq=LLOQ), FOUR)
RATINGS = Analysis(ag.fit_ratings, ("kappa", "gwet_ac", "cp"))
USUAL = ["sites", "lesions", "unequal"]
EVERY = [name for name in READINGS if name != "scaled"]


def _of_pairs(measures: tuple[str, ...], method: str, /, **keywords: object) -> Analysis:
    return Analysis(ag.fit_paired, measures, method, keywords=keywords)


SETTINGS = [
    *PAIRED.settings("pairs", list(READINGS)),
    *CENSORED.settings("censored pairs", USUAL, 1),
    *_of_pairs(FOUR, "observed").settings("observed pairs", EVERY),
    *_of_pairs(LIMITS, "limits").settings("limits", USUAL, 1),
    *_of_pairs(LIMITS, "limits", at=[13.0]).settings("limits at a level", USUAL, 1),
    *_of_pairs(LINE, "similarity").settings("similarity", ["scaled", *USUAL], 1),
    *_of_pairs(LINE, "regression", method="deming").settings("Deming", ["scaled", *USUAL], 1),
    *_of_pairs(LINE, "regression", n_boot=100).settings("Passing-Bablok", USUAL[::2], 1),
    *RATINGS.settings("kappas", list(CALLS)),
    *Analysis(ag.fit_ratings, ("share[1]",), "parameters").settings("shares", USUAL[::2], 1),
    *MIXED.settings("mixed model", [*USUAL, "five sites", "no cluster effect"]),
    *replace(MIXED, method="observed").settings("observed replicates", USUAL[:2], 1),
]


def false_warnings(studies: int) -> pd.DataFrame:
    """The share of these sound studies in which any check fails, and the check that most does."""
    rows, names = [], [*USUAL, "singletons", "no cluster effect"]
    for title, analysis, chosen in [
        ("pairs", PAIRED, names),
        ("censored pairs", CENSORED, USUAL[:2]),
        ("mixed model", MIXED, names),
    ]:
        for name in chosen:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ag.AgreementWarning)
                fits = (analysis.fitted(READINGS[name], "site", seed) for seed in range(studies))
                failed = [fit.checks().query("failed").check for fit in fits]
            share, commonest = np.mean([len(own) > 0 for own in failed]), pd.concat(failed).mode()
            rows.append((f"{title}: {name}", studies, share.round(4), " ".join(commonest)))
            print(*rows[-1], flush=True)
    return pd.DataFrame(rows, columns=["setting", "studies", "warned", "commonest"])


def markdown() -> str:
    """The manual's table: the least and most percentage of misses, over designs and measures."""
    table = pd.read_csv(WARNINGS.with_name("coverage_clusters.csv")).query("default")
    table = table[~table.setting.str.contains("three sites")]
    lines = ["| Analysis | Bound | Other end | Bound, without `cluster` | Other end, without |"]
    lines.append("|---" * 5 + "|")
    for title in dict.fromkeys(setting.name.partition(":")[0] for setting in SETTINGS):
        own = table[table.setting.str.startswith(f"{title}:")]
        cells = [
            " to ".join(
                dict.fromkeys(f"{100 - 100 * v:.1f}" for v in rows[end].agg(["max", "min"]))
            )
            for _, rows in own.groupby(own.setting.str.contains("without"))
            for end in ("coverage", "other_end")
        ]
        lines.append(f"| {' | '.join([title, *cells])} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    false_warnings(400).to_csv(WARNINGS, index=False)
    print(markdown())
