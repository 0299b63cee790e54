"""The samples against raw counts: the marks that processing leaves on one channel.

A digitiser writes whole numbers, whose level never falls far beneath the noise.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from qlib.core.arrays import Array
from qlib.read.assemble.responses import NYQUIST_SHARE
from qlib.records.audit.fault import Check, Finding
from qlib.records.quality import Span, runs

UNITS_CURE = "set units to counts if they are only filtered, or else to their unit, such as nm/s"
NOT_COUNTS = Finding(
    Check.SAMPLES,
    "The samples are no whole numbers, so they are not raw counts: they were filtered, or the "
    "response was removed already. Processing can hide clipping and gaps.",
    "The record is not calibrated, and serves only the methods that need no response. Give raw "
    f"counts; or {UNITS_CURE}.",
)
PROCESSED = Finding(
    Check.SAMPLES,
    "The samples are no whole numbers, so they are not raw counts: they were filtered or scaled. "
    "Processing can hide clipping and gaps.",
    "Nothing is left out for this. Give raw counts if you have them.",
)
TOO_FAST = Finding(
    Check.SAMPLES,
    "The samples would be a ground velocity above 10 m/s, which no ground reaches: the unit of "
    "the samples or of the response is wrong.",
    "The record is not calibrated, and serves only the methods that need no response. Correct "
    "units, or the response.",
)
TWO_COPIES = Finding(
    Check.SAMPLES,
    "A channel is there twice, in whole numbers and not: a processed copy lies beside the raw one.",
    "The raw copy is used, unless units declares ground motion. Move the other out of the folder.",
)
TAPERED = Finding(
    Check.SAMPLES,
    "The samples fade to nothing at an end of the record: a taper was applied.",
    "Windows keep out of the taper, which would pass for coda decay or for low noise. Give "
    "records without a taper.",
)
FILTERED = Finding(
    Check.SAMPLES,
    "The spectrum of the noise falls two-hundredfold within two octaves: the record was filtered.",
    "Bands beyond the filter's corner are left out, and those next to it may be too weak. Give "
    "records without a filter.",
)
HIDDEN_GAP = Finding(
    Check.SAMPLES,
    "A stretch lies far beneath the noise, or beneath the waves on both its sides: a gap was "
    "filled, and the record then filtered.",
    "The stretch is a gap, and no window may touch it. Give raw counts with their gaps unfilled.",
)
HIDDEN_CLIPPING = Finding(
    Check.SAMPLES,
    "The largest waves have flat or crowded crests, in samples that are not raw counts: the "
    "record was clipped, and then processed.",
    "The stretch is clipped, and no window may touch it. Raw counts would show its extent better.",
)

_RUN = 50  # samples, too many for their differences to be whole by chance
_BLOCK_S = 0.16
_UNDER_NOISE = 10
_DIP, _UNDER_WAVES = 10, 30  # the fall that bounds a dip, and the fall to its bottom
_LONGEST_DIP_S = 5  # in a longer gap, a filter's ringing dies away to beneath the noise
_RINGING_S = 0.5  # by which a filter shortens a gap at each end
_FADED = 6  # the level inside a record over that at its very end
_SHORTEST_TAPER = 6  # blocks; a shorter one is harmless, and could be chance
_STOPPED = 200  # the fall of the noise in two octaves
NOISE_SHARE = 0.63  # of a Hann taper, after which it passes 70%; that is enough for noise


def are_whole(samples: Array) -> bool:
    """Whether the samples are whole numbers, judged by 200 of them. NaN counts as whole."""
    probe = samples[:: max(1, len(samples) // 200)]
    return not (np.abs(probe - np.round(probe)) > 0).any()


def counted_span(samples: Array) -> Span | None:
    """The stretch that is still in counts, though a mean or a trend may have been removed.

    Those leave the second differences whole. A taper does so only between its ends, whatever its
    shape, and a filter or a gain does not.
    """
    count = max(0, len(samples) - 2) // _RUN * _RUN
    bends = np.diff(samples, 2)[:count].reshape(-1, _RUN)
    whole = (np.abs(bends - np.round(bends)) < 0.05).all(axis=1)
    # Single precision rounds large values, and tiny ones would pass for zero.
    exact = np.abs(samples[:count]).reshape(-1, _RUN).max(axis=1) < 2**17
    moving = np.count_nonzero(np.abs(bends) > 0.5, axis=1) >= _RUN / 5
    counted = np.flatnonzero(exact & whole & moving)
    if not len(counted):
        return None
    changed = np.flatnonzero(exact & ~whole)
    before, after = changed[changed < counted[0]], changed[changed > counted[-1]]
    # A gentle high-pass leaves small noise nearly whole, but not the waves; and no end fades.
    if len(changed) - len(before) - len(after) > len(counted) / 10:
        return None
    size = np.abs(bends)
    if len(before) and np.abs(np.diff(samples[:14], 2)).mean() > size[counted[0]].mean() / 3:
        return None
    if len(after) and np.abs(np.diff(samples[-14:], 2)).mean() > size[counted[-1]].mean() / 3:
        return None
    first = (int(before[-1]) + 1) * _RUN if len(before) else 0
    return first, int(after[0]) * _RUN if len(after) else len(samples)


class Levels(NamedTuple):
    """The mean size of the second differences in each block of ``size`` samples."""

    values: Array
    size: int


def levels(samples: Array, rate_hz: float) -> Levels:
    """Second differences over two samples, which are blind to drift and to ringing at Nyquist."""
    size = max(8, round(_BLOCK_S * rate_hz))
    bends = np.abs(samples[4:] + samples[:-4] - 2 * samples[2:-2])
    blocks = bends[: len(bends) // size * size].reshape(-1, size)
    return Levels(blocks @ np.full(size, 1 / size), size)


def _taper_blocks(level: Array, longest: float, decaying: bool) -> float:
    """The length L of the taper that fits best, in blocks; ``level`` runs inward from an end.

    ln level = a + b u + p ln sin(π/2 min(u / L, 1)) at a distance u from the end. The power p is
    2 for a Hann taper and 1 for a cosine, and b is the decay of a coda.
    """
    u = np.arange(len(level)) + 0.75
    kept = level > 0.01 * np.median(level[: len(level) // 4])  # lower, rounding may rule
    u, logs = u[kept], np.log(level[kept])
    misfits = {}
    for length in np.geomspace(2, longest, 40):
        shape = np.log(np.sin(np.pi / 2 * np.minimum(u / length, 1)))
        terms = np.column_stack([np.ones(len(u)), shape, u][: 3 if decaying else 2])
        weights = 1 / np.sqrt(u + 10)  # the coda is a straight line only near the end
        fitted = terms @ np.linalg.lstsq(terms * weights[:, None], logs * weights)[0]
        misfits[length] = np.sum((weights * (logs - fitted)) ** 2)
    length = float(min(misfits, key=misfits.__getitem__))
    return length if length >= _SHORTEST_TAPER else 0.0


def _fades(level: Array, whole_numbers: bool) -> bool:
    """Whether the level, read inward from an end, starts near zero and grows from the first."""
    if len(level) < 12 or (whole_numbers and level[0] > 1):  # rounded, a taper ends in zeros
        return False
    if level[6:60].max() < _FADED * level[0]:  # the usual case, and quicker than a median
        return False
    inside = np.median(level[6:60])
    if whole_numbers:
        return bool(inside > _FADED * max(level[0], 0.5))
    faded = inside > _FADED * level[0] and inside > _FADED / 2 * level[1]
    return bool(faded and np.median(level[2:8]) > 1.5 * level[0])


def tapers(found: Levels, p_at: int, s_at: int, whole_numbers: bool) -> tuple[int, int]:
    """How many samples a taper spoils at the start and at the end; P and S come at these."""
    noise = found.values[: max(0, p_at // found.size)]
    coda = found.values[max(0, s_at // found.size) :][::-1]
    coda = coda[: round(0.85 * len(coda))]  # without the direct waves
    start = end = 0.0
    # An earlier event may begin just inside the record, but not from beneath the noise.
    if _fades(noise, whole_numbers) and noise[0] < np.percentile(found.values, 25) / 3:
        start = _taper_blocks(noise, len(noise) / NOISE_SHARE, decaying=False)
    if _fades(coda, whole_numbers):
        end = _taper_blocks(coda, max(len(found.values) / 2, 3), decaying=True)
        end = max(end, min(start, 1.5 * end))  # a coda bends the fit, and tapers are symmetric
    return round(NOISE_SHARE * start * found.size), round(end * found.size)


def _corner_hz(centres_hz: Array, amplitudes: Array) -> float | None:
    """Where a steep fall begins, in half-octave bands that run towards one end of the spectrum."""
    falls = amplitudes[:-4] > _STOPPED * amplitudes[4:]
    # Beyond a filter's corner the spectrum never recovers, as it does beside a resonance.
    falls &= amplitudes[:-4] > _STOPPED * amplitudes[-1]
    if not falls.any():
        return None
    at = int(np.flatnonzero(falls)[-1]) + 2
    while at > 0 and amplitudes[at - 1] > 2**1.5 * amplitudes[at]:  # steeper than f³
        at -= 1
    return float(centres_hz[at])


def pass_band_hz(noise: Array, rate_hz: float) -> tuple[float, float]:
    """The band that a filter has left, judged by the noise before P; (0, inf) if there is none."""
    # Small earthquakes have steep spectra too, so take the quietest ten seconds.
    parts = np.array_split(noise, max(1, int(len(noise) / rate_hz / 10)))
    noise = min(parts, key=lambda part: np.abs(np.diff(part)).sum())
    count = len(noise)
    lowest_hz = max(0.2, 4 * rate_hz / max(count, 1))
    edges_hz = NYQUIST_SHARE * rate_hz / 2 / 2 ** (np.arange(30)[::-1] / 2)
    edges_hz = edges_hz[edges_hz >= lowest_hz]
    if len(edges_hz) < 7:
        return 0.0, inf
    power = np.abs(np.fft.rfft((noise - noise.mean()) * np.blackman(count))) ** 2
    edges = np.round(edges_hz * count / rate_hz).astype(int)
    amplitudes = np.sqrt(np.add.reduceat(power, edges)[:-1] / np.diff(edges))
    centres_hz = np.sqrt(edges_hz[:-1] * edges_hz[1:])
    low_hz = _corner_hz(centres_hz[::-1], amplitudes[::-1])
    return low_hz or 0.0, _corner_hz(centres_hz, amplitudes) or inf


def _under_the_noise(level: Array, p_block: int, second: int) -> list[Span]:
    """Blocks far beneath both the noise before P and the quieter part of the whole record."""
    noise = level[: max(0, p_block)]
    if len(noise) < 2 * second or level.min() > noise.max() / _UNDER_NOISE:
        return []
    floor = min(np.sort(noise)[3 * len(noise) // 4], np.sort(level)[len(level) // 3]) / _UNDER_NOISE
    holes = []
    for first, stop in runs(level < floor):
        # The coda of an earlier event sinks slowly to the true noise, and a gap abruptly.
        before = level[max(0, first - second) : first].max(initial=0.0)
        if stop - first > 1 and before > _UNDER_NOISE * np.median(level[first:stop]):
            holes.append((first, stop))
    return holes


def _under_the_waves(level: Array, s_block: int, second: int) -> list[Span]:
    """Dips in S or its coda. Before S the waves of P may die away, so a dip there says nothing."""
    rims = ndimage.grey_closing(level, _LONGEST_DIP_S * second)
    holes = []
    for first, stop in runs(level < rims / _DIP):
        # Medians, since the quiet between two bursts of noise is no dip.
        before = level[max(0, s_block, first - 3 * second) : first]
        after = level[stop : stop + 2 * second]
        sides = [np.median(side) for side in (before, after) if len(side) >= second]
        if stop > s_block and min(sides, default=0) > _UNDER_WAVES * level[first:stop].min():
            holes.append((first, stop))
    return holes


def hidden_gaps(found: Levels, rate_hz: float, p_at: int, s_at: int) -> list[Span]:
    """Gaps that a filter has smoothed over. P comes at sample ``p_at``, and S by ``s_at``."""
    level, size = found
    second = max(1, round(rate_hz / size))  # in blocks
    holes = _under_the_waves(level, s_at // size, second)
    holes += _under_the_noise(level, p_at // size, second)
    ringing = round(_RINGING_S * rate_hz)
    return [(max(0, first * size - ringing), stop * size + ringing) for first, stop in holes]
