"""Find where a sensor or its digitiser was overloaded, in raw samples.

Flat tops are the rare case: the anti-alias filter rounds them, some digitisers wrap around, and a
broadband sensor whose mass hits its stop swings slowly to one side.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qlib.core.arrays import Array
from qlib.records.quality import Span

_SMALLEST_FULL_SCALE_COUNTS = 500  # below this, equal peaks come from rounding
_OVER_QUIET = 20  # a record's peak over its quietest stretch, below which nothing is overloaded
_SWING_COUNTS, _SWING_S = 2e6, 10.0
_CEILINGS = np.array([0.97, 0.93, 0.88, 0.82])  # of the peak, since filters overshoot
_LOWEST = 0.5  # of the peak; lower half-cycles say nothing of a ceiling
_USUAL_FULLNESS = 2 / np.pi  # a half-cycle's area over its height times its length, for a sine
_SQUARE = 0.68
_RESOLVED_SAMPLES = 4  # in a half-cycle, for its shape to show
_SURE = 8.0  # the log-likelihood ratio that one sound simulated record in 500 reaches
_SHARED = 0.8  # weight of the components' summed evidence, since their envelopes are alike
_AT_NYQUIST = np.hanning(41) * (-1) ** np.arange(41)  # passes the top tenth of the frequencies
# A tapered sinc, which gives four values between each two of 16 samples.
_TAPS = np.arange(7, -9, -1)[:, None] + np.arange(4) / 4
_UPSAMPLE = np.sinc(_TAPS) * np.cos(np.pi * _TAPS / 16) ** 2
_REACH = 12  # samples on each side in which the corners of a crest are sought
_HIGH, _LOW = 0.4, 0.1  # of the peak, for a crest and for its flanks
_STRAIGHT, _NEARLY = 0.01, 0.2  # the bend of a sample over that of its corners
_SURELY_STRAIGHT = 9.0  # a log-likelihood ratio; 1,200 sound records reached 7 at most
# k for causal filters with corners up to about a fiftieth of the sampling rate.
_UNDOING = np.array([0, 0.08, 0.16, 0.24, 0.32, 0.42, 0.54, 0.68])[:, None]


def _piled_up(counts: Array, whole_numbers: bool) -> Span | None:
    """First and last sample at full scale, if samples pile up against a limit.

    Any smooth peak has fewer samples in a thin top slice than in the thick slice beneath it.
    The narrow test finds a digitiser's hard limit, the wide one a sensor's soft limit.
    """
    centre = counts.mean()
    hits = []
    for sign, extreme in ((1, counts.max()), (-1, counts.min())):
        height = abs(extreme - centre)
        if height == 0 or (whole_numbers and height < _SMALLEST_FULL_SCALE_COUNTS):
            continue
        limit = extreme - sign * 0.2 * height
        near = np.flatnonzero(counts > limit if sign > 0 else counts < limit)
        below = np.abs(counts[near] - extreme) / height
        hard = near[below < 0.001]
        soft = near[below < 0.03]
        flat = len(hard) >= 6 or np.count_nonzero(below < 1e-5) >= 3  # three peaks can nearly tie
        if flat and len(hard) > 3 * np.count_nonzero((below >= 0.001) & (below < 0.011)):
            hits.append(hard)
        elif len(soft) >= 12 and len(soft) > 1.5 * (len(near) - len(soft)):
            hits.append(soft)
    if not hits:
        return None
    return min(int(hit[0]) for hit in hits), max(int(hit[-1]) for hit in hits) + 1


def _wrapped(counts: Array) -> Span | None:
    """Jumps across the whole range that outnumber lesser steps, or a full 2^n range in use."""
    peak = np.ptp(counts) / 2
    steps = np.abs(np.diff(counts))
    large = np.flatnonzero(steps > 0.7 * peak)
    jumps = large[steps[large] > 1.4 * peak]
    if len(jumps) >= 2 and len(jumps) > 0.6 * len(large) and steps.max() > 1.7 * peak:
        calm = np.minimum(steps[jumps - 1], steps[np.minimum(jumps + 1, len(steps) - 1)])
        if calm.min() < 0.25 * peak:
            return int(large[0]), int(large[-1]) + 2
    full = 2 ** np.ceil(np.log2(peak))
    if 0.97 * full < min(counts.max(), -counts.min()) and np.abs(counts).max() <= full:
        outer = np.flatnonzero(np.abs(counts) > 0.85 * full)
        if np.count_nonzero(np.diff(outer) > 3) >= 6:  # several crests, not one broad one
            return int(outer[0]), int(outer[-1]) + 1
    return None


def _jumps(counts: Array, full_scale: float) -> Span | None:
    """From the first to the last step across more than half the range."""
    jumps = np.flatnonzero(np.abs(np.diff(counts)) > full_scale)
    return (int(jumps[0]), int(jumps[-1]) + 2) if len(jumps) else None


def _wraps_at(counts: Array) -> float | None:
    """The full scale 2^n at which waves wrap that are too fast for their jumps to stand out.

    Wrapping follows the anti-alias filter, so it puts energy at Nyquist that the coda lacks.
    Waves far over the range also fill it evenly, where sound ones thin out towards their peak.
    """
    size = np.abs(counts)
    full_scale = float(2 ** np.ceil(np.log2(size.max())))
    reach = len(_AT_NYQUIST)
    span = _jumps(counts, full_scale)
    if not span or len(counts) < span[1] + 4 * reach:
        return None

    def share(first: int, stop: int) -> float:
        stretch = counts[max(0, first) : stop]
        return float(np.convolve(stretch, _AT_NYQUIST, "valid").std() / max(stretch.std(), 1))

    during = share(span[0] - reach, span[1] + reach)
    after = share(span[1] + reach, span[1] + 10 * reach)
    outer, upper = (np.count_nonzero(size > level * full_scale) for level in (0.8, 0.5))
    even = outer >= 5 and outer > upper / 4
    return full_scale if during > (3 if even else 6) * after else None


def _swung(motion: Array, peak: float, rate_hz: float) -> Span | None:
    """Millions of counts that stay to one side for longer than a local earthquake's waves do."""
    size = round(_SWING_S * rate_hz)
    if peak < _SWING_COUNTS or len(motion) <= size:
        return None
    sums = np.cumsum(motion)
    aside = np.flatnonzero(np.abs(sums[size:] - sums[:-size]) > 0.3 * peak * size)
    return (
        (int(np.argmax(np.abs(motion) > 0.5 * peak)), int(aside[-1]) + size) if len(aside) else None
    )


