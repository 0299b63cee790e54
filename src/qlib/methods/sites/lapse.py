"""Compare codas in short windows at lapse times that are the same for all records."""

import numpy as np
import pandas as pd

from qlib.core.arrays import Array

WINDOW_S, HOP_S = 15.0, 7.5
# ln of the horizontals' amplitude spectral density in a record's first window, its second, ...
COLUMNS = [f"coda_{i:03d}" for i in range(7)]
_HORIZONTALS = 2
_ALONE = 1e-6  # the weight of a window that no other record has; it counts only if all are such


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


def _scatter_in(rows: pd.DataFrame, windows: pd.Series) -> pd.Series:
    """The random error of ln amplitude in some of a record's windows; ``scatter`` is for all."""
    all_windows = rows.filter(items=COLUMNS).count(axis=1)
    return rows.scatter * np.sqrt((all_windows + 1) / (windows + 1) / _HORIZONTALS)


def levels(used: pd.DataFrame) -> pd.DataFrame:
    """Each record's ln amplitude ``y`` less the decay of its event's coda, and its ``log_error``.

    From one window to the next, that decay is the mean change in the records that have both.
    Where none has, it is that of exp(-π f t / Qc) / t, with the event's median Qc.
    """
    logs, alike = by_lapse_time(used), [used.event, used.frequency_hz]
    lapse_s = logs.columns.to_numpy(float)
    rate_per_s = np.pi * used.frequency_hz / used.qc.groupby(alike).transform("median")
    modelled = pd.DataFrame(-np.outer(rate_per_s, lapse_s) - np.log(lapse_s), logs.index, lapse_s)
    changes = logs.diff(axis=1).groupby(alike).transform("mean").fillna(modelled.diff(axis=1))
    decay = changes.fillna(0).cumsum(axis=1)
    # A window tells the more about a record's level, the more other records have it.
    records = logs.groupby(alike).transform("count")
    weights = (1 - 1 / records + _ALONE).where(logs.notna())
    y = (weights * (logs - decay)).sum(axis=1) / weights.sum(axis=1)
    # A constant for each event is free; this one gives y the scale of the source spectra.
    y += (np.log(used.horizontal) - y).groupby(alike).transform("median")
    shared = (logs.notna() & (records > 1)).sum(axis=1)
    error = _scatter_in(used, shared).where(shared > 0, used.log_error)
    return pd.DataFrame({"y": y, "log_error": error})


def ratios(used: pd.DataFrame, reference: str) -> pd.DataFrame:
    """``log_ratio`` to the reference with its ``log_error``, from the ``windows`` that both have.

    Two codas without a window in common are compared through their `levels`.
    """
    keys = ["event", "frequency_hz"]
    own = used.loc[used.station == reference, keys]
    partner = used[keys].join(own.assign(row=own.index).set_index(keys), on=keys).row.dropna()

    def of_target(table: pd.DataFrame) -> pd.DataFrame:
        return table.loc[partner.index]

    def of_reference(table: pd.DataFrame) -> pd.DataFrame:
        return table.loc[partner].set_axis(partner.index)

    logs, level = by_lapse_time(used), levels(used)
    differences = of_target(logs) - of_reference(logs)
    windows = differences.count(axis=1)
    target, base = of_target(used), of_reference(used)
    error = np.hypot(_scatter_in(target, windows), _scatter_in(base, windows))
    found = {
        "log_ratio": differences.mean(axis=1).fillna(of_target(level).y - of_reference(level).y),
        "log_error": error.where(windows > 0, np.hypot(target.log_error, base.log_error)),
        "windows": windows,
    }
    return pd.DataFrame(found).reindex(used.index)
