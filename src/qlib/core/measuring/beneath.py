"""Measure the coda that follows a direct wave, so that its share of that window can be judged."""

from contextlib import suppress
from math import log

import numpy as np

from qlib.core.bands import Band
from qlib.core.errors import Rejected
from qlib.core.measuring.coda import clean_coda, decay_row
from qlib.core.measuring.coda_end import FEWEST_WINDOWS
from qlib.core.measuring.recipe import Row, Window
from qlib.core.measuring.spectra import band_density, taper
from qlib.records.record import Record, shared

_EARLY_S, _LATE_S, _MIN_SNR = 3.0, 40.0, 3.0
_RISE = 0.07  # of the travel time: the coda builds up while S, some 0.02 s a km long, goes by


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
