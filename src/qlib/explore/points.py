"""Every record as a point about its method's fit."""

import numpy as np
import pandas as pd

from qlib.base.measurements import Measurements
from qlib.base.rejections import usable
from qlib.estimate.medium.result import Medium
from qlib.estimate.result import Result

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
    if isinstance(result, Medium):
        misfits = []
        for _, fit, node, absorption in result.bands():
            off = np.subtract(*fit.envelopes(node, absorption)) / np.log(10)
            misfits.append(
                fit.band.rows[["record", "frequency_hz"]].assign(value=np.nanstd(off, axis=1))
            )
        if misfits:
            points = points.drop(columns="value").merge(pd.concat(misfits), "left")
        return points, "RMS misfit of log₁₀ energy"
    if result and "path_kappa_s" in rows:
        per_s = result.details["path"].inverse_q.item()
        points["value"] = 1000 * rows.path_kappa_s
        if result.method == "kappa_s":
            points["fitted"] = 1000 * per_s * rows.record.map(result.details["records"].time_s)
        return points, "κ − κ₀ (ms)"
    if "reduced" in rows:
        points[["value", "fitted"]] = rows[["reduced", "fitted"]] / np.log(10)
        return points, "log₁₀ amplitude, corrected\nfor spreading, source, site"
    if "inverse_q" in rows and result and "inverse_q" in result.table:
        points["value"] = 1000 * rows.inverse_q
        points["fitted"] = 1000 * rows.frequency_hz.map(
            result.table.set_index("frequency_hz").inverse_q
        )
        return points, "1000 / Q of each record"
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
