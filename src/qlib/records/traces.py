"""Lay out and check each channel of a sensor, before any response is removed."""

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from qlib.core.arrays import Array
from qlib.core.errors import Rejected
from qlib.core.rejections import Kind, kind_of
from qlib.core.words import listed
from qlib.read.assemble.metadata import RAW_UNITS
from qlib.read.assemble.pairing import Component, Pair
from qlib.records.audit import samples as audit
from qlib.records.audit.components import dead_components, dead_finding, unit_finding
from qlib.records.audit.fault import Finding
from qlib.records.merge import DIFFERING, Decoder, lay_out, one_copy
from qlib.records.overload import overloads
from qlib.records.quality import filled_stretches, runs, spikes

_DEAD, _TAPERED = "dead", "tapered"  # kinds of rejection
_FILTERED_GAP = f"{Kind.GAP}: filled and then filtered"


@dataclass
class Trace:
    """One channel's samples, with the start, stop and reason of each faulty stretch."""

    component: Component
    counts: Array
    whole: bool
    faults: list[tuple[int, int, str]]
    findings: list[Finding] = field(default_factory=list)
    processed: bool = False  # beyond the removal of a mean or a trend, and a taper
    passed_hz: tuple[float, float] = (0.0, inf)  # by any filter that was applied

    def withdraw_response(self, why: str, finding: Finding) -> None:
        self.component = replace(self.component, response=None, problem=f"no response: {why}")
        self.findings.append(finding)

    def pieces(self) -> list[tuple[int, int]]:
        """Blank the faulty samples, and return the stretches that are left."""
        for first, stop, why in self.faults:
            if why not in (Kind.CLIPPED, _TAPERED):
                self.counts[first:stop] = np.nan
        return runs(np.isfinite(self.counts)) if self.faults else [(0, len(self.counts))]

    def levelled(self) -> Array:
        """The samples with their mean in the gaps, for tests that look only at large values."""
        return (
            np.nan_to_num(self.counts, nan=float(np.nanmean(self.counts)))
            if self.faults
            else self.counts
        )


