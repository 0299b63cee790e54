"""The band in which a whole coda stands above the noise (Grendas and others, step 2)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qlib.core.arrays import Array
from qlib.core.bands import Band
from qlib.core.errors import Rejected
from qlib.core.measuring.recipe import Window
from qlib.core.measuring.spectra import GRID_HZ, frames, on_grid, power_density
from qlib.core.rejections import Kind
from qlib.records.record import Record, shared

NOISE_S = 120.0
_LENGTHS_S = (10, 20, 40, 80)
_CYCLES = 4
_WIDTH = 0.15
_USUAL_DEVIATION = 0.35  # of ln amplitude; stands in when there are under three noise windows


class Levels(NamedTuple):
    """Amplitude spectral densities by component on GRID_HZ; NaN where no window is long enough."""

    noise: Array  # geometric mean plus one deviation
    coda: Array  # of the weakest window


@shared
def _log_amplitudes(record: Record, codes: str, span: Window, length_s: float) -> Array:
    samples, rate_hz = record.window(codes, *span), record.rate_hz
    count = round(length_s * rate_hz)
    windows = frames(samples[:, (samples.shape[1] - count) % (count // 2) :], count, count // 2)
    return np.log(on_grid(*power_density(windows, rate_hz, "hann"), _WIDTH) + 1e-300) / 2


def _weakest(logs: Array, by_trend: bool) -> Array:
    if not by_trend or logs.shape[1] < 3:
        return logs.min(axis=1)
    ramp = np.linspace(-1, 1, logs.shape[1])
    return logs.mean(axis=1) - np.abs(ramp @ logs) / (ramp @ ramp)


def _lengths(longest_s: float) -> Iterator[tuple[float, Array]]:
    """Window lengths, each with the part of GRID_HZ for which it is the shortest that will do."""
    below_hz = np.inf
    for length_s in (s for s in _LENGTHS_S if s <= longest_s):
        yield length_s, (_CYCLES / length_s <= GRID_HZ) & (below_hz > GRID_HZ)
        below_hz = _CYCLES / length_s


def ratios_in_time(
    record: Record, codes: str, start_s: float, noise: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Times, frequencies and the weakest component's ratio to the noise, for each window length."""
    clear_s = min(record.clear_until(codes, start_s)[0] - start_s, 180)
    for length_s, own in _lengths(clear_s):
        span = Window(start_s, clear_s - clear_s % (length_s / 2))
        ratios = np.exp(_log_amplitudes(record, codes, span, length_s)) / noise[:, None]
        time_s = start_s + length_s / 2 * np.arange(1, ratios.shape[1] + 1)
        yield time_s, GRID_HZ[own], ratios.min(axis=0)[:, own]


def levels(record: Record, codes: str, coda: Window, by_trend: bool) -> Levels:
    """Noise and coda, each frequency from the shortest window that holds four cycles of it.

    With so few cycles some window always dips by chance, so ``by_trend`` takes the weak end of a
    line through the windows in place of the weakest one.
    """
    noise = Window(*record.noise_span_s(codes, NOISE_S))
    if (noise_s := record.window(codes, *noise).shape[1] / record.rate_hz) < _LENGTHS_S[0]:
        raise Rejected(f"{Kind.LITTLE_NOISE}: {noise_s:.1f} s before P, and 10 s is needed")
    clear_s = record.clear_until(codes, coda.start_s)[0] - coda.start_s
    found = Levels(*np.full((2, len(codes), len(GRID_HZ)), np.nan))
    for length_s, own in _lengths(min(noise_s, clear_s)):
        quiet = _log_amplitudes(record, codes, noise, length_s)
        deviation = quiet.std(axis=1, ddof=1) if quiet.shape[1] >= 3 else _USUAL_DEVIATION
        found.noise[:, own] = np.exp(quiet.mean(axis=1) + deviation)[:, own]
        span = Window(coda.start_s, max(coda.length_s, length_s))
        weakest = _weakest(_log_amplitudes(record, codes, span, length_s), by_trend)
        found.coda[:, own] = np.exp(weakest[:, own])
    return found


def reliable_band(
    found: Levels, usable_hz: tuple[float, float], min_snr: float, required: Band
) -> Band:
    """The unbroken band around the required one in which every component beats its noise."""
    good = (found.coda > min_snr * found.noise).all(axis=0)
    good &= (usable_hz[0] <= GRID_HZ) & (usable_hz[1] >= GRID_HZ)
    first = np.searchsorted(GRID_HZ, required.low_hz * 1.001, "right") - 1
    last = np.searchsorted(GRID_HZ, required.high_hz * 0.999)
    if required.low_hz < usable_hz[0] or required.high_hz > usable_hz[1]:
        raise Rejected(f"band outside the sensor's range: {usable_hz[0]:.2g}-{usable_hz[1]:.3g} Hz")
    if not good[max(first, 0) : last + 1].all():
        raise Rejected(
            f"{Kind.LOW_SIGNAL}: the coda is not reliable over "
            f"{required.low_hz:g}-{required.high_hz:g} Hz (required_band_hz)"
        )
    bad = np.flatnonzero(~good)
    low = max(bad[bad < first], default=-1) + 1
    high = min(bad[bad > last], default=len(good)) - 1
    return Band(float(GRID_HZ[low]), float(GRID_HZ[high]))
