"""Write the simulated stand-in for the cholesterol data: `python -m validation.make_cholesterol`.

The real study compared Cobas Bio with Ektachem 700 on 100 subjects, ten times each. These readings
are drawn from the model at its published estimates (table 7, column MA), and rounded to 0.1 mg/dL.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from validation.measurement_error_truth import CHOLESTEROL

PATH = Path(__file__).resolve().parents[1] / "agreeglmm/data/bundled/cholesterol_simulated.csv"
SEED = 2015


def cholesterol() -> pd.DataFrame:
    data = CHOLESTEROL.simulate(100, SEED, replicates=10)
    names = np.where(data.method == "A", "cobas", "ektachem")
    return data.assign(method=names, y=data.y.round(1))


if __name__ == "__main__":
    cholesterol().to_csv(PATH, index=False)
