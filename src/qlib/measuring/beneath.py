"""Measure the coda that follows a direct wave, so that its share of that window can be judged."""

from contextlib import suppress

import numpy as np

from qlib.base.bands import Band
from qlib.base.errors import Rejected
from qlib.measuring.coda import (
    EARLIEST_S,
    FEWEST_WINDOWS,
    WINDOW_S,
    above_noise,
    decay_row,
    spectral_series,
)
from qlib.measuring.recipe import Row, Window
from qlib.measuring.spectra import band_log_mean, power_density, taper
from qlib.records.record import Record

_EARLY_S, _LATE_S, _MIN_SNR = 3.0, 40.0, 3.0
_RISE = 0.07  # of the travel time: the coda builds up while S, some 0.02 s a km long, goes by


def coda_beneath(record: Record, codes: str, window: Window, bands: tuple[Band, ...]) -> list[Row]:
    """By band, ln(t² P) just after the S pulse and at the start of the late coda, and its decay.

    A coda with that ln(t² P) at ``centre_s`` adds ``exposure`` times t² P to the squared amplitude.
    """
    rate_hz, s_s = record.rate_hz, record.pair.s_s
    weights = taper("cosine10", round(window.length_s * rate_hz)) ** 2
    time_s = window.start_s + np.arange(len(weights)) / rate_hz
    risen = np.clip((time_s / s_s - 1) / _RISE, 0, 1)
    weights = weights * risen / np.maximum(time_s, s_s) ** 2
    common = {"centre_s": float(weights @ time_s / weights.sum())}
    common["exposure"] = float(weights.sum()) / (2 * rate_hz)
    rows = [dict(common) for _ in bands]
    with suppress(Rejected):
        early = Window((1 + _RISE) * s_s + 1, _EARLY_S)
        after = band_log_mean(*power_density(record.window(codes, *early), rate_hz, "hann"), bands)
        early_s, start_s = early.start_s + _EARLY_S / 2, max(2 * s_s, EARLIEST_S)
        series = spectral_series(record, codes, start_s, WINDOW_S / 2, bands, _LATE_S)
        y, _, counts = above_noise(series, _MIN_SNR)
        for i, (row, band, count) in enumerate(zip(rows, bands, counts.tolist())):
            if count >= FEWEST_WINDOWS and after[i] > 2 * series.noise[i]:
                decay = decay_row(series.time_s[:count], y[:count, i], band.centre_hz)
                row["early_s"], row["late_s"] = (
                    early_s,
                    float(series.time_s[:FEWEST_WINDOWS].mean()),
                )
                row["early_log"] = float(np.log((after[i] - series.noise[i]) * early_s**2))
                row["late_log"] = float(y[:FEWEST_WINDOWS, i].mean())
                row["late_inverse_q"], row["late_weight_s2"] = (
                    decay["inverse_q"],
                    decay["weight_s2"],
                )
    return rows
