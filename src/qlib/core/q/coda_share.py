"""Take the coda's energy out of an S window.

The coda begins at S, so the window holds some. Its share grows with distance, which raises Q. Two
things bound that share from above: the level just after the S pulse, and the late coda followed
back with its own decay. The lesser is taken out. Waves scattered forward, which arrive with S and
die out sooner than the late coda, stay in.
"""

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.measurements import by_band
from qlib.core.q.checks import Doubt
from qlib.core.rejections import usable

LESS_CODA = "S amplitudes less the coda's share of their windows"
_FEWEST = 8
_SOON = 1.3  # of the lapse time of S
_LARGEST_SHARE = 0.7  # beyond it, too little of S is left to measure
_FEW_AT_CAP = 0.05


def _trend(km: Array, values: Array, at_km: Array) -> Array:
    """A smooth curve through values, held level beyond the distances that show it."""
    count = 3 if len(values) > 60 else 2

    def shapes(km: Array) -> Array:
        return np.column_stack([np.ones(len(km)), km, np.log(km)][:count])

    return shapes(at_km.clip(km.min(), km.max())) @ np.linalg.lstsq(shapes(km), values)[0]


def _shares(band: pd.DataFrame, known: Array, frequency_hz: float) -> tuple[Array, Array]:
    """The share of energy expected at each row's distance, and each row's ln departure from it."""
    own = band[known]
    km, own_km = band.distance_km.to_numpy(), own.distance_km.to_numpy()
    inverse_q = max(np.average(own.late_inverse_q, weights=own.late_weight_s2), 0)
    rate_per_s = 2 * np.pi * frequency_hz * inverse_q
    # Both levels of ln(t² E), followed back to the middle of the S window.
    early = (own.early_log + rate_per_s * (own.early_s - own.centre_s)).to_numpy()
    late = (own.late_log + rate_per_s * (own.late_s - own.centre_s)).to_numpy()
    # Near the source the window after S is already late coda, and cannot show how that began.
    soon = (own.early_s < _SOON * own.centre_s).to_numpy()
    if soon.sum() < _FEWEST:
        soon = np.ones(len(own), bool)
    early_is_lower_by = np.maximum(_trend(own_km[soon], (late - early)[soon], km), 0)
    late_share = late + np.log(own.exposure / own.amplitude**2).to_numpy()
    trend = _trend(own_km, late_share, km)
    share = np.minimum(np.exp(trend - early_is_lower_by), _LARGEST_SHARE)
    departures = np.zeros(len(band))
    departures[known] = (late_share - trend[known]).clip(-2, 2)
    return share, np.where(share < _LARGEST_SHARE, departures, 0)


def without_coda(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows with ``amplitude`` and ``y`` corrected, and a note on how much was taken out."""
    if "centre_s" not in rows:
        return rows, []
    share, departure = np.zeros((2, len(rows)))
    for frequency_hz, at in by_band(rows, "late_log" in rows).items():
        band = rows.iloc[at]
        known = np.isfinite(band.late_log.to_numpy()) & usable(band)
        if known.sum() >= _FEWEST:
            share[at], departure[at] = _shares(band, known, frequency_hz)
    if not share.any():
        note = "Too few codas are recorded to judge their share of the S window, which raises Q."
        return rows, [note]
    # ln √(1 - share), to first order in each record's own, so that its error enters the interval.
    correction = (np.log(1 - share) - share / (1 - share) * departure) / 2
    rows = rows.assign(
        window_amplitude=rows.amplitude,
        amplitude=rows.amplitude * np.exp(correction),
        y=rows.y + correction,
        coda_share=share,
    )
    low, high = np.quantile(share[usable(rows) & (share > 0)], [0.05, 0.95])
    note = f"The coda's share of the S window, {low:.0%} to {high:.0%} of its energy, is taken out."
    return rows, [note]


def capped(band: pd.DataFrame) -> list[Doubt]:
    """A doubt if the coda's share reaches its cap in more than a few of a band's records."""
    at_cap = band.reindex(columns=["coda_share"]).coda_share.to_numpy() >= _LARGEST_SHARE
    if at_cap.mean() < _FEW_AT_CAP:
        return []
    text = (
        f"The coda's share reaches its cap: {at_cap.mean():.0%} of the S windows are over "
        f"{_LARGEST_SHARE:.0%} coda, and the rest of it stays in; the other records give"
    )
    return [Doubt(text, ~at_cap)]
