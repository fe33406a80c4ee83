"""HemoCue against the Sigma assay: `python -m validation.measurement_error_dclhb DCLHB.csv`.

The data are 299 samples of diaspirin cross-linked haemoglobin (mg/dL), read twice by each method,
from Lin et al. 2002. They are in the R package Agreement, and are not redistributed here.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import agreeglmm as ag
from validation.coverage import COLUMNS

RESULTS = Path(__file__).parent / "results" / "measurement_error_dclhb.txt"
MAGNITUDES = [60, 250, 1000, 1800]
fit = partial(ag.fit_measurement_error, **COLUMNS, reference="Sigma")


def candidates(data):
    """Log-likelihood and AIC of the models that an analyst would try."""
    choices = [("shift", "constant"), ("linear", "constant"), ("linear", "exponential")]
    choices += [("linear", "power"), ("linear", "constant_plus_power"), ("quadratic", "power")]
    rows = []
    for calibration, variance in choices:
        one = fit(data, calibration=calibration, variance=variance)
        rows.append((calibration, variance, one.loglik, 2 * (len(one.params) - one.loglik)))
    return pd.DataFrame(rows, columns=["calibration", "variance", "loglik", "aic"])


def share_within_tdi(fitted, data):
    """The share of observed differences within the raw TDI(0.9), overall and by thirds."""
    wide = data.pivot(index=["subject", "replicate"], columns="method", values="y")
    grid = np.linspace(wide.Sigma.min(), wide.Sigma.max(), 40)
    tdi = fitted.agreement(at=grid, measures="tdi", interval="none").table.query("level == 'raw'")
    inside = (wide.HemoCue - wide.Sigma).abs() < np.interp(wide.Sigma, grid, tdi.estimate)
    thirds = inside.groupby(pd.qcut(wide.Sigma, 3, ["low", "middle", "high"]), observed=True).mean()
    return {"all": round(float(inside.mean()), 3), **thirds.round(3).to_dict()}


def main(path):
    warnings.simplefilter("ignore", ag.AgreementWarning)  # the results repeat them as notes
    data = pd.read_csv(path)
    chosen = fit(data)
    parts = [
        candidates(data).round(3).to_string(index=False),
        chosen,
        chosen.test_homoscedasticity(),
        chosen.similarity(at=MAGNITUDES),
        chosen.agreement(at=MAGNITUDES, measures=["ccc", "tdi"], sides=1),
        f"Share of differences within TDI(0.9): {share_within_tdi(chosen, data)}",
        fit(data, approximation="quadrature"),
    ]
    report = "\n\n".join(map(str, parts)) + "\n"
    RESULTS.write_text(report)
    print(report)


if __name__ == "__main__":
    main(sys.argv[1])
