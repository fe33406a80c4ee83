"""Example data sets."""

from importlib.resources import files

import pandas as pd

from agreeglmm.core.checks import choice

_BUNDLED = {
    "cardiac": "Cardiac function of 12 patients by impedance cardiography (IC) and radionuclide "
    "ventriculography (RV). Bowling et al. 1993, as printed in Yu 2012, table IX.",
}


def load(name: str) -> pd.DataFrame:
    """Load a data set as a long table. Its `attrs["source"]` says where it comes from."""
    choice(name, "The data set", _BUNDLED)
    with (files("agreeglmm.data") / "bundled" / f"{name}.csv").open(encoding="utf-8") as file:
        frame = pd.read_csv(file)
    frame.attrs["source"] = _BUNDLED[name]
    return frame
