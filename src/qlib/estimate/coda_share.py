"""Take the coda's energy out of an S window.

The coda begins at S, so the window holds some. Its share grows with distance, which raises Q. Two
things bound that share from above: the level just after the S pulse, and the late coda followed
back with its own decay. The lesser is taken out. Waves scattered forward, which arrive with S and
die out sooner than the late coda, stay in.
"""

import numpy as np
import pandas as pd

from qlib.base.arrays import Array

_FEWEST = 8
_SOON = 1.3  # of the lapse time of S
_LARGEST_SHARE = 0.7  # beyond it, too little of S is left to measure


def _trend(km: Array, values: Array, at_km: Array) -> Array:
    """A smooth curve through values, held level beyond the distances that show it."""

    def shapes(km: Array) -> Array:
        return np.column_stack([np.ones(len(km)), km, np.log(km)][: 2 + (len(values) > 60)])

    return shapes(at_km.clip(km.min(), km.max())) @ np.linalg.lstsq(shapes(km), values)[0]


def _shares(band: pd.DataFrame) -> tuple[Array, Array] | None:
    """The share of energy expected at each row's distance, and each row's ln departure from it."""
    known = (band.late_log.notna() & (band.reason == "")).to_numpy()
    if known.sum() < _FEWEST:
        return None
    own = band[known]
    rate = (
        2
        * np.pi
        * own.frequency_hz
        * max(np.average(own.late_inverse_q, weights=own.late_weight_s2), 0)
    )
    early, late = (
        (own[f"{name}_log"] + rate * (own[f"{name}_s"] - own.centre_s)).to_numpy()
        for name in ("early", "late")
    )
    km, own_km = band.distance_km.to_numpy(), own.distance_km.to_numpy()
    # Near the source the window after S is already late coda, and cannot show how that began.
    soon = (own.early_s < _SOON * own.centre_s).to_numpy()
    soon = soon if soon.sum() >= _FEWEST else np.ones(len(own), bool)
    lower = np.minimum(_trend(own_km[soon], (early - late)[soon], km), 0)
    logs = late + np.log(own.exposure / own.amplitude**2).to_numpy()
    trend, departures = _trend(own_km, logs, km), np.zeros(len(band))
    departures[known] = (logs - trend[known]).clip(-2, 2)
    share = np.exp(trend + lower)
    return np.minimum(share, _LARGEST_SHARE), departures * (share < _LARGEST_SHARE)


def without_coda(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows with ``amplitude`` and ``y`` corrected, and a note on how much was taken out."""
    if "centre_s" not in rows:
        return rows, []
    shares, logs = np.zeros((2, len(rows)))
    for at in rows.groupby("frequency_hz").indices.values() if "late_log" in rows else ():
        if found := _shares(rows.iloc[at]):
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
    low, high = np.quantile(shares[(rows.reason == "") & (shares > 0)], [0.05, 0.95]).tolist()
    note = f"The coda's share of the S window, {low:.0%} to {high:.0%} of its energy, is taken out."
    return rows, [
        note + " Where it is larger, the rest stays in and raises Q." * (high >= _LARGEST_SHARE)
    ]
