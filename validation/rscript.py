"""Running an R script on a table."""

import json
import subprocess
import tempfile
from pathlib import Path

import pandas as pd


def run(script: Path, data: pd.DataFrame, *arguments: object) -> dict:
    """Run `Rscript SCRIPT DATA.csv ARGUMENTS`, whose last line of output is JSON."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        data.to_csv(path, index=False)
        command = ["Rscript", script, path, *map(str, arguments)]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])
