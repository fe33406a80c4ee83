"""`python -m tests.mixed.reference.record` fits every design in R and rewrites fits.csv.

The file is from R 4.2.2, glmmTMB 1.1.5 and ordinal 2022.11-16.
"""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd

from tests.mixed.designs import CENSORED, PAIRINGS, SEEDS, study
from tests.mixed.plain import Plain

FOLDER = Path(__file__).parent
KEYS = ["kind", "design", "seed"]
IN_R = [pairing for pairing in PAIRINGS if pairing[0] not in CENSORED]


def from_r(cases):
    """A row for each (kind, design, seed), with the sum of its readings and R's estimates."""
    tables = []
    for number, case in enumerate(cases):
        data, keywords = study(*case)
        model, trials = Plain(keywords, {}), data.trials if "trials" in keywords else 1
        own = {"family": model.family, "link": model.link, "keywords": " ".join(keywords)}
        tables.append(data.assign(case=number, trials=trials, **own))
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder) / "designs.csv", Path(folder) / "fits.csv"
        pd.concat(tables).to_csv(given, index=False)
        subprocess.run(["Rscript", FOLDER / "fits.R", given, found], check=True)
        fits = pd.read_csv(found).pivot(index="case", columns="name", values="value")
    about = pd.DataFrame(cases, columns=KEYS).assign(total=[table.y.sum() for table in tables])
    about["loglik"] = fits.pop("loglik")
    return about.round(6).join(fits.map(lambda value: float(f"{value:.7g}")))


if __name__ == "__main__":
    everything = [(*pairing, seed) for pairing in IN_R for seed in SEEDS]
    from_r(everything).to_csv(FOLDER / "fits.csv", index=False)
