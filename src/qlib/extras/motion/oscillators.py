"""Peak motions and response spectra of a velocity record."""

from functools import lru_cache
from math import ceil

import numpy as np
from scipy import fft

from qlib.core.arrays import Array

DAMPING = 0.05
_SAMPLES_A_CYCLE = 10  # the least; a response also holds some faster waves
_PAD_S = 4.0  # lets an oscillator ring on, before the transform wraps it round


def _peak(spectra: Array, length: int, finer: int) -> Array:
    """The largest absolute value of each series, from a parabola through its top three samples."""
    series = np.abs(fft.irfft(spectra, finer * length))
    at = series.argmax(axis=-1, keepdims=True) + np.array([-1, 0, 1])
    before, top, after = np.take_along_axis(series, at % series.shape[-1], -1).T.astype(float)
    bend = np.maximum(2 * top - before - after, 1e-300)
    return finer * (top + (after - before) ** 2 / (8 * bend))


@lru_cache(maxsize=512)
def _from_velocity(length: int, rate_hz: float, period_s: float) -> Array:
    """To an oscillator's pseudo-acceleration, s ω₀² / (s² + 2 ζ ω₀ s + ω₀²); period 0 is rigid."""
    s = 2j * np.pi * fft.rfftfreq(length, 1 / rate_hz)
    s_over_turn = s * period_s / (2 * np.pi)
    return (s / (1 + 2 * DAMPING * s_over_turn + s_over_turn**2)).astype(np.complex64)


def peak_motions(velocity_m_s: Array, rate_hz: float, periods_s: tuple[float, ...]) -> Array:
    """PGV in m/s, and then PSA in m/s² at each period, for each row. Period 0 gives PGA."""
    length = fft.next_fast_len(velocity_m_s.shape[-1] + round(_PAD_S * rate_hz), real=True)
    spectra = fft.rfft(velocity_m_s.astype(np.float32), length)
    peaks = [_peak(spectra, length, 2)]
    for period_s in periods_s:
        cycle = max(period_s * rate_hz, 2.5)  # in samples; a record holds nothing shorter
        response = spectra * _from_velocity(length, rate_hz, period_s)
        finer = max(ceil(_SAMPLES_A_CYCLE / cycle), 2 if cycle < 15 else 1)
        peaks.append(_peak(response, length, finer))
    return np.array(peaks)
