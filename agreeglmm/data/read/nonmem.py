"""NONMEM's DV, where it is only a placeholder."""

import pandas as pd

from agreeglmm.core.errors import count, listing
from agreeglmm.data import records, table


def observations(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Empty DV in records that are not observations. A fit drops them whatever its response."""
    named = [name for name in frame.columns if table.fold(name) == "dv"]
    if len(named) != 1:
        return frame
    if table.fold(frame.columns[0]) == "c":  # in a file that types its own columns
        marked = (frame.iloc[:, 0] == "C").to_numpy(dtype=bool, na_value=False)
        if marked.any():
            notes.append(
                f"Skipped {count(int(marked.sum()), 'record')} marked C in the first column."
            )
            frame = frame[~marked].copy()
    for reason, rows in records.not_observed(frame, named).items():
        if (unused := rows & frame[named[0]].notna().to_numpy()).any():
            frame[named[0]] = frame[named[0]].mask(unused)
            notes.append(
                f"{named[0]} was made missing in {count(int(unused.sum()), 'record')} where "
                f"{reason} (line {listing(frame.index[unused])})."
            )
    return frame
