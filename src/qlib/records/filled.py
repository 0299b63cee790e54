"""Find samples that a program made up to bridge a gap.

Constants, straight lines and splines leave differences of some order within rounding of zero.
Ground motion does that only by chance, and the roughness on either side says how small a chance.
"""

import numpy as np

from qlib.core.arrays import Array
from qlib.records.quality import run_edges

_CHANCE = 1e-10  # for each sample; a record has some 50,000
_SIDE = 24  # samples
_FEWEST = {1: 1, 2: 2, 4: 5}  # vanishing differences in a row, by their order
_SHAPES = {1: "a constant", 2: "a straight line", 4: "a smooth curve"}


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
    """Start, stop and shape of each made-up stretch in samples that have no NaN."""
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
