"""Write the simulated study of repeated visits: `python -m validation.make_visits`.

Two assays read the log cortisol of 40 patients at five visits. Patients change a good deal between
visits, and the second assay drifts upward against the first.
"""

from pathlib import Path

import numpy as np
import pandas as pd

PATH = Path(__file__).resolve().parents[1] / "agreeglmm/data/bundled/visits_simulated.csv"


def make() -> pd.DataFrame:
    rng, n = np.random.default_rng(1), 40
    subject, rater, visit = np.indices((n, 2, 5))
    month = 3 * visit
    true = rng.normal(5.8, 0.3, (n, 1, 1)) + rng.normal(-0.01, 0.015, (n, 1, 1)) * month
    true += rng.normal(0, 0.3, (n, 1, 5))
    y = (
        true
        + 0.01 * month * rater
        + rng.normal(0, 0.04, (n, 2, 1))
        + rng.normal(0, 0.06, true.shape)
    )
    columns = {
        "subject": subject + 1,
        "method": np.array(["lab", "bedside"])[rater],
        "month": month,
        "y": y.round(3),
    }
    attended = np.repeat(rng.random((n, 1, 5)) > 0.08, 2, axis=1)
    return pd.DataFrame({name: values[attended] for name, values in columns.items()})


if __name__ == "__main__":
    make().to_csv(PATH, index=False, lineterminator="\n")
