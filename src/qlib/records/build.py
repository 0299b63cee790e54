"""Assemble a record: merge, check, deconvolve, rotate."""

from contextlib import suppress
from dataclasses import replace
from math import inf, isnan

import numpy as np

from qlib.core.arrays import Array
from qlib.core.errors import InputError, Rejected, nearest
from qlib.core.rejections import Kind, kind_of
from qlib.read.assemble.pairing import Component, Pair
from qlib.read.assemble.sensors import OBLIQUE, direction
from qlib.read.dataset import Dataset
from qlib.records.audit import samples as audit
from qlib.records.deconvolve import EDGE_S, to_velocity
from qlib.records.merge import STARTS_LATE, Decoder, lay_out
from qlib.records.quality import second_event_s
from qlib.records.record import Flaw, Record
from qlib.records.traces import Trace, checked_traces, findings_of

_NOMINAL_AZIMUTH_DEG = {"N": 0.0, "E": 90.0}
_RAGGED_S = 1.0  # components whose ends differ by less are cut to one length
_FASTEST_GROUND_M_S = 10.0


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


def _velocity(trace: Trace, rate_hz: float) -> Array:
    """Ground velocity; or counts, with the response withdrawn, where it cannot be that of these."""
    response = trace.component.response
    velocity = np.full(len(trace.counts), np.nan)
    for first, stop in trace.pieces():
        velocity[first:stop] = to_velocity(trace.counts[first:stop], rate_hz, response)
    if response and (peak_m_s := np.fmax.reduce(velocity)) > _FASTEST_GROUND_M_S:
        why = f"it gives {peak_m_s:.2g} m/s, which no ground reaches; check its unit"
        trace.withdraw_response(why, audit.TOO_FAST)
        return _velocity(trace, rate_hz)
    return velocity


def _flaws(trace: Trace, start_s: float, rate_hz: float, codes: str) -> list[Flaw]:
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


def _intruders(pair: Pair, traces: list[Trace], start_s: float, codes: str) -> list[Flaw]:
    flaws = []
    if pair.next_event_s < inf:
        reason = f"{Kind.SECOND_EVENT}: in the catalogue, arriving at {pair.next_event_s:.0f} s"
        flaws.append(Flaw(pair.next_event_s - 1, inf, codes, reason))
    # Lg and surface waves build up until about 1.5 S travel times.
    first_s = max(1.5 * pair.s_s, pair.s_s + 10)
    first = max(0, round((first_s - 8 - start_s) * pair.rate_hz))
    counts = np.array([trace.counts[first:] for trace in traces])
    if (jump_s := second_event_s(counts, pair.rate_hz)) is not None:
        time_s = start_s + first / pair.rate_hz + jump_s
        reason = f"{Kind.SECOND_EVENT}: energy jumps in the coda at {time_s:.0f} s"
        flaws.append(Flaw(time_s - 1, inf, codes, reason))
    return flaws


def _groups(traces: list[Trace]) -> list[list[Trace]]:
    """The horizontals, the vertical and the oblique components, of those that there are."""

    def having(codes: str) -> list[Trace]:
        return [trace for trace in traces if trace.component.code in codes]

    twos = [having(codes) for codes in ("NE", "12", "RT", "NE12RT") if len(having(codes)) == 2]
    horizontals = twos[0] if twos else having("NE") or having("NE12RT")
    groups = horizontals[:2], having("Z")[-1:], having(OBLIQUE)
    return [group for group in groups if group]


def _after_any_fault_in_s(question: str, flaws: list[Flaw], code: str, s_s: float) -> str:
    """The question for units, after any fault in S, which no answer to it would cure."""
    for flaw in flaws:
        if code in flaw.components and flaw.start_s < s_s + 2 and flaw.end_s > s_s:
            return f"{flaw.reason}; and {question}"
    return question


def build_record(pair: Pair, decoder: Decoder) -> Record:
    """Load one record. A faulty component is dropped; a faulty stretch is marked."""
    if pair.problem:
        raise Rejected(pair.problem)
    rate_hz = pair.rate_hz
    start_s, count = _span(pair)
    traces, dropped = checked_traces(pair, decoder, start_s, count)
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
        ranges += [trace.passed_hz for trace in group if trace.component.response]
        for trace, code, velocity in zip(group, codes, motion):
            record.samples[code] = velocity[edge:-edge]
            if problem := next((c.problem for c in components if c.problem), ""):
                record.uncalibrated[code] = problem
            if ranges:
                lows_hz, highs_hz = zip(*ranges)
                record.usable_hz[code] = max(lows_hz), min(highs_hz)
            flaws += _flaws(trace, start_s, rate_hz, codes if rotation else code)
    for code, problem in record.uncalibrated.items():
        if problem.endswith(audit.UNITS_CURE):
            record.uncalibrated[code] = _after_any_fault_in_s(problem, flaws, code, pair.s_s)
    flaws += _intruders(pair, traces, start_s, "".join(record.samples))
    return replace(record, flaws=tuple(flaws), findings=findings_of(pair, traces, dropped))


def any_record(pair: Pair, evidence: str) -> Record | None:
    """A record to look at, even if no method can use it; then it may be in raw counts."""
    with suppress(Rejected, ValueError):  # its arrival times may be unknown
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
