"""Counts to ground velocity: a pre-filter and a division, with no water level."""

from functools import lru_cache
from math import ceil

import numpy as np
from scipy import fft

from qlib.core.arrays import Array
from qlib.read.assemble.responses import Response, grid_hz

EDGE_S = 0.5  # tapered at each end, and so kept out of every window
_PAD_S = 20.0


def _fft_length(count: int) -> int:
    """A fast length from a short list, so that records of similar length share an inverse."""
    step = max(1, 2 ** (count.bit_length() - 3))
    return ceil(count / step) * step


@lru_cache(maxsize=400)
def _inverse(response: Response, length: int) -> Array:
    frequency_hz = fft.rfftfreq(length, 1 / response.rate_hz)
    low_hz, high_hz = response.usable_hz
    corners_hz = (low_hz / 2, low_hz, high_hz, min(1.15 * high_hz, response.rate_hz / 2))
    passed = np.sin(np.pi / 2 * np.interp(frequency_hz, corners_hz, (0, 1, 1, 0))) ** 2
    log_gain = np.interp(frequency_hz, grid_hz(response.rate_hz), response.log_gain)
    return (passed * np.exp(-np.where(passed > 0, log_gain, 0))).astype(np.complex64)


def detrend(samples: Array) -> Array:
    """Remove the least-squares line along the last axis.

    SciPy's goes through a general solver, which would take a quarter of all measuring.
    """
    count = samples.shape[-1]
    if count < 2:
        return np.zeros(samples.shape)
    time = np.arange(count) - (count - 1) / 2  # centred, so that mean and slope are independent
    slope = (samples @ time) / (time @ time)
    return samples - samples.mean(axis=-1, keepdims=True) - np.multiply.outer(slope, time)


def to_velocity(counts: Array, rate_hz: float, response: Response | None) -> Array:
    """One gapless piece in m/s, or just detrended if there is no response."""
    samples = detrend(counts)
    edge = round(EDGE_S * rate_hz)
    if response is None:
        return samples
    if len(samples) <= 2 * edge:  # nothing would be left between the tapers
        return np.full(len(samples), np.nan)
    ramp = np.sin(np.pi / 2 * (np.arange(edge) + 0.5) / edge) ** 2
    samples[:edge] *= ramp
    samples[-edge:] *= ramp[::-1]
    length = _fft_length(len(samples) + round(_PAD_S * rate_hz))
    spectrum = fft.rfft(samples, length)
    spectrum *= _inverse(response, length)
    return fft.irfft(spectrum, length)[: len(samples)]
