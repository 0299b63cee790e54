"""Find spikes and second earthquakes in raw samples."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qlib.core.arrays import Array
from qlib.core.rejections import Kind

_BLOCK = 64  # samples
_SPIKE_RATIO = 15
_SECOND_EVENT_ENERGY_RATIO = 9  # three times in amplitude
_SECOND_EVENT_BAND_HZ = (2, 12)


def run_edges(mask: Array) -> tuple[Array, Array]:
    """The starts and the stops of the stretches of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def runs(mask: Array) -> list[tuple[int, int]]:
    """Start and stop of each stretch of True."""
    firsts, stops = run_edges(mask)
    return list(zip(firsts.tolist(), stops.tolist()))


def spikes(counts: Array, whole_numbers: bool) -> list[tuple[int, int, str]]:
    """Lone samples far above those on both sides."""
    rough = np.abs(np.diff(counts, 2))
    blocks = rough[: len(rough) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    if not len(blocks):
        return []
    peak = blocks.max(axis=1)
    mean = blocks.mean(axis=1)
    found: list[tuple[int, int, str]] = []
    # A lone spike holds half of its block's roughness, or a third if it straddles two blocks.
    for block in np.flatnonzero((peak > 8 * mean) & (peak > (40 if whole_numbers else 0))):
        at = int(block * _BLOCK + blocks[block].argmax())
        before = rough[max(0, at - 36) : max(0, at - 4)]
        after = rough[at + 5 : at + 37]
        sides = [side for side in (before, after) if len(side)]
        # An onset is as abrupt, but the ground keeps moving after it.
        if all(rough[at] > max(_SPIKE_RATIO * side.mean(), 6 * side.max()) for side in sides):
            found.append((max(0, at - 3), at + 6, Kind.SPIKE))
    return found


def _band_energy(blocks: Array) -> Array:
    """The in-band energy of the differences in each block of one second, whose bins are 1 Hz."""
    size = blocks.shape[-1]
    tapered = np.diff(blocks) * np.hanning(size + 1)[1:-1]
    low_hz, high_hz = _SECOND_EVENT_BAND_HZ
    spectrum = np.fft.rfft(tapered, size)[..., low_hz : high_hz + 1]
    return np.sum(np.abs(spectrum) ** 2, axis=-1)


def second_event_s(counts: Array, rate_hz: float, first_s: float) -> float | None:
    """When energy jumps and stays up in what should be a decaying coda.

    ``counts`` is one row a component. Times count from its first sample, and the search starts
    at ``first_s``. The level to beat is that of the eight seconds before.
    """
    size = round(rate_hz)
    seconds = counts.shape[1] // size
    if seconds < 12 or size < 10:
        return None
    blocks = counts[:, : seconds * size].reshape(len(counts), seconds, size)
    windows = sliding_window_view(_band_energy(blocks), 12, axis=1)
    # A component counts only in the windows that it has whole.
    broken = np.isnan(windows).any(axis=2, keepdims=True)
    windows = np.where(broken, 0, windows).sum(axis=0)
    before = windows[:, :8].mean(axis=1)
    after = np.median(windows[:, 9:], axis=1)  # two of the next three seconds
    starts_s = (np.arange(len(windows)) + 8) * size / rate_hz
    jumps = (after > _SECOND_EVENT_ENERGY_RATIO * before) & (before > 0) & (starts_s >= first_s)
    return float(starts_s[jumps.argmax()]) if jumps.any() else None
