"""Assemble a record: merge, check, deconvolve, rotate."""

from dataclasses import dataclass, replace
from math import cos, inf, isnan, radians, sin

import numpy as np

from qlib.base.arrays import Array
from qlib.base.errors import InputError, Rejected, nearest
from qlib.read.dataset import Dataset
from qlib.read.pairing import Component, Pair
from qlib.records.deconvolve import EDGE_S, to_velocity
from qlib.records.merge import Decoder, lay_out
from qlib.records.quality import clipped_span, glitches, runs, second_event_s
from qlib.records.record import Flaw, Record

_NOMINAL_AZIMUTH_DEG = {"N": 0.0, "E": 90.0}
_LEVEL_DEG = 5.0


@dataclass
class _Trace:
    component: Component
    counts: Array
    velocity: Array
    flaws: list[Flaw]
    uncalibrated: str


def _common_span(pair: Pair) -> tuple[float, int]:
    """Start, on a sample of the first component, and number of samples."""
    origin_s, rate_hz = pair.event.time_s, pair.rate_hz
    start_s = max(pair.start_s, *(c.segments[0].start_s - origin_s for c in pair.components))
    ends_s = [max(segment.end_s for segment in c.segments) - origin_s for c in pair.components]
    anchor_s = pair.components[0].segments[0].start_s - origin_s
    start_s = anchor_s + round((start_s - anchor_s) * rate_hz) / rate_hz
    count = round((min(pair.end_s, *ends_s) - start_s) * rate_hz) + 1
    if count < 4 * rate_hz:
        raise Rejected("record too short: its components share less than 4 s")
    return round(start_s, 5), count


