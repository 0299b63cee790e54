"""The windows in which an envelope is measured and modelled, and one band's values in them.

The first window is direct S, and lags count from its time.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.statistics.regression import codes_of

WINDOW_S, HOP_S = 4.0, 2.0
DIRECT_TAPER_S = 0.2  # what the direct window's closing taper adds to its length
THIRDS = {"lower": -1 / 3, "middle": 0.0, "upper": 1 / 3}  # of a band: offsets over its width


def direct_lag_s(distance_km: Any) -> Any:
    """Where the direct window ends. It lengthens far away, where S is a train of reflections."""
    return np.maximum(3.0, 0.03 * distance_km)


def coda_lags_s(distance_km: Any, count: int) -> Array:
    """The centres of the coda's Hann windows, along a last axis."""
    return np.add.outer(direct_lag_s(distance_km), WINDOW_S / 2 + HOP_S * np.arange(count))


def coda_columns(count: int) -> list[str]:
    """The names under which those windows are kept."""
    return [f"coda_{i:03d}" for i in range(count)]


@dataclass(frozen=True)
class BandEnvelopes:
    """``logs`` is ln E, and zero where it is not ``known``. ``time_s`` is lapse time."""

    rows: pd.DataFrame
    logs: Array
    known: Array
    time_s: Array
    km: Array
    events: Array
    stations: Array

    @classmethod
    def of(cls, rows: pd.DataFrame, count: int, vs_km_s: float) -> "BandEnvelopes":
        logs = rows.reindex(columns=["direct_log", *coda_columns(count)]).to_numpy()
        km = rows.distance_km.to_numpy()
        lags_s = np.column_stack([np.zeros(len(km)), coda_lags_s(km, count)])
        return cls(
            rows=rows.drop(columns=coda_columns(count), errors="ignore"),
            logs=np.nan_to_num(logs),
            known=np.isfinite(logs),
            time_s=km[:, None] / vs_km_s + lags_s,
            km=km,
            events=codes_of(rows.event),
            stations=codes_of(rows.station),
        )

    @property
    def lags_s(self) -> Array:
        """The time of each window after S."""
        return self.time_s - self.time_s[:, :1]

    def by_distance(self, count: int) -> list[Array]:
        """The places of the records in as many groups, from the nearest out."""
        return np.array_split(np.argsort(self.km, kind="stable"), min(count, len(self.km)))

    def coda_mean(self, values: Array) -> Array:
        """The mean of values by record and window, over each record's measured coda."""
        return np.average(values[:, 1:], axis=1, weights=self.known[:, 1:])

    @property
    def length_s(self) -> float:
        """How long after S most of the longer codas end."""
        lags_s = np.where(self.known, self.lags_s, 0).max(axis=1)
        return float(np.quantile(lags_s, 0.75) + WINDOW_S / 2)

    def shortened(self) -> "BandEnvelopes":
        """With about 60% of the coda, but at least three windows of it."""
        ends_s = self.lags_s + WINDOW_S / 2
        early = (ends_s <= 0.6 * self.length_s) | (np.arange(ends_s.shape[1]) <= 3)
        return replace(self, known=self.known & early)
