"""Write the simulated stand-in for the digoxin data: `python -m validation.make_digoxin`.

It has the size of the real study, 134 specimens, and is drawn from the estimates of Rankothgedara
and Choudhary (their table 1, setting 1a). Readings are log concentrations.
"""

from pathlib import Path

import pandas as pd

from validation.segmented_truth import DIGOXIN

PATH = Path(__file__).resolve().parents[1] / "agreeglmm/data/bundled/digoxin_simulated.csv"


def make() -> pd.DataFrame:
    table = DIGOXIN.study(134, seed=1)
    table["method"] = table["method"].map({"A": "assay1", "B": "assay2"})
    return table.round(4)


if __name__ == "__main__":
    make().to_csv(PATH, index=False, lineterminator="\n")