def _trace(
    pair: Pair, component: Component, decoder: Decoder, start_s: float, count: int
) -> _Trace:
    rate_hz, decoded = pair.rate_hz, decoder.traces(component)
    counts, faults = lay_out(decoded, pair.event.time_s + start_s, count, rate_hz)

    def pieces() -> list[tuple[int, int]]:
        for first, stop, _ in faults:
            counts[first:stop] = np.nan
        return runs(np.isfinite(counts)) if faults else [(0, count)]

    sound = counts[np.isfinite(counts)] if faults else counts
    if not len(sound) or sound.min() == sound.max():
        raise Rejected(f"dead: channel {component.segments[0].seed_id} is constant or empty")
    probe = sound[:: max(1, len(sound) // 200)]
    whole = bool((probe == np.round(probe)).all())
    for first, stop in pieces():
        faults += [(first + a, first + b, why) for a, b, why in glitches(counts[first:stop], whole)]
    response, problem = component.response, component.problem
    if response and not whole and np.ptp(sound) < 2 and response.log_gain[300].real > 11.5:
        # Less than two counts from an instrument of over 1e5 counts per m/s.
        response, problem = None, "no response: the samples look like ground motion; set units"
    velocity = np.full(count, np.nan)
    for first, stop in pieces():
        velocity[first:stop] = to_velocity(counts[first:stop], rate_hz, response)
    levelled = np.where(np.isfinite(counts), counts, sound.mean()) if faults else counts
    if clipped := clipped_span(levelled, whole):
        faults.append((*clipped, "clipped"))
    flaws = [
        Flaw(start_s + a / rate_hz - EDGE_S, start_s + b / rate_hz + EDGE_S, "", why)
        for a, b, why in faults
    ]
    flaws = [
        f._replace(
            reason=f"{f.reason}{',' if ':' in f.reason else ':'} at {f.start_s + EDGE_S:.1f} s"
        )
        for f in flaws
    ]
    return _Trace(replace(component, response=response), counts, velocity, flaws, problem)


def _is_vertical(component: Component) -> bool:
    # Channel letters outrank dips, which headers often give in the wrong convention.
    return component.code == "Z" or (
        component.code not in "NERT" and abs(abs(component.dip_deg) - 90) < _LEVEL_DEG
    )


def _rotate(pair_of: list[_Trace]) -> dict[str, Array]:
    """North and east, where the azimuths are known; else the channels as they are."""
    as_recorded = {trace.component.code: trace.velocity for trace in pair_of}
    if len(pair_of) != 2 or bool(pair_of[0].uncalibrated) != bool(pair_of[1].uncalibrated):
        return as_recorded
    azimuths_deg = [trace.component.azimuth_deg for trace in pair_of]
    nominal_deg = [_NOMINAL_AZIMUTH_DEG.get(code) for code in as_recorded]
    a, b = map(radians, azimuths_deg)
    if azimuths_deg == nominal_deg or isnan(a + b) or abs(sin(b - a)) < 0.7:
        return as_recorded
    first, second = (trace.velocity / sin(b - a) for trace in pair_of)
    return {"N": first * sin(b) - second * sin(a), "E": second * cos(a) - first * cos(b)}


def _intruders(pair: Pair, traces: list[_Trace], start_s: float, codes: str) -> list[Flaw]:
    flaws = []
    if pair.next_event_s < inf:
        reason = f"second event: in the catalogue, arriving at {pair.next_event_s:.0f} s"
        flaws.append(Flaw(pair.next_event_s - 1, inf, codes, reason))
    # Lg and surface waves build up until about 1.5 S travel times.
    first_s = max(1.5 * pair.s_s, pair.s_s + 10)
    first = max(0, round((first_s - 8 - start_s) * pair.rate_hz))
    counts = np.array([trace.counts[first:] for trace in traces])
    if (jump_s := second_event_s(counts, pair.rate_hz, 0)) is not None:
        time_s = start_s + first / pair.rate_hz + jump_s
        reason = f"second event: energy jumps in the coda at {time_s:.0f} s"
        flaws.append(Flaw(time_s - 1, inf, codes, reason))
    return flaws


def build_record(pair: Pair, decoder: Decoder) -> Record:
    """Load one record. A faulty component is dropped; a faulty stretch is marked."""
    if pair.problem:
        raise Rejected(pair.problem)
    start_s, count = _common_span(pair)
    traces, dropped = [], {}
    for component in pair.components:
        code = "Z" if _is_vertical(component) else component.code
        try:
            if code not in "ZNE12RT" or (code in "12" and abs(component.dip_deg) > _LEVEL_DEG):
                raise Rejected(f"unknown orientation: {component.segments[0].seed_id}")
            traces.append(_trace(pair, component, decoder, start_s, count))
        except Rejected as reason:
            dropped[code] = str(reason)
    if not traces:
        raise Rejected(next(iter(dropped.values())))
    vertical = [trace for trace in traces if _is_vertical(trace.component)][-1:]
    horizontal = [trace for trace in traces if not _is_vertical(trace.component)]
    horizontal = [t for t in horizontal if t.component.code in "NE"] or horizontal[:2]
    edge = round(EDGE_S * pair.rate_hz)
    record = Record(pair, pair.rate_hz, start_s + edge / pair.rate_hz, {}, dropped=dropped)
    flaws = []
    for group, motion in (
        (horizontal, _rotate(horizontal)),
        (vertical, {"Z": vertical[0].velocity} if vertical else {}),
    ):
        ranges = [t.component.response.usable_hz for t in group if t.component.response]
        for code, velocity in motion.items():
            record.samples[code] = velocity[edge:-edge]
            if problem := next((t.uncalibrated for t in group if t.uncalibrated), ""):
                record.uncalibrated[code] = problem
            if ranges:
                record.usable_hz[code] = max(r[0] for r in ranges), min(r[1] for r in ranges)
        flaws += [f._replace(components="".join(motion)) for t in group for f in t.flaws]
    flaws += _intruders(pair, traces, start_s, "".join(record.samples))
    return replace(record, flaws=tuple(flaws))


def load_record(dataset: Dataset, event: str, station: str) -> Record:
    """Load the record of one event at one station, as ground velocity."""
    label = dataset.station(station)
    pairs = {pair.event.name: pair for pair in dataset.pairs if pair.station == label}
    if event not in pairs:
        raise InputError(f"{label} has no record of event {event!r}. {nearest(event, pairs)}")
    try:
        record = build_record(pairs[event], Decoder([pairs[event]]))
        return replace(record, evidence=dataset.evidence)
    except Rejected as reason:
        raise InputError(f"Event {event} at {label} cannot be loaded: {reason}.") from None
