"""Assemble a record: merge, check, deconvolve, rotate."""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf, isnan

import numpy as np

from qlib.base.arrays import Array
from qlib.base.errors import InputError, Rejected, nearest
from qlib.base.rejections import Kind, kind_of
from qlib.read.assemble.pairing import Component, Pair
from qlib.read.assemble.responses import MID_BAND
from qlib.read.assemble.sensors import OBLIQUE, direction
from qlib.read.dataset import Dataset
from qlib.records.deconvolve import EDGE_S, to_velocity
from qlib.records.filled import filled_stretches
from qlib.records.merge import STARTS_LATE, Decoder, lay_out
from qlib.records.overload import overloads
from qlib.records.quality import runs, second_event_s, spikes
from qlib.records.record import Flaw, Record

_NOMINAL_AZIMUTH_DEG = {"N": 0.0, "E": 90.0}
_RAGGED_S = 1.0  # components whose ends differ by less are cut to one length
_FASTEST_GROUND_M_S = 10.0


@dataclass
class _Trace:
    component: Component
    counts: Array
    whole: bool
    faults: list[tuple[int, int, str]]

    def pieces(self) -> list[tuple[int, int]]:
        """Blank the faulty samples, and return the stretches that are left."""
        for first, stop, why in self.faults:
            if why != Kind.CLIPPED:
                self.counts[first:stop] = np.nan
        return runs(np.isfinite(self.counts)) if self.faults else [(0, len(self.counts))]

    def levelled(self) -> Array:
        """The samples with their mean in the gaps, for tests that look only at large values."""
        return (
            np.nan_to_num(self.counts, nan=float(np.nanmean(self.counts)))
            if self.faults
            else self.counts
        )


def _span(pair: Pair) -> tuple[float, int]:
    """Start, on a sample of the first component, and number of samples that hold them all."""
    origin_s = pair.event.time_s
    rate_hz = pair.rate_hz
    starts_s = [max(pair.start_s, c.segments[0].start_s - origin_s) for c in pair.components]
    ends_s = [min(pair.end_s, max(s.end_s for s in c.segments) - origin_s) for c in pair.components]
    start_s = max(time_s for time_s in starts_s if time_s < min(starts_s) + _RAGGED_S)
    end_s = min(time_s for time_s in ends_s if time_s > max(ends_s) - _RAGGED_S)
    anchor_s = pair.components[0].segments[0].start_s - origin_s
    start_s = anchor_s + round((start_s - anchor_s) * rate_hz) / rate_hz
    count = round((end_s - start_s) * rate_hz) + 1
    if count < 4 * rate_hz:
        raise Rejected("record too short: it lasts under 4 s")
    return round(start_s, 5), count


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


