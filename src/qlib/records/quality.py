"""Find spikes, second earthquakes and filled gaps in raw samples."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qlib.core.arrays import Array
from qlib.core.rejections import Kind

Span = tuple[int, int]  # the first sample, and the one after the last

_BLOCK = 64  # samples
_SPIKE_RATIO = 15
_SECOND_EVENT_ENERGY_RATIO = 9  # three times in amplitude
_SECOND_EVENT_BAND_HZ = (2, 12)
_CHANCE = 1e-10  # for each sample; a record has some 50,000
_SIDE = 24  # samples
_FEWEST = {1: 1, 2: 2, 4: 5}  # vanishing differences in a row, by their order
_SHAPES = {1: "a constant", 2: "a straight line", 4: "a smooth curve"}


def run_edges(mask: Array) -> tuple[Array, Array]:
    """The starts and the stops of the stretches of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def runs(mask: Array) -> list[Span]:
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


def second_event_s(counts: Array, rate_hz: float) -> float | None:
    """When energy jumps and stays up in what should be a decaying coda.

    ``counts`` is one row a component. Times count from its first sample. The level to beat is
    that of the eight seconds before.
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
    jumps = (after > _SECOND_EVENT_ENERGY_RATIO * before) & (before > 0)
    return float((jumps.argmax() + 8) * size / rate_hz) if jumps.any() else None


def _resolution(counts: Array, steps: Array, whole_numbers: bool) -> tuple[float, float]:
    """The least step between values, and the rounding error of single precision."""
    rounding = 0.0 if whole_numbers else 2.0**-23 * max(counts.max(), -counts.min())
    if whole_numbers and (steps == 1).any():
        return 1.0, 0.0
    return float(steps.min(where=steps > 2 * rounding, initial=np.inf)), rounding


def _roughness(counts: Array, first: int, stop: int, order: int) -> float:
    """How far the smoother side of a stretch departs from what its earlier samples predict."""
    levels = []
    for side in (counts[max(0, first - _SIDE) : first], counts[stop : stop + _SIDE]):
        if len(side) == _SIDE:
            levels.append(min(np.median(np.abs(np.diff(side, n))) for n in range(order, order + 4)))
    return float(min(levels, default=0.0))


def filled_stretches(counts: Array, whole_numbers: bool) -> list[tuple[int, int, str]]:
    """Start, stop and shape of each made-up stretch in samples that have no NaN.

    Constants, straight lines and splines leave differences of some order within rounding of zero.
    Ground motion does that only by chance, and the roughness on either side says how small a one.
    """
    found: list[tuple[int, int, str]] = []
    differences = np.diff(counts)
    if len(differences) < _SIDE:
        return found
    step, rounding = _resolution(counts, np.abs(differences), whole_numbers)
    for order, fewest in _FEWEST.items():
        differences = np.diff(differences, order // 2)
        size = np.abs(differences)
        tolerance = 0.0 if order == 1 else 2 ** (order - 1) * (0.99 * step + 2 * rounding)
        width = 2 * tolerance + step
        firsts, stops = run_edges(size <= tolerance)
        if not len(firsts):
            continue
        lengths = stops - firsts
        if order == 1:  # two equal samples may be chance, but hardly two zeros in a large wave
            lengths += counts[firsts] == 0
        # A generous level of the roughness near each stretch, which spares most of the loop.
        sums = np.cumsum(size)
        up_to_end = sums[np.minimum(stops + _SIDE, len(size)) - 1]
        up_to_start = sums[np.maximum(firsts - _SIDE, 0)]
        nearby = (up_to_end - up_to_start) / _SIDE
        suspect = lengths * np.log(width / (nearby + width)) < np.log(_CHANCE)
        for i in np.flatnonzero(suspect & (lengths >= fewest)):
            first = int(firsts[i])
            stop = int(stops[i]) + order
            if any(a - order <= first and stop <= b + order for a, b, _ in found):
                continue
            roughness = _roughness(counts, first, stop, order)
            if roughness > 1.5 * width and (width / roughness) ** lengths[i] < _CHANCE:
                found.append((first, stop, _SHAPES[order]))
    return found
