"""Every record as a point about its method's fit."""

import numpy as np
import pandas as pd

from qlib.core.measurements import Measurements
from qlib.core.rejections import usable
from qlib.core.result import Result

_COLUMNS = ["record", "event", "station", "frequency_hz", "distance_km", "reason"]


def _levels(rows: pd.DataFrame, logs: pd.Series) -> pd.Series:
    """log10 less the medians of its event and its station among the used records."""
    for name in ("event", "station") * 2:
        medians = logs.where(usable(rows)).groupby([rows.frequency_hz, rows[name]])
        logs = logs - medians.transform("median").fillna(0)
    return logs


def points_of(measured: Measurements, result: Result | None) -> tuple[pd.DataFrame, str]:
    """A row a record and band with its ``value`` and the ``fitted`` one; and what the value is."""
    rows = (result or measured).rows
    points = rows[_COLUMNS].assign(value=np.nan, fitted=0.0)
    if result and (own := result.points()):
        return points.assign(**own[0]), own[1]
    if name := next((name for name in ("amplitude", "horizontal") if name in rows), ""):
        points["value"] = _levels(rows, np.log10(rows[name]))
    return points, "log₁₀ amplitude, corrected\nfor source and site"


def fate(rows: pd.DataFrame) -> str:
    """What became of one record's rows, in sentences."""
    sentences = []
    for reason, own in rows.groupby("reason"):
        f_hz = np.unique(own.frequency_hz.dropna())
        bands = (
            ", ".join(f"{f:.3g}" for f in f_hz)
            if len(f_hz) < 8
            else f"{f_hz[0]:.3g} to {f_hz[-1]:.3g}"
        )
        where = f" at {bands} Hz" if len(f_hz) else ""
        sentences.append(f"Rejected{where} ({reason})." if reason else f"Used{where}.")
    return " ".join(sentences) or "It was not offered to this method."
