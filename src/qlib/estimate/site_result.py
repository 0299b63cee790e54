"""What a site estimator returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qlib.base.measurements import Measurements
from qlib.base.palette import METHOD_COLOURS
from qlib.estimate.result import Result, reject

SITE_COLUMNS = (
    "method station reference frequency_hz amplification low high events estimator".split()
)


@dataclass(frozen=True, repr=False)
class SiteResult(Result):
    """Amplification by station and frequency in ``table``, with 95% intervals of the mean."""

    def _answer(self) -> str:
        references = ", ".join(self.table.reference.unique())
        return f"{self.table.station.nunique()} stations against {references}"

    def _shown(self) -> pd.DataFrame:
        return self.peaks().head(40)

    def peaks(self) -> pd.DataFrame:
        """Each station's largest amplification, among frequencies that half its events reach."""
        table = self.table[SITE_COLUMNS[1:-1]]
        table = table[2 * table.events >= table.groupby("station").events.transform("max")]
        return table.loc[table.groupby("station").amplification.idxmax()].reset_index(drop=True)

    def plot(self, ax: Any = None, station: str = "", label: str = "") -> Any:
        """Draw one station, by default the first, with its interval. Returns the axes."""
        if ax is None:
            from matplotlib import pyplot  # estimating alone should not pay for this import

            ax = pyplot.gca()
        curve = self.table[self.table.station == (station or self.table.station.min())]
        colour, f_hz = METHOD_COLOURS[self.method], curve.frequency_hz.to_numpy(float)
        style = "o-" if len(curve) < 10 else "-"
        ax.loglog(f_hz, curve.amplification, style, c=colour, label=label or self.method, zorder=3)
        ax.fill_between(f_hz, curve.low, curve.high, color=colour, alpha=0.2, lw=0)
        ax.set(xlabel="Frequency (Hz)", ylabel="Amplification")
        return ax


def mean_ratios(rows: pd.DataFrame) -> pd.DataFrame:
    """Geometric mean over events of ``log_ratio``, by station and frequency.

    For a mean the jackknife over events is Student's interval. With one event only, the record's
    own deviation, ``log_error``, stands in where there is one.
    """
    rows = rows if "log_error" in rows else rows.assign(log_error=np.nan)
    table = rows.groupby(["station", "frequency_hz"], as_index=False).agg(
        mean=("log_ratio", "mean"),
        deviation=("log_ratio", "std"),
        events=("log_ratio", "count"),
        own=("log_error", "first"),
    )
    half = table.deviation / np.sqrt(table.events) * special.stdtrit(table.events - 1.0, 0.975)
    half = half.where(table.events > 1, 1.96 * table.own)
    centre = table.pop("mean")
    ends = {"low": np.exp(centre - half), "high": np.exp(centre + half)}
    return table.drop(columns="own").assign(amplification=np.exp(centre), **ends)


def site_result(
    measured: Measurements,
    rows: pd.DataFrame,
    table: pd.DataFrame,
    notes: Sequence[str] = (),
    details: dict[str, pd.DataFrame] | None = None,
    skipped: str = "",
) -> SiteResult:
    """Assemble a result; a non-empty ``skipped`` says why there is none."""
    table = table.assign(method=measured.method, estimator=measured.estimator)
    table = table.reindex(columns=list(dict.fromkeys([*SITE_COLUMNS, *table.columns])))
    if skipped:
        rows, notes = reject(rows, True, f"method skipped: {skipped}"), ()
    elif table.events.max() == 1:
        notes = [
            *notes,
            "One event only: intervals show the record's own scatter, not that between events.",
        ]
    names = measured.method, measured.estimator, measured.evidence
    return SiteResult(*names, table, rows, tuple(notes), details or {}, skipped)
