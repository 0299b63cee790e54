"""One band's measured envelopes, as arrays by record and window. The first window is direct S."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.statistics.regression import codes_of
from qlib.methods.envelopes.windows import WINDOW_S, coda_columns, coda_lags_s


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

    def coda_mean(self, values: Array) -> Array:
        """The mean of values by record and window, over each record's measured coda."""
        return np.average(values[:, 1:], axis=1, weights=self.known[:, 1:])

    @property
    def length_s(self) -> float:
        """How long after S most of the longer codas end."""
        lags_s = np.where(self.known, self.time_s - self.time_s[:, :1], 0).max(axis=1)
        return float(np.quantile(lags_s, 0.75) + WINDOW_S / 2)

    def shortened(self) -> "BandEnvelopes":
        """With about 60% of the coda, but at least three windows of it."""
        ends_s = self.time_s - self.time_s[:, :1] + WINDOW_S / 2
        early = (ends_s <= 0.6 * self.length_s) | (np.arange(ends_s.shape[1]) <= 3)
        return replace(self, known=self.known & early)
