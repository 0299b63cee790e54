"""Find clipping that a high-pass filter has hidden.

The filter tilts and shifts a flat top, so that no level is left at which samples pile up. But the
top stays straight between two corners, whereas a sound wave bends most at its crests.
"""

import numpy as np

from qlib.core.arrays import Array

_REACH = 12  # samples on each side in which the corners of a crest are sought
_HIGH, _LOW = 0.4, 0.1  # of the peak
_STRAIGHT, _NEARLY = 0.01, 0.2  # the bend of a sample over that of its corners
_SURE = 9.0  # a log-likelihood ratio; 1,200 sound records reached 7 at most
# k for causal filters with corners up to about a fiftieth of the sampling rate.
_UNDOING = np.array([0, 0.08, 0.16, 0.24, 0.32, 0.42, 0.54, 0.68])[:, None]


def _bends(motion: Array, whole_numbers: bool) -> tuple[Array, Array]:
    """The high samples that lie between two corners; and for each k, their bend over the corners'.

    If y is x after a causal Butterworth high-pass, x'' is nearly y'' + k y' + k² y / 2, where k
    grows with the corner frequency. A zero-phase filter has k = 0.
    """
    size = np.abs(motion)
    peak = size.max()
    high = np.flatnonzero(size[_REACH + 1 : -_REACH - 1] > _HIGH * peak) + _REACH + 1
    sign = np.sign(motion[high])
    corners = []
    for outward in (-1, 1):
        side = motion[high + outward * np.arange(_REACH + 2)[:, None]] * sign
        same_crest = np.logical_and.accumulate(side[1:-1] > _LOW * peak)
        corners.append(np.max(-np.diff(side, 2, axis=0) * same_crest, axis=0))
    corner = np.minimum(*corners)
    # Lesser corners are noise on a slow swing, or too small for rounding to leave a bend.
    sharp = corner > max(0.02 * peak, 1 / _STRAIGHT if whole_numbers else 0)
    high, corner = high[sharp], corner[sharp]
    before, y, after = motion[high - 1], motion[high], motion[high + 1]
    bend = before - 2 * y + after + _UNDOING * (after - before) / 2 + _UNDOING**2 * y / 2
    return high, np.abs(bend) / corner


def straight_crests(motions: list[Array], whole_numbers: bool) -> list[tuple[int, int] | None]:
    """The clipped stretch of each component of one sensor, given about its mean and without gaps.

    In a sound wave, small bends are spread evenly, so that one in twenty of the nearly straight
    samples is straight. In a clipped one, about half are.
    """
    found = [_bends(motion, whole_numbers) for motion in motions]
    straight = sum(np.count_nonzero(bends < _STRAIGHT, axis=1) for _, bends in found)
    others = sum(np.count_nonzero(bends < _NEARLY, axis=1) for _, bends in found) - straight
    chance = _STRAIGHT / _NEARLY
    evidence = straight * np.log(0.5 / chance) + others * np.log(0.5 / (1 - chance))
    if np.max(evidence) < _SURE:
        return [None] * len(motions)
    best = np.argmax(evidence)
    spans = []
    for high, bends in found:
        at = high[bends[best] < _NEARLY]
        clipped = (bends[best] < _STRAIGHT).any()
        spans.append((int(at[0]), int(at[-1]) + 1) if clipped else None)
    return spans