def _filled(counts: Array, whole: bool) -> list[tuple[int, int, str]]:
    """Made-up stretches. A constant that the wave runs up to, at its very top, is clipping."""
    found = filled_stretches(counts, whole)
    rest = np.ones(len(counts), bool)
    for first, stop, _ in found:
        rest[first:stop] = False
    faults = []
    for first, stop, shape in found:
        centre = np.median(counts[rest]) if rest.any() else counts[first]
        level = counts[(first + stop) // 2] - centre
        reached = np.max((counts[rest] - centre) * np.sign(level), initial=0.0)
        railed = np.ptp(counts[first:stop]) < 0.01 * abs(level) and 0.7 < reached / abs(level) < 1.2
        faults.append((first, stop, Kind.CLIPPED if railed else f"{Kind.GAP}: filled with {shape}"))
    return faults


def _test_for_counts(trace: Trace) -> None:
    """Tell counts that were at most detrended and tapered from other samples that are not whole."""
    if not (span := audit.counted_span(trace.counts)):
        trace.processed = True
        return
    first, stop = span
    for a, b in (0, round(audit.NOISE_SHARE * first)), (stop, len(trace.counts)):
        if a < b:
            trace.faults.append((a, b, _TAPERED))
            trace.findings.append(audit.TAPERED)


def _trace(
    pair: Pair, component: Component, decoder: Decoder, start_s: float, count: int
) -> tuple[Trace, audit.Levels]:
    seed_id = component.segments[0].seed_id
    if component.code == "?":
        raise Rejected(f"unknown orientation: give the azimuth and dip of {seed_id}")
    copies = decoder.traces(component)
    chosen = one_copy(copies, raw=pair.units in RAW_UNITS)
    counts, faults = lay_out(chosen, pair.event.time_s + start_s, count, pair.rate_hz)
    if any(why == DIFFERING and stop - first > count / 2 for first, stop, why in faults):
        files = listed(sorted({segment.source for segment in component.segments}))
        twice = f"overlap: {seed_id} is there twice with different samples, in {files}; keep one"
        faults = [(a, b, twice if why == DIFFERING else why) for a, b, why in faults]
    sound = counts[np.isfinite(counts)] if faults else counts
    if not len(sound) or sound.min() == sound.max():
        raise Rejected(f"{_DEAD}: channel {seed_id} is constant or empty")
    trace = Trace(component, counts, audit.are_whole(sound), faults)
    if not trace.whole:
        _test_for_counts(trace)
    if len(chosen) < len(copies):
        trace.findings.append(audit.TWO_COPIES)
    # A filter rings on into a filled gap, so that only its middle is smooth enough to be cut out.
    uncut = counts.copy() if trace.processed else counts
    for check in (_filled, spikes):
        for first, stop in trace.pieces():
            faults += [
                (first + a, first + b, why) for a, b, why in check(counts[first:stop], trace.whole)
            ]
    if not trace.pieces():
        raise Rejected(faults[0][2])
    return trace, audit.levels(uncut, pair.rate_hz)


def _ask_for_units(trace: Trace, units: str) -> None:
    """Samples that are not counts may be ground motion, and then no response may be removed."""
    if units == "auto" and trace.component.response:
        why = f"the samples are no whole numbers, so not raw counts; {audit.UNITS_CURE}"
        trace.withdraw_response(why, audit.NOT_COUNTS)
    else:
        trace.findings.append(audit.PROCESSED)


def _mark_processing(trace: Trace, levels: audit.Levels, pair: Pair, start_s: float) -> None:
    """Add the stretches that are tapered, and the gaps that a filter has hidden."""
    if trace.whole and not (levels.values <= 1).any():  # rounded, a taper ends in zeros
        return
    rate_hz, size = pair.rate_hz, levels.size
    s_by_s = pair.s_s + 0.5 if pair.s_from == "pick" else 1.2 * pair.s_s + 0.5
    p_at, s_at, next_at = ((t - start_s) * rate_hz for t in (pair.p_s, s_by_s, pair.next_event_s))
    # A sensor that rests against its stop is as still as a gap.
    clipped = [(first, stop) for first, stop, why in trace.faults if why == Kind.CLIPPED]
    for blocks in runs(np.isfinite(levels.values)):
        piece = audit.Levels(levels.values[slice(*blocks)], size)
        first = blocks[0] * size
        stop = min(len(trace.counts), (blocks[1] + 1) * size + 4)
        arrivals = round(p_at - first), round(s_at - first)
        head, tail = audit.tapers(piece, *arrivals, trace.whole)
        ends = [(first, first + head), (stop - tail, stop)]
        spoilt = [(a, b, _TAPERED) for a, b in ends if a < b]
        # In whole numbers a filled gap is a constant, and has been found already.
        for a, b in [] if trace.whole else audit.hidden_gaps(piece, rate_hz, *arrivals):
            a, b = first + a, min(first + b, stop)
            at_an_end = a <= first + head or b >= stop - tail
            if a < next_at and not any(i < b and a < j for i, j in clipped):
                spoilt.append((a, b, _TAPERED if at_an_end else _FILTERED_GAP))
        trace.faults += spoilt
        for _, _, why in spoilt:
            trace.findings.append(audit.TAPERED if why == _TAPERED else audit.HIDDEN_GAP)


def _find_filter(traces: list[Trace], pair: Pair, start_s: float) -> None:
    """Limit the band where the noise of every component shows the same filter."""
    before_p = max(0, round((0.9 * pair.p_s - 1 - start_s) * pair.rate_hz))
    bands_hz = []
    for trace in traces:
        pieces = [trace.counts[first : min(stop, before_p)] for first, stop in trace.pieces()]
        bands_hz.append(audit.pass_band_hz(max(pieces, key=len, default=np.empty(0)), pair.rate_hz))
    lows_hz, highs_hz = zip(*bands_hz)
    if (passed_hz := (min(lows_hz), max(highs_hz))) != (0.0, inf):
        for trace in traces:
            trace.passed_hz = passed_hz
            trace.findings.append(audit.FILTERED)


def checked_traces(
    pair: Pair, decoder: Decoder, start_s: float, count: int
) -> tuple[list[Trace], dict[str, str]]:
    """The components in counts with their faults, and why any others are dropped."""
    traces, levels, dropped = [], {}, {}
    for component in pair.components:
        try:
            trace, levels[component.code] = _trace(pair, component, decoder, start_s, count)
            traces.append(trace)
        except Rejected as reason:
            dropped[component.code] = str(reason)
    if not traces:
        raise Rejected(next(iter(dropped.values())))
    s_at = round((pair.s_s - start_s) * pair.rate_hz)
    components = [trace.component for trace in traces]
    for component in dead_components(components, list(levels.values()), pair.rate_hz, s_at):
        seed_id = component.segments[0].seed_id
        dropped[component.code] = f"{_DEAD}: channel {seed_id} misses the shaking"
    traces = [trace for trace in traces if trace.component.code not in dropped]
    whole = all(trace.whole for trace in traces)
    spans = overloads([trace.levelled() for trace in traces], whole, pair.rate_hz)
    for trace, span in zip(traces, spans):
        if span:
            trace.faults.append((*span, Kind.CLIPPED))
            if trace.processed:
                trace.findings.append(audit.HIDDEN_CLIPPING)
        if trace.whole or trace.processed:  # or else nothing was done that is not marked already
            _mark_processing(trace, levels[trace.component.code], pair, start_s)
        if trace.processed and pair.units in RAW_UNITS:
            _ask_for_units(trace, pair.units)
    if all(trace.processed and trace.component.response for trace in traces):
        _find_filter(traces, pair, start_s)
    return traces, dropped


def findings_of(pair: Pair, traces: list[Trace], dropped: dict[str, str]) -> tuple[Finding, ...]:
    """What the audit found in any component, once each."""
    found = [unit_finding(component) for component in pair.components]
    found += [dead_finding(c) for c in pair.components if kind_of(dropped.get(c.code, "")) == _DEAD]
    found += [finding for trace in traces for finding in trace.findings]
    return tuple(dict.fromkeys(filter(None, found)))