class _Peaks(NamedTuple):
    """The highest half-cycles: their heights, how nearly square they are, and their lengths."""

    heights: Array
    fullness: Array
    samples: Array


def _peaks(motion: Array, peak: float) -> _Peaks:
    strong = np.flatnonzero(np.abs(motion) > 0.35 * peak)
    stretch = np.pad(motion[max(0, strong[0] - 60) : strong[-1] + 60], 8)
    # True crests lie between the samples.
    fine = (sliding_window_view(stretch, len(_UPSAMPLE)) @ _UPSAMPLE).ravel()
    positive = fine > 0
    starts = np.append(0, np.flatnonzero(positive[1:] != positive[:-1]) + 1)
    fine = np.abs(fine)
    heights = np.maximum.reduceat(fine, starts)
    high = heights > _LOWEST * heights.max()
    areas = np.add.reduceat(fine, starts)
    lengths = np.append(starts[1:], len(fine)) - starts
    return _Peaks(heights[high], areas[high] / (heights * lengths)[high], lengths[high] / 4)


def _evidence(peaks: _Peaks) -> float:
    """The log-likelihood ratio of a ceiling on the heights, against their falling off freely.

    Crests of a random wave have exponentially distributed squares. Under a ceiling, those that
    would have passed it lie evenly between it and the largest, and are squarer than the rest.
    """
    order = np.argsort(peaks.heights)
    heights = peaks.heights[order] / peaks.heights.max()
    heights, fullness = heights[heights > _LOWEST], peaks.fullness[order][heights > _LOWEST]
    if len(heights) < 4:
        return 0.0
    excess = heights**2 - _LOWEST**2
    rest = excess[:-1]  # the largest is at the top by construction
    count = len(heights) - 1
    free = -count * (np.log(excess.sum() / count) + 1)
    top = heights[:-1] >= _CEILINGS[:, None]
    below = count - top.sum(axis=1)
    limit = _CEILINGS**2 - _LOWEST**2
    exposure = np.minimum(rest, limit[:, None]).sum(axis=1) + limit
    capped = -below * (np.log(exposure / np.maximum(below, 1)) + 1)
    capped -= (top * np.log(2 * heights[:-1] * (1 - _CEILINGS[:, None]))).sum(axis=1)
    squarer = top @ (fullness[:-1] - _USUAL_FULLNESS) + fullness[-1] - _USUAL_FULLNESS
    evidence = float((capped - free + 6 * squarer)[top.any(axis=1)].max(initial=0.0))
    # A ringing site has equal crests too, but where their shape is resolved they are round.
    highest = order[len(order) - 1 - top[-1].sum() :]
    resolved = np.median(peaks.samples[highest]) > _RESOLVED_SAMPLES
    return evidence / 2 if resolved and peaks.fullness[highest].mean() < _SQUARE else evidence


