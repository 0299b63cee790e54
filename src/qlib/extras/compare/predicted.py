"""What another method would have measured, had the records come from a fitted medium."""

from dataclasses import replace

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.measurements import Measurements
from qlib.core.q.result import QResult
from qlib.methods.envelopes.result import FittedMedium

_MOST_RECORDS = 3000


class _Envelopes:
    """The medium's envelope of each row, by time after the origin as its S time counts it."""

    def __init__(self, medium: FittedMedium, rows: pd.DataFrame) -> None:
        self.medium, self.s_s = medium, rows.s_s.to_numpy()
        self.rows = rows[["distance_km", "epicentral_km", "frequency_hz"]]

    def energy(self, start_s: Array, end_s: Array) -> Array:
        return self.medium.energy(self.rows, start_s - self.s_s, end_s - self.s_s) + 1e-300

    def level(self, time_s: Array, half_s: float = 1.25) -> Array:
        """ln of the mean density about a time."""
        return np.log(self.energy(time_s - half_s, time_s + half_s) / (2 * half_s))

    def inverse_q(
        self, first_s: Array, last_s: Array, frequency_hz: Array, exponent: float
    ) -> Array:
        times_s = np.linspace(first_s, last_s, 9)
        y = np.array([self.level(time_s) for time_s in times_s]) + 2 * exponent * np.log(times_s)
        times_s -= times_s.mean(axis=0)
        return -(times_s * y).sum(axis=0) / (times_s**2).sum(axis=0) / (2 * np.pi * frequency_hz)


def _direct(rows: pd.DataFrame, envelopes: _Envelopes, taper: float) -> pd.DataFrame:
    def column(name: str) -> Array:
        return np.array(rows[name].fillna(100.0))  # any time will do where none was measured

    # A cosine taper passes as much energy as a box that is 5/8 of each ramp shorter.
    lost_s, f_hz = 5 / 8 * taper * column("length_s"), column("frequency_hz")
    energy = envelopes.energy(
        column("start_s") + lost_s, column("start_s") + column("length_s") - lost_s
    )
    # The real sources, sites and scatter stay in, so that the fit weighs the records as it did.
    own = 2 * np.array(rows.y - rows.fitted if "fitted" in rows else np.zeros(len(rows)))
    rows = rows.assign(amplitude=np.sqrt(energy / 2 * np.exp(own)))
    if "late_log" in rows:
        known = rows.late_log.notna()
        for name in ("early", "late"):
            time_s = column(f"{name}_s")
            rows[f"{name}_log"] = np.where(
                known, envelopes.level(time_s) + 2 * np.log(time_s) + own, np.nan
            )
        late = envelopes.inverse_q(column("late_s") - 5, column("late_s") + 30, f_hz, 1)
        rows["late_inverse_q"] = np.where(known, late, np.nan)
    if "coda_amplitude" in rows:
        rows["coda_amplitude"] = np.exp(envelopes.level(column("lapse_s")) / 2)
        rows["coda_inverse_q"] = envelopes.inverse_q(
            column("decay_start_s"), column("decay_end_s"), f_hz, 1
        )
    return rows


def as_predicted(medium: FittedMedium, measured: Measurements, result: QResult) -> Measurements:
    """The measurements that a result used, with the medium's values in their own windows."""
    bands_hz = medium.bands_hz
    rows = result.used.dropna(subset="distance_km")
    rows = rows[rows.frequency_hz.between(0.99 * min(bands_hz), 1.01 * max(bands_hz))]
    events = sorted(set(rows.event))[:: 1 + rows.record.nunique() // _MOST_RECORDS]
    rows = rows[rows.event.isin(events)].drop(columns=["snr", "first_s"], errors="ignore")
    envelopes = _Envelopes(medium, rows)
    if "lapse_start_s" in rows:
        first_s, last_s, f_hz = rows[["lapse_start_s", "lapse_end_s", "frequency_hz"]].to_numpy().T
        rows["inverse_q"] = envelopes.inverse_q(
            first_s, last_s, f_hz, measured.recipe.spreading_exponent
        )
    else:
        rows = _direct(rows, envelopes, 0.05 if measured.method.startswith("lg") else 0.1)
    return replace(measured, rows=rows)
