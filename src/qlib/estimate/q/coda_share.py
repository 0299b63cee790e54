"""Take the coda's energy out of an S window.

The coda begins at S, so the window holds some. Its share grows with distance, which raises Q. Two
things bound that share from above: the level just after the S pulse, and the late coda followed
back with its own decay. The lesser is taken out. Waves scattered forward, which arrive with S and
die out sooner than the late coda, stay in.
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.base.measurements import by_band
from qlib.base.rejections import usable

_FEWEST = 8
_NEEDED = (
    "distance_km amplitude centre_s exposure early_s early_log late_s late_log late_inverse_q "
    "late_weight_s2"
)
_SOON = 1.3  # of the lapse time of S
_LARGEST_SHARE = 0.7  # beyond it, too little of S is left to measure


def _trend(km: Array, values: Array, at_km: Array) -> Array:
    """A smooth curve through values, held level beyond the distances that show it."""

    def shapes(km: Array) -> Array:
        return np.column_stack([np.ones(len(km)), km, np.log(km)][: 2 + (len(values) > 60)])

    return shapes(at_km.clip(km.min(), km.max())) @ np.linalg.lstsq(shapes(km), values)[0]


def _shares(band: dict[str, Array], frequency_hz: float) -> tuple[Array, Array] | None:
    """The share of energy expected at each row's distance, and each row's ln departure from it."""
    known = np.isfinite(band["late_log"]) & band["usable"]
    if known.sum() < _FEWEST:
        return None
    own = SimpleNamespace(**{name: values[known] for name, values in band.items()})
    rate = (
        2 * np.pi * frequency_hz * max(np.average(own.late_inverse_q, None, own.late_weight_s2), 0)
    )
    early = own.early_log + rate * (own.early_s - own.centre_s)
    late = own.late_log + rate * (own.late_s - own.centre_s)
    km, own_km = band["distance_km"], own.distance_km
    # Near the source the window after S is already late coda, and cannot show how that began.
    soon = own.early_s < _SOON * own.centre_s
    soon = soon if soon.sum() >= _FEWEST else np.ones(len(soon), bool)
    lower = np.minimum(_trend(own_km[soon], (early - late)[soon], km), 0)
    logs = late + np.log(own.exposure / own.amplitude**2)
    trend, departures = _trend(own_km, logs, km), np.zeros(len(km))
    departures[known] = (logs - trend[known]).clip(-2, 2)
    share = np.exp(trend + lower)
    return np.minimum(share, _LARGEST_SHARE), departures * (share < _LARGEST_SHARE)


def without_coda(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows with ``amplitude`` and ``y`` corrected, and a note on how much was taken out."""
    if "centre_s" not in rows:
        return rows, []
    shares, logs = np.zeros((2, len(rows)))
    columns = {name: rows[name].to_numpy() for name in _NEEDED.split() if name in rows}
    columns["usable"] = usable(rows)
    for f_hz, at in by_band(rows, "late_log" in rows).items():
        if found := _shares({name: values[at] for name, values in columns.items()}, f_hz):
            share, departure = found
            # To first order in each record's own share, so that its error enters the interval.
            shares[at], logs[at] = share, (np.log(1 - share) - share / (1 - share) * departure) / 2
    if not shares.any():
        return rows, [
            "Too few codas are recorded to judge their share of the S window, which raises Q."
        ]
    rows = rows.assign(
        window_amplitude=rows.amplitude, amplitude=rows.amplitude * np.exp(logs), y=rows.y + logs,
        coda_share=shares,
    )  # fmt: skip
    low, high = np.quantile(shares[usable(rows) & (shares > 0)], [0.05, 0.95]).tolist()
    note = f"The coda's share of the S window, {low:.0%} to {high:.0%} of its energy, is taken out."
    return rows, [
        note + " Where it is larger, the rest stays in and raises Q." * (high >= _LARGEST_SHARE)
    ]