def _tones(stretch: Array, peaks: _Peaks) -> bool:
    """Whether a stretch is a few steady tones, whose crests are equal without any ceiling."""
    power = np.sort(np.abs(np.fft.rfft(stretch * np.hanning(len(stretch)))) ** 2)
    lines = power[-min(16, len(power) // 6 + 1) :].sum()
    return bool(lines > 0.98 * power.sum() and peaks.fullness.mean() < _SQUARE)


def _quiet_level(motion: Array, rate_hz: float) -> float:
    """The peak of the quieter end of a record: its noise, or the last of its coda."""
    size = max(8, min(round(8 * rate_hz), len(motion) // 8))
    return float(min(np.ptp(motion[:size]), np.ptp(motion[-size:]))) / 2


class _Strong(NamedTuple):
    """A component that moved enough to have been overloaded."""

    motion: Array
    peak: float
    crests: _Peaks
    quiet: float


def _under_a_ceiling(strong: dict[int, _Strong]) -> dict[int, Span]:
    """The stretches of the components whose crests keep under a ceiling."""
    own = {i: _evidence(one.crests) for i, one in strong.items()}
    together = _SHARED * sum(own.values())
    if len(strong) > 1:  # one digitiser has one ceiling for all its channels
        joined = map(np.concatenate, zip(*(one.crests for one in strong.values())))
        together = max(together, _evidence(_Peaks(*joined)))
    highest = max((one.peak for one in strong.values()), default=0.0)
    spans = {}
    for i, (motion, peak, crests, _) in strong.items():
        if own[i] > _SURE or (together > _SURE and (own[i] > 1 or peak > 0.8 * highest)):
            high = np.flatnonzero(np.abs(motion) > 0.65 * peak)
            if not _tones(motion[high[0] : high[-1] + 1], crests):
                spans[i] = int(high[0]), int(high[-1]) + 1
    return spans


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


def _straight_crests(motions: list[Array], whole_numbers: bool) -> list[Span | None]:
    """Each component's clipping that a high-pass has hidden. Motions are about their means.

    The filter tilts and shifts a flat top, so that no level is left at which samples pile up. But
    the top stays straight between two corners, whereas a sound wave bends most at its crests.
    In a sound wave, small bends are spread evenly, so that one in twenty of the nearly straight
    samples is straight. In a clipped one, about half are.
    """
    found = [_bends(motion, whole_numbers) for motion in motions]
    straight = sum(np.count_nonzero(bends < _STRAIGHT, axis=1) for _, bends in found)
    others = sum(np.count_nonzero(bends < _NEARLY, axis=1) for _, bends in found) - straight
    chance = _STRAIGHT / _NEARLY
    evidence = straight * np.log(0.5 / chance) + others * np.log(0.5 / (1 - chance))
    if np.max(evidence) < _SURELY_STRAIGHT:
        return [None] * len(motions)
    best = np.argmax(evidence)
    spans = []
    for high, bends in found:
        at = high[bends[best] < _NEARLY]
        clipped = (bends[best] < _STRAIGHT).any()
        spans.append((int(at[0]), int(at[-1]) + 1) if clipped else None)
    return spans


def _covering(spans: list[Span | None]) -> Span | None:
    found = [span for span in spans if span]
    if not found:
        return None
    return min(first for first, _ in found), max(stop for _, stop in found)


def overloads(components: list[Array], whole_numbers: bool, rate_hz: float) -> list[Span | None]:
    """The overloaded stretch of each component of one sensor, whose samples must have no gaps."""
    found = []
    strong = {}
    for i, counts in enumerate(components):
        motion = counts - np.median(counts[:: max(1, len(counts) // 200)])
        peak = np.abs(motion).max()
        spans = [_piled_up(counts, whole_numbers)]
        large = not whole_numbers or peak >= _SMALLEST_FULL_SCALE_COUNTS
        if large and peak > _OVER_QUIET * (quiet := _quiet_level(motion, rate_hz)):
            spans += [_wrapped(counts), _swung(motion, peak, rate_hz)]
            strong[i] = _Strong(motion, peak, _peaks(motion, peak), quiet)
        found.append(spans)
    for i, span in _under_a_ceiling(strong).items():
        found[i].append(span)
    motions = [one.motion for one in strong.values()]
    # A high-pass leaves no offset, so most raw counts are spared this test.
    if not whole_numbers or all(abs(components[i].mean()) < strong[i].quiet / 4 for i in strong):
        for i, crests in zip(strong, _straight_crests(motions, whole_numbers)):
            found[i].append(crests)
    # One digitiser has one full scale for all its channels.
    if whole_numbers and (scales := [s for i in strong if (s := _wraps_at(components[i]))]):
        for i in strong:
            found[i].append(_jumps(components[i], max(scales)))
    return [_covering(spans) for spans in found]
