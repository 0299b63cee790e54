"""A record's coda: its power against lapse time, its decay, and its level beneath a direct wave.

Single scattering gives power ∝ t⁻² exp(-2π f t / Q).
"""

from contextlib import suppress
from math import inf, log, nan, pi, sqrt

import numpy as np

from qlib.core.arrays import Array
from qlib.core.bands import Band, with_thirds
from qlib.core.errors import Rejected
from qlib.core.measurements import Row
from qlib.core.measuring.coda_end import FEWEST_WINDOWS, Series, above_noise
from qlib.core.measuring.recipe import Window
from qlib.core.measuring.spectra import band_density, band_noise, band_power, frames, taper
from qlib.records.record import Record, shared

WINDOW_S = 5.0
EARLIEST_S = 15.0  # before this, near stations still ring with the direct waves
_NOISE_S = 10.0
_EARLY_S, _LATE_S, _MIN_SNR = 3.0, 40.0, 3.0
_RISE = 0.07  # of the travel time: the coda builds up while S, some 0.02 s a km long, goes by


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


@shared
def _coda(record: Record, codes: str, bands: tuple[Band, ...]) -> list[Row]:
    rows: list[Row] = [{} for _ in bands]
    with suppress(Rejected):
        early = Window((1 + _RISE) * record.pair.s_s + 1, _EARLY_S)
        after = band_density(record, codes, early, "hann", bands)
        early_s = early.start_s + _EARLY_S / 2
        series, y, counts = clean_coda(record, codes, bands, _LATE_S, _MIN_SNR)
        late_s = series.time_s[:FEWEST_WINDOWS].mean()
        levels = y[:FEWEST_WINDOWS].mean(axis=0)
        for i, (row, band, count) in enumerate(zip(rows, bands, counts)):
            if count >= FEWEST_WINDOWS and after[i] > 2 * series.noise[i]:
                decay = decay_row(series.time_s[:count], y[:count, i], band.centre_hz)
                row |= {"early_s": early_s, "late_s": late_s}
                row["early_log"] = log((after[i] - series.noise[i]) * early_s**2)
                row |= {"late_log": levels[i], "late_inverse_q": decay["inverse_q"]}
                row["late_weight_s2"] = decay["weight_s2"]
    return rows


@shared
def coda_beneath(record: Record, codes: str, window: Window, bands: tuple[Band, ...]) -> list[Row]:
    """By band, ln(t² P) just after the S pulse and at the start of the late coda, and its decay.

    A coda with that ln(t² P) at ``centre_s`` adds ``exposure`` times t² P to the squared amplitude.
    """
    rate_hz = record.rate_hz
    s_s = record.pair.s_s
    weights = taper("cosine10", round(window.length_s * rate_hz)) ** 2
    time_s = window.start_s + np.arange(len(weights)) / rate_hz
    risen = np.clip((time_s / s_s - 1) / _RISE, 0, 1)
    weights = weights * risen / np.maximum(time_s, s_s) ** 2
    common = {"centre_s": float(weights @ time_s / weights.sum())}
    common["exposure"] = float(weights.sum()) / (2 * rate_hz)
    return [common | row for row in _coda(record, codes, bands)]
