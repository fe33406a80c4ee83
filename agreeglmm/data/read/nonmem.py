"""NONMEM's marks for records that are not observations."""

import pandas as pd

from agreeglmm.core.errors import count, listing
from agreeglmm.data import table


def observations(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Leave out records marked C, and empty DV where it is a placeholder, as in a dose record."""
    names = [table.fold(name) for name in frame.columns]
    if names.count("dv") != 1:
        return frame
    if names[0] == "c" and (marked := (frame.iloc[:, 0].map(table.fold) == "c").to_numpy()).any():
        notes.append(
            f"Skipped {count(int(marked.sum()), 'record')} marked C in the first column "
            f"(line {listing(frame.index[marked])})."
        )
        frame = frame[~marked].copy()
    response = frame.columns[names.index("dv")]
    for flag in ("mdv", "evid"):
        if names.count(flag) == 1:
            column = frame.iloc[:, names.index(flag)]
            unused = (pd.to_numeric(column, errors="coerce") > 0) & frame[response].notna()
            if unused.any():
                frame[response] = frame[response].mask(unused)
                notes.append(
                    f"{response} was made missing in {count(int(unused.sum()), 'record')} where "
                    f"{column.name} is not 0 (line {listing(frame.index[unused])})."
                )
    return frame