def _trace(
    pair: Pair, component: Component, decoder: Decoder, start_s: float, count: int
) -> _Trace:
    seed_id = component.segments[0].seed_id
    if component.code == "?":
        raise Rejected(f"unknown orientation: give the azimuth and dip of {seed_id}")
    counts, faults = lay_out(
        decoder.traces(component), pair.event.time_s + start_s, count, pair.rate_hz
    )
    sound = counts[np.isfinite(counts)] if faults else counts
    if not len(sound) or sound.min() == sound.max():
        raise Rejected(f"dead: channel {seed_id} is constant or empty")
    probe = sound[:: max(1, len(sound) // 200)]
    trace = _Trace(component, counts, bool((probe == np.round(probe)).all()), faults)
    for check in (_filled, spikes):
        for first, stop in trace.pieces():
            faults += [
                (first + a, first + b, why) for a, b, why in check(counts[first:stop], trace.whole)
            ]
    if not trace.pieces():
        raise Rejected(faults[0][2])
    return trace


def _velocity(trace: _Trace, rate_hz: float) -> Array:
    """Ground velocity; or counts, with the response withdrawn, where it cannot be that of these."""

    def withdraw(why: str) -> Array:
        trace.component = replace(trace.component, response=None, problem=f"no response: {why}")
        return _velocity(trace, rate_hz)

    response = trace.component.response
    velocity = np.full(len(trace.counts), np.nan)
    sensitive = response and response.log_gain[MID_BAND].real > np.log(1e5)
    if sensitive and not trace.whole and np.ptp(trace.levelled()) < 2:
        return withdraw("the samples look like ground motion; set units")
    for first, stop in trace.pieces():
        velocity[first:stop] = to_velocity(trace.counts[first:stop], rate_hz, response)
    if response and (peak_m_s := np.fmax.reduce(velocity)) > _FASTEST_GROUND_M_S:
        return withdraw(f"it gives {peak_m_s:.2g} m/s, which no ground reaches; check its unit")
    return velocity


def _flaws(trace: _Trace, start_s: float, rate_hz: float, codes: str) -> list[Flaw]:
    flaws = []
    for first, stop, why in trace.faults:
        first_s = start_s + first / rate_hz
        stop_s = start_s + stop / rate_hz
        at_s = stop_s if why == STARTS_LATE else first_s
        has_detail = kind_of(why) != why
        reason = f"{why}, at {at_s:.1f} s" if has_detail else f"{why}: at {at_s:.1f} s"
        flaws.append(Flaw(first_s - EDGE_S, stop_s + EDGE_S, codes, reason))
    return flaws


def _rotation(group: list[Component]) -> tuple[str, Array] | None:
    """The codes, and the matrix, that turn two level or three oblique components to N, E and Z."""
    if len({bool(component.response) for component in group}) > 1:
        return None
    if len(group) == 3:
        return "NEZ", np.linalg.inv([direction(c.azimuth_deg, c.dip_deg) for c in group])
    azimuths_deg = [component.azimuth_deg for component in group]
    nominal_deg = [_NOMINAL_AZIMUTH_DEG.get(component.code) for component in group]
    if len(group) != 2 or azimuths_deg == nominal_deg or isnan(sum(azimuths_deg)):
        return None
    axes = np.array([direction(azimuth_deg, 0)[:2] for azimuth_deg in azimuths_deg])
    return ("NE", np.linalg.inv(axes)) if abs(np.linalg.det(axes)) >= 0.7 else None


def _intruders(pair: Pair, traces: list[_Trace], start_s: float, codes: str) -> list[Flaw]:
    flaws = []
    if pair.next_event_s < inf:
        reason = f"{Kind.SECOND_EVENT}: in the catalogue, arriving at {pair.next_event_s:.0f} s"
        flaws.append(Flaw(pair.next_event_s - 1, inf, codes, reason))
    # Lg and surface waves build up until about 1.5 S travel times.
    first_s = max(1.5 * pair.s_s, pair.s_s + 10)
    first = max(0, round((first_s - 8 - start_s) * pair.rate_hz))
    counts = np.array([trace.counts[first:] for trace in traces])
    if (jump_s := second_event_s(counts, pair.rate_hz, 0)) is not None:
        time_s = start_s + first / pair.rate_hz + jump_s
        reason = f"{Kind.SECOND_EVENT}: energy jumps in the coda at {time_s:.0f} s"
        flaws.append(Flaw(time_s - 1, inf, codes, reason))
    return flaws


def _checked_traces(
    pair: Pair, decoder: Decoder, start_s: float, count: int
) -> tuple[list[_Trace], dict[str, str]]:
    """The components in counts with their faults, and why any others are dropped."""
    traces, dropped = [], {}
    for component in pair.components:
        try:
            traces.append(_trace(pair, component, decoder, start_s, count))
        except Rejected as reason:
            dropped[component.code] = str(reason)
    if not traces:
        raise Rejected(next(iter(dropped.values())))
    whole = all(trace.whole for trace in traces)
    spans = overloads([trace.levelled() for trace in traces], whole, pair.rate_hz)
    for trace, span in zip(traces, spans):
        if span:
            trace.faults.append((*span, Kind.CLIPPED))
    return traces, dropped


def _groups(traces: list[_Trace]) -> list[list[_Trace]]:
    """The horizontals, the vertical and the oblique components, of those that there are."""

    def having(codes: str) -> list[_Trace]:
        return [trace for trace in traces if trace.component.code in codes]

    twos = [having(codes) for codes in ("NE", "12", "RT", "NE12RT") if len(having(codes)) == 2]
    horizontals = twos[0] if twos else having("NE") or having("NE12RT")
    groups = horizontals[:2], having("Z")[-1:], having(OBLIQUE)
    return [group for group in groups if group]


def build_record(pair: Pair, decoder: Decoder) -> Record:
    """Load one record. A faulty component is dropped; a faulty stretch is marked."""
    if pair.problem:
        raise Rejected(pair.problem)
    rate_hz = pair.rate_hz
    start_s, count = _span(pair)
    traces, dropped = _checked_traces(pair, decoder, start_s, count)
    edge = round(EDGE_S * rate_hz)
    record = Record(pair, rate_hz, start_s + edge / rate_hz, {}, dropped=dropped)
    flaws = []
    for group in _groups(traces):
        motion = [_velocity(trace, rate_hz) for trace in group]
        components = [trace.component for trace in group]
        codes = "".join(component.code for component in components)
        rotation = _rotation(components)
        if codes[0] in OBLIQUE and (len(group) != 3 or not rotation):
            raise Rejected("unknown orientation: all three oblique components are needed")
        if rotation:
            codes, matrix = rotation
            motion = list(matrix @ motion)
        ranges = [component.response.usable_hz for component in components if component.response]
        for trace, code, velocity in zip(group, codes, motion):
            record.samples[code] = velocity[edge:-edge]
            if problem := next((c.problem for c in components if c.problem), ""):
                record.uncalibrated[code] = problem
            if ranges:
                lows_hz, highs_hz = zip(*ranges)
                record.usable_hz[code] = max(lows_hz), min(highs_hz)
            flaws += _flaws(trace, start_s, rate_hz, codes if rotation else code)
    flaws += _intruders(pair, traces, start_s, "".join(record.samples))
    return replace(record, flaws=tuple(flaws))


def any_record(pair: Pair, evidence: str) -> Record | None:
    """A record to look at, even if no method can use it; then it may be in raw counts."""
    with suppress(Rejected):
        return replace(build_record(replace(pair, problem=""), Decoder([pair])), evidence=evidence)
    with suppress(Rejected, ValueError):
        start_s, count = _span(pair)
        decoder = Decoder([pair])
        span = pair.event.time_s + start_s, count, pair.rate_hz
        samples = {c.code: lay_out(decoder.traces(c), *span)[0] for c in pair.components}
        raw = dict.fromkeys(samples, "raw")
        return Record(pair, pair.rate_hz, start_s, samples, (), evidence, uncalibrated=raw)
    return None


def load_record(dataset: Dataset, event: str, station: str) -> Record:
    """Load the record of one event at one station, as ground velocity.

    Parameters
    ----------
    dataset : Dataset
    event : str
        The event's name.
    station : str
        As NET.STA or STA.

    Returns
    -------
    Record

    Examples
    --------
    >>> record = qlib.load_record(qlib.read_data("grsn"), "20030222_0000013", "BFO")
    >>> record.rate_hz, sorted(record.samples)
    (20.0, ['E', 'N', 'Z'])
    """
    label = dataset.station(station)
    pairs = {pair.event.name: pair for pair in dataset.pairs if pair.station == label}
    if event not in pairs:
        raise InputError(f"{label} has no record of event {event!r}. {nearest(event, pairs)}")
    try:
        record = build_record(pairs[event], Decoder([pairs[event]]))
        return replace(record, evidence=dataset.evidence)
    except Rejected as reason:
        raise InputError(f"Event {event} at {label} cannot be loaded: {reason}.") from None
