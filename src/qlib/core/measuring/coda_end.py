"""Where a coda ends: in the noise, or at another event."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from qlib.core.arrays import Array

FEWEST_WINDOWS = 5  # half-overlapping, so 15 s
_LEAST_SNR = 2.0  # below it, what is left after subtracting noise is too uncertain
_LEAST_THIRD_SNR = 1.4  # signal as strong as noise
_USUAL_DECAY_PER_S = 0.06  # of energy; it only carries a ratio to noise over a few seconds
_RISE = np.log(3)  # of energy, over the lowest so far
_VARIANCE_HZ = 0.42  # of ln power in a 5 s Hann window of one component, times the band's width


class Series(NamedTuple):
    """Coda power by window (rows) and band (columns); then perhaps by third of a band."""

    time_s: Array
    power: Array
    noise: Array
    problems: list[str]


def _mean_before(values: Array) -> Array:
    """For each window, the mean of up to three earlier ones that do not overlap it.

    The first few have too little before them, and all take the first two.
    """
    means = np.empty_like(values)
    means[:FEWEST_WINDOWS] = values[:2].mean(axis=0)
    at = np.arange(FEWEST_WINDOWS, len(values))
    means[at] = (values[at - 4] + values[at - 3] + values[at - 2]) / 3
    return means


def _mean_after(values: Array) -> Array:
    """The same of three later ones; near the end, of the last three."""
    if len(values) < 3:
        return np.broadcast_to(values.mean(axis=0), values.shape)
    first = np.minimum(np.arange(len(values)) + 2, len(values) - 3)
    return (values[first] + values[first + 1] + values[first + 2]) / 3


def _strong(expected: Array, bands: int, least: float) -> Array:
    """By window and band, whether ln of the power over the noise is enough."""
    above = expected[:, :bands] >= least
    if expected.shape[1] > bands:
        # A steep spectrum meets the noise at one edge of a band first, which flattens the decay.
        thirds = expected[:, bands:].reshape(len(above), 3, bands)
        weakest = thirds[:, thirds.sum(axis=0).argmin(axis=0), np.arange(bands)]
        above &= weakest >= 2 * np.log(_LEAST_THIRD_SNR)
    return above


def above_noise(
    series: Series, min_snr: float, exponent: float = 1.0, from_the_end: bool = False
) -> tuple[Array, Array, Array]:
    """ln(t^2α P) less the noise, the expected ratio to noise, and each band's usable windows.

    Whether a window is used is settled by earlier ones that do not overlap it. To judge it by its
    own power would keep chance highs near the noise, and so flatten the decay.

    A coda then tends to end on a chance low, which steepens a slope by a few percent. So
    ``from_the_end`` lets the windows beyond the fit settle where it ends, and the earlier ones
    only keep it from running on through noise.
    """
    logs = np.log(series.power / series.noise)
    time_s = series.time_s[:, None]
    count = len(time_s)
    bands = len(series.problems)
    least = 2 * np.log(max(min_snr, _LEAST_SNR))
    spreading = 2 * np.log(time_s)
    expected = _mean_before(logs + spreading) - spreading
    if from_the_end:
        alive = np.logical_and.accumulate(expected[:, :bands] >= max(least - np.log(4), np.log(2)))
        decay = spreading + _USUAL_DECAY_PER_S * time_s
        expected = _mean_after(logs + decay) - decay
        used = np.logical_or.accumulate((_strong(expected, bands, least) & alive)[::-1])
    else:
        used = np.logical_and.accumulate(_strong(expected, bands, least))
    counts = used.sum(axis=0)
    counts[counts < min(count, FEWEST_WINDOWS)] = 0
    noise_share = np.exp(-uniform_filter1d(logs, 5, axis=0, mode="nearest"))
    clean = series.power * np.maximum(1 - noise_share, 0.1)
    y = np.log(clean) + exponent * spreading
    if logs.shape[1] > bands:
        y[:, :bands] = y[:, bands:].reshape(count, 3, bands).mean(axis=1)
    return y, np.exp(expected / 2), counts


@lru_cache(maxsize=64)
def _rise_test(bands: int, widths_hz: tuple[float, ...]) -> tuple[Array, Array | float]:
    """Weights that average each band with its neighbours, and the least rise of that average."""
    padded = np.pad(np.eye(bands), ((0, 0), (1, 1)), "edge")
    weights = (padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]) / 3
    if not widths_hz:
        return weights, _RISE
    return weights, np.maximum(_RISE, 4 * np.sqrt(_VARIANCE_HZ / np.array(widths_hz) @ weights**2))


def before_a_rise(power: Array, widths_hz: tuple[float, ...] = ()) -> Array:
    """How many windows of each band precede another event; neighbouring bands steady the test.

    One component scatters widely in a narrow band. So, given the bands' widths, the low is a mean
    of three windows, and a rise must also be four times that scatter.
    """
    weights, least = _rise_test(power.shape[1], widths_hz)
    logs = np.log(np.maximum(power, 1e-300)) @ weights
    lows = logs.copy()
    if widths_hz:
        lows[2:] = (logs[2:] + logs[1:-1] + logs[:-2]) / 3
    # Reflections from the Moho may follow S, so the first windows set no low.
    lows[:2] = logs[:2].max(axis=0)
    risen = logs - np.minimum.accumulate(lows) > least
    return np.where(risen.any(axis=0), risen.argmax(axis=0) - 1, len(logs))
