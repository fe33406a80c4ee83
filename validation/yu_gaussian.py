"""Tables I to VI of Yu 2012, simulated again: `python -m validation.yu_gaussian`."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import agreeglmm as ag
from agreeglmm.inference.parallel import run_chunks

ROWS = [("intra", "msd"), ("intra", "ccc")] + [
    (level, measure)
    for level in ("inter", "total")
    for measure in ("msd", "ccc", "precision", "accuracy")
]

# Rater means; variances of subject, interaction and error; a sampler for each of the three.
EFFECTS = {
    "normal": (
        [10, 9, 8],
        [1, 0.25, 0.01],
        [("normal", 0, 1), ("normal", 0, 0.5), ("normal", 0, 0.1)],
    ),
    "binomial": (
        [10, 9],
        [2.5, 0.48, 0.25],
        [("binomial", 10, 0.5), ("binomial", 3, 0.2), ("binomial", 1, 0.5)],
    ),
    "gamma": (
        [10, 9],
        [4, 1, 0.25],
        [("gamma", 2, 2**0.5), ("gamma", 2, 0.5**0.5), ("normal", 0, 0.5)],
    ),
}
TRUE = {
    "normal": ".020 .992 2.510 .443 .797 .557 2.520 .442 .794 .558",
    "binomial": ".500 .923 2.210 .693 .805 .861 2.460 .670 .774 .866",
    "gamma": ".500 .952 3.250 .711 .780 .911 3.500 .696 .762 .913",
}
# The effects; whether there are a covariate and missing readings; Mean(Est); Std(Est).
TABLES = {
    "I": (
        "normal",
        False,
        ".020 .992 2.518 .440 .792 .552 2.527 .438 .791 .553",
        ".0023 .0018 .212 .059 .045 .051 .212 .059 .045 .050",
    ),
    "II": (
        "normal",
        True,
        ".020 .992 2.523 .440 .803 .555 2.532 .439 .787 .556",
        ".0026 .0019 .439 .069 .059 .067 .439 .068 .046 .067",
    ),
    "III": (
        "binomial",
        False,
        ".500 .920 2.232 .686 .801 .856 2.482 .663 .769 .861",
        ".050 .016 .392 .063 .050 .043 .391 .063 .052 .042",
    ),
    "IV": (
        "gamma",
        False,
        ".496 .950 3.287 .701 .773 .905 3.535 .691 .755 .907",
        ".071 .013 .718 .082 .074 .041 .718 .082 .074 .040",
    ),
    "V": (
        "binomial",
        True,
        ".501 .919 2.320 .685 .796 .855 2.484 .659 .766 .861",
        ".065 .017 .555 .070 .051 .052 .566 .069 .056 .050",
    ),
    "VI": (
        "gamma",
        True,
        ".504 .949 3.304 .699 .770 .902 3.550 .690 .754 .904",
        ".089 .015 .850 .091 .080 .054 .851 .091 .081 .053",
    ),
}


def measures(fit: ag.Fit, **options) -> np.ndarray:
    with warnings.catch_warnings():  # tables III to VI are not normal, by design
        warnings.simplefilter("ignore", ag.AgreementWarning)
        table = fit.agreement(interval="none", measures={m for _, m in ROWS}, **options).table
    return table.set_index(["level", "measure"]).estimate[ROWS].to_numpy()


def true_values(effects: str) -> np.ndarray:
    """The package's measures for a table whose mean squares equal their expectations."""
    means, (subject, interaction, error), _ = EFFECTS[effects]
    n, k = 5, len(means)
    raw = np.random.default_rng(0).normal(size=(n, k, 2))
    cells, subjects = raw.mean(2, keepdims=True), raw.mean((1, 2), keepdims=True)
    strata = [
        (raw - cells, n * k * error),
        (cells - subjects, (n - 1) * (k - 1) * (error + 2 * interaction)),
        (subjects, (n - 1) * (error + 2 * interaction + 2 * k * subject)),
    ]
    y = np.array(means, dtype=float)[:, None]
    for part, squares in strata:
        part = np.broadcast_to(part - part.mean(0), raw.shape)
        y = y + part * np.sqrt(squares / np.sum(part**2))
    i, j, _ = np.indices(raw.shape).reshape(3, -1)
    return measures(ag.fit({"y": y.ravel(), "i": i, "j": j}, response="y", subject="i", rater="j"))


def studies(effects: str, harder: bool, rng: np.random.Generator, size: int) -> list[np.ndarray]:
    means, _, samplers = EFFECTS[effects]
    shape = (50, len(means), 2)
    i, j, _ = np.indices(shape).reshape(3, -1) + 1
    found = []
    for _ in range(size):
        y = np.array(means)[:, None]
        for depth, (name, *arguments) in enumerate(samplers, 1):
            y = y + getattr(rng, name)(*arguments, size=shape[:depth] + (1,) * (3 - depth))
        data = pd.DataFrame({"y": y.ravel(), "i": i, "j": j, "x": np.log(i * j)})
        if harder:
            data = data.assign(y=data.y + data.x)[rng.random(len(data)) > 0.1]
        fit = ag.fit(data, response="y", subject="i", rater="j", covariates=["x"] * harder)
        found.append(measures(fit))
    return found


def compare(name: str, size: int = 1000) -> pd.DataFrame:
    """Our columns beside the printed ones, with gaps in standard errors, less the rounding."""
    effects, harder, *printed = TABLES[name]
    chunks = run_chunks(partial(studies, effects, harder), size, 50, seed=list(TABLES).index(name))
    found = np.vstack(list(chunks))
    true, mean, sd = (np.array(text.split(), dtype=float) for text in (TRUE[effects], *printed))
    rounding = np.array([0.5 * 10.0 ** -len(text.partition(".")[2]) for text in printed[1].split()])
    our_mean, our_sd = found.mean(axis=0), found.std(axis=0, ddof=1)
    kurtosis = np.mean(((found - our_mean) / our_sd) ** 4, axis=0)
    error = np.sqrt(our_sd**2 / size + sd**2 / 1000)
    return pd.DataFrame(ROWS, columns=["level", "measure"]).assign(
        table=name,
        true_printed=true,
        true=true_values(effects),
        mean_printed=mean,
        mean=our_mean,
        mean_gap=np.maximum(np.abs(our_mean - mean) - 0.0005, 0) / error,
        sd_printed=sd,
        sd=our_sd,
        sd_gap=np.maximum(np.abs(our_sd - sd) - rounding, 0) / (error * np.sqrt(kurtosis - 1) / 2),
    )


if __name__ == "__main__":
    table = pd.concat(map(compare, TABLES)).round(4)
    table.to_csv(Path(__file__).parent / "results" / "yu_gaussian.csv", index=False)
    print(table.to_string(index=False))
