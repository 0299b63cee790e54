"""Coda decay with lapse time, from spectra and from envelopes (Aki and Chouet, 1975).

Single scattering gives power ∝ t⁻² exp(-2π f t / Q). No instrument response is needed.
"""

from math import inf, nan, pi, sqrt

import numpy as np

from qlib.core.arrays import Array
from qlib.core.bands import Band, with_thirds
from qlib.core.errors import Rejected
from qlib.core.measuring.coda_end import Series, above_noise
from qlib.core.measuring.recipe import Row
from qlib.core.measuring.spectra import band_noise, band_power, frames
from qlib.records.record import Record, shared

WINDOW_S = 5.0
EARLIEST_S = 15.0  # before this, near stations still ring with the direct waves
_NOISE_S = 10.0


def coda_samples(
    record: Record, codes: str, start_s: float, longest_s: float, shortest_s: float
) -> Array:
    """The coda from a lapse time, up to the first flaw or the end of the record."""
    end_s, reason = record.clear_until(codes, start_s)
    if end_s - start_s < shortest_s:
        raise Rejected(reason)
    return record.window(codes, start_s, min(longest_s, end_s - start_s))


@shared
def spectral_series(
    record: Record,
    codes: str,
    start_s: float,
    hop_s: float,
    bands: tuple[Band, ...],
    longest_s: float = inf,
) -> Series:
    """Band power in 5 s Hann windows through the coda."""
    rate_hz = record.rate_hz
    hop = round(hop_s * record.rate_hz)
    samples = coda_samples(record, codes, start_s, longest_s, 2 * WINDOW_S)
    windows = frames(samples, round(WINDOW_S * rate_hz), hop)
    split = with_thirds(bands) if hop_s < WINDOW_S else bands
    power = band_power(windows, rate_hz, "hann", split)
    time_s = start_s + WINDOW_S / 2 + np.arange(len(power)) * hop / rate_hz
    most = 4 if hop_s < WINDOW_S else round(_NOISE_S / WINDOW_S)
    noise, problems = band_noise(record, codes, WINDOW_S, "hann", split, most, len(bands))
    return Series(time_s, power, noise, problems)


def clean_coda(
    record: Record, codes: str, bands: tuple[Band, ...], longest_s: float, min_snr: float
) -> tuple[Series, Array, list[int]]:
    """The coda from its usual start: its series, its ln(t² P), and each band's usable windows."""
    start_s = max(2 * record.pair.s_s, EARLIEST_S)
    series = spectral_series(record, codes, start_s, WINDOW_S / 2, bands, longest_s)
    y, _, counts = above_noise(series, min_snr)
    return series, y, counts.tolist()


def decay_row(time_s: Array, y: Array, frequency_hz: float) -> Row:
    """Signed 1/Q from the line y = ln(t² P) = c - 2π f t / Q, with what pooling needs.

    The weight is Σ (t - mean t)², to which the slope's precision is proportional.
    """
    count = len(y)
    dt_s = time_s - time_s.mean()
    dy = y - y.mean()
    weight_s2 = float(dt_s @ dt_s)
    slope_per_s = float(dt_s @ dy) / weight_s2
    total_squares = float(dy @ dy)
    residual_squares = max(total_squares - slope_per_s**2 * weight_s2, 0)
    error_per_s = sqrt(residual_squares / (count - 2) / weight_s2) if count > 2 else nan
    return {
        "frequency_hz": frequency_hz,
        "inverse_q": -slope_per_s / (2 * pi * frequency_hz),
        "inverse_q_se": error_per_s / (2 * pi * frequency_hz),
        "r": slope_per_s * sqrt(weight_s2 / total_squares) if total_squares else 0.0,
        "points": count,
        "weight_s2": weight_s2,
        "lapse_start_s": float(time_s[0]),
        "lapse_end_s": float(time_s[-1]),
    }
