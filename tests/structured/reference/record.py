"""Fits the designs in R: python -m tests.structured.reference.record rewrites logliks.csv."""

import io
import subprocess
import tempfile
from itertools import product
from pathlib import Path

import pandas as pd

from tests.structured.designs import STRUCTURES, study

FOLDER = Path(__file__).parent


def from_r(seeds):
    frames = []
    for number, (name, seed) in enumerate(product(STRUCTURES, seeds)):
        data, keywords = study(name, seed)
        settings = {"reml": int(keywords["reml"]), "adjusted": len(keywords["covariates"])}
        frames.append(data.assign(study=number, structure=name, seed=seed, **settings))
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(frames).to_csv(path := Path(folder) / "studies.csv", index=False)
        command = ["Rscript", FOLDER / "fits.R", path]
        done = subprocess.run(command, check=True, capture_output=True, text=True)
    return pd.read_csv(io.StringIO(done.stdout))


if __name__ == "__main__":
    from_r(range(30)).to_csv(FOLDER / "logliks.csv", index=False)
