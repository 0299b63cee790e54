"""Short windows of coda at lapse times that are the same for all records."""

import numpy as np
import pandas as pd

from qlib.core.arrays import Array

WINDOW_S, HOP_S = 15.0, 7.5
# ln of the horizontals' amplitude spectral density in a record's first window, its second, ...
COLUMNS = [f"coda_{i:03d}" for i in range(7)]


def centres_s(start_s: float, length_s: float) -> Array:
    """The centres of the windows that lie inside a coda. They are multiples of the hop."""
    first = np.ceil((start_s + WINDOW_S / 2) / HOP_S)
    last = np.floor((start_s + length_s - WINDOW_S / 2) / HOP_S)
    return HOP_S * np.arange(first, last + 1)


def by_lapse_time(rows: pd.DataFrame) -> pd.DataFrame:
    """ln amplitude with a column for each lapse time in s; NaN outside a row's own coda."""
    first = np.rint(rows.first_lapse_s.to_numpy(float) / HOP_S).astype(int)
    logs = np.full((len(rows), np.ptp(first) + len(COLUMNS)), np.nan)
    places = (first - first.min())[:, None] + np.arange(len(COLUMNS))
    np.put_along_axis(logs, places, rows.reindex(columns=COLUMNS).to_numpy(float), axis=1)
    return pd.DataFrame(logs, rows.index, HOP_S * (first.min() + np.arange(logs.shape[1])))
