"""Pair each event with each sensor that recorded it."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from math import hypot, inf, isnan, nan

import numpy as np
from obspy.geodetics import gps2dist_azimuth

from qlib.base.errors import Rejected
from qlib.read.bulletin import Arrivals, Places, travel_times_s
from qlib.read.model import Event, Segment
from qlib.read.responses import Response, Responses

NOISE_S = 125.0  # kept before P
CODA_S = 200.0  # kept after twice the S travel time
FARTHEST_KM = 2000.0
_SMALLER_BY = 2.0  # magnitude units; smaller events are left to the waveform check


@dataclass(frozen=True)
class Component:
    """One channel of a pair. ``problem`` says why it has no response."""

    code: str
    segments: tuple[Segment, ...]
    azimuth_deg: float
    dip_deg: float
    response: Response | None
    problem: str


@dataclass(frozen=True)
class Pair:
    """All that is needed to load one record. Times count from the origin."""

    event: Event
    station: str
    site: str  # shared by sensors at one place, which are not independent
    preference: tuple[float, ...]  # among those, the lowest is used
    latitude: float
    longitude: float
    epicentral_km: float
    distance_km: float
    azimuth_deg: float
    back_azimuth_deg: float
    p_s: float
    s_s: float
    p_from: str
    s_from: str
    start_s: float
    end_s: float
    rate_hz: float
    components: tuple[Component, ...]
    problem: str
    next_event_s: float = inf


@dataclass(frozen=True)
class Model:
    """What stands in for missing picks and depths."""

    vp_km_s: float
    vs_km_s: float
    default_depth_km: float


Sensor = tuple[str, str, str, str]  # network, station, location, channel less its last letter


def _sensor_and_code(seed_id: str) -> tuple[Sensor, str]:
    network, station, location, channel = seed_id.split(".")
    if named := re.fullmatch(r"(NS|EW|UD)(\d?)", channel.upper()):  # K-NET and KiK-net
        code = {"NS": "N", "EW": "E", "UD": "Z"}[named[1]]
        return (network, station, location or named[2], ""), code
    return (network, station, location, channel[:-1]), channel[-1:].upper()


def _labels(sensors: list[Sensor]) -> dict[Sensor, str]:
    at_station, at_location = Counter(s[:2] for s in sensors), Counter(s[:3] for s in sensors)
    labels = {}
    for sensor in sensors:
        parts = 2 if at_station[sensor[:2]] == 1 else 3 if at_location[sensor[:3]] == 1 else 4
        labels[sensor] = ".".join(sensor[:parts]).strip(".")
    return labels


def _times(
    picked: dict[str, float], distance_km: float, model: Model
) -> tuple[float, float, str, str]:
    ratio = model.vp_km_s / model.vs_km_s
    if "P" in picked and "S" in picked:
        return picked["P"], picked["S"], "pick", "pick"
    if "P" in picked:
        # Far away the first P is a head wave, which would put the crustal S too early.
        s_s = picked["P"] * ratio
        if distance_km > 150:
            return picked["P"], max(s_s, distance_km / model.vs_km_s), "pick", "distance"
        return picked["P"], s_s, "pick", "P pick"
    # Beyond the crossover Pn comes first, and the noise window must end before it.
    pn_s = 6 + distance_km / 8.1 if distance_km > 100 else inf
    if "S" in picked:
        return min(picked["S"] / ratio, pn_s), picked["S"], "S pick", "pick"
    p_s = min(distance_km / model.vp_km_s, pn_s)
    return p_s, distance_km / model.vs_km_s, "distance", "distance"


def _impossible(event: Event, picked: dict[str, float], distance_km: float, station: str) -> str:
    if event.to_the_minute:
        return "origin to the minute: give its seconds, or let qlib fetch look them up"
    if picked.get("S", inf) <= picked.get("P", -inf):
        return "impossible picks: S is not after P"
    if min(picked.values(), default=1) <= 0:
        return "impossible picks: a pick precedes the origin"
    if isnan(distance_km):
        return "" if picked else f"no coordinates: give station {station} in stations.csv"
    for wave, (slow, fast) in {"P": (4.0, 9.0), "S": (2.2, 5.2)}.items():
        if wave in picked and not distance_km / fast - 3 < picked[wave] < distance_km / slow + 4:
            return (
                f"impossible picks: {wave} after {picked[wave]:.1f} s at {distance_km:.0f} km; "
                "check the origin's seconds and depth, and the coordinates"
            )
    if distance_km > FARTHEST_KM:
        return f"too far: {distance_km:.0f} km; are latitude and longitude swapped?"
    return ""


def _component(
    code: str, segments: list[Segment], time_s: float, responses: Responses
) -> Component:
    seed_id = segments[0].seed_id
    epochs = responses.epochs(seed_id, time_s)
    azimuth_deg = next((c.azimuth_deg for c in epochs if not isnan(c.azimuth_deg)), nan)
    dip_deg = next((c.dip_deg for c in epochs if not isnan(c.dip_deg)), nan)
    try:
        response, problem = responses.find(seed_id, time_s, segments[0].rate_hz), ""
    except Rejected as reason:
        response, problem = None, str(reason)
    return Component(code, tuple(segments), azimuth_deg, dip_deg, response, problem)


class _Pairer:
    def __init__(
        self, places: Places, responses: Responses, arrivals: Arrivals, model: Model
    ) -> None:
        self.places, self.responses, self.arrivals, self.model = places, responses, arrivals, model
        self.sites: dict[tuple[float, float], str] = {}

    def pair(self, event: Event, sensor: Sensor, label: str, nearby: list[Segment]) -> Pair | None:
        place = self.places.find(sensor[0], sensor[1], event.time_s)
        latitude, longitude = (place.latitude, place.longitude) if place else (nan, nan)
        metres, azimuth_deg, back_azimuth_deg = (
            gps2dist_azimuth(event.latitude, event.longitude, latitude, longitude)
            if place
            else (nan, nan, nan)
        )
        depth_km = self.model.default_depth_km if isnan(event.depth_km) else event.depth_km
        distance_km = hypot(metres / 1000, depth_km)
        picked = travel_times_s(self.arrivals, event, *sensor[:2])
        p_s, s_s, p_from, s_from = _times(picked, distance_km, self.model)
        problem = _impossible(event, picked, distance_km, sensor[1])
        first_s, last_s = (0.0, 60.0) if problem else (p_s, s_s + 1)
        if not _within(nearby, event.time_s + first_s, event.time_s + last_s):
            return None
        start_s, end_s = (0.0, 60.0) if problem else (p_s - NOISE_S, 2 * s_s + CODA_S)
        segments = _within(nearby, event.time_s + start_s, event.time_s + end_s)
        at_onset = _within(segments, event.time_s + first_s, event.time_s + last_s)
        rate_hz = Counter(segment.rate_hz for segment in at_onset).most_common(1)[0][0]
        by_code = defaultdict(list)
        for segment in segments:
            if abs(segment.rate_hz / rate_hz - 1) < 1e-4:
                by_code[_sensor_and_code(segment.seed_id)[1]].append(segment)
        onset_s = max(event.time_s, at_onset[0].start_s)
        components = tuple(
            _component(code, held, onset_s, self.responses)
            for code, held in sorted(by_code.items())
            if _within(held, event.time_s + first_s, event.time_s + end_s)
        )
        epochs = self.responses.epochs(segments[0].seed_id, onset_s)
        is_accelerometer = sensor[3][1:2] in ("N", "G", "L")
        preference = (max((c.depth_m for c in epochs), default=0.0), is_accelerometer, -rate_hz)
        site = ".".join(sensor[:2]).strip(".")
        if place:
            site = self.sites.setdefault((round(latitude, 4), round(longitude, 4)), site)
        start_s = max(start_s, min(segment.start_s for segment in segments) - event.time_s)
        end_s = min(end_s, max(segment.end_s for segment in segments) - event.time_s)
        return Pair(
            event, label, site, preference, latitude, longitude, metres / 1000, distance_km,
            azimuth_deg, back_azimuth_deg, p_s, s_s, p_from, s_from, start_s, end_s, rate_hz,
            components, problem,
        )  # fmt: skip


def _within(segments: list[Segment], start_s: float, end_s: float) -> list[Segment]:
    return [s for s in segments if s.start_s < end_s and s.end_s > start_s]


def _mark_next_events(pairs: list[Pair]) -> list[Pair]:
    """Note where a later catalogued event arrives inside each record of one sensor."""
    marked = []
    for i, pair in enumerate(pairs):
        next_s = inf
        for later in pairs[i + 1 : i + 50]:
            arrival_s = later.event.time_s - pair.event.time_s + later.p_s
            minor = later.event.magnitude < pair.event.magnitude - _SMALLER_BY
            if not later.problem and not minor and arrival_s < pair.end_s:
                next_s = min(next_s, arrival_s)
        marked.append(pair if next_s == inf else replace(pair, next_event_s=next_s))
    return marked


def make_pairs(
    events: list[Event],
    segments: list[Segment],
    places: Places,
    responses: Responses,
    arrivals: Arrivals,
    model: Model,
) -> list[Pair]:
    """Every event-sensor pair with data between P and S, by origin time and then station."""
    by_sensor = defaultdict(list)
    for segment in sorted(segments, key=lambda s: (s.start_s, s.seed_id, s.digest)):
        sensor, code = _sensor_and_code(segment.seed_id)
        # Mass positions, pressure, state of health and long-period streams hold no usable band.
        if segment.rate_hz >= 2 and code and sensor[3][1:2] not in set("ACDEIKMQ"):
            by_sensor[sensor].append(segment)
    labels = _labels(list(by_sensor))
    origins_s = np.array([event.time_s for event in events])
    pairer, pairs = _Pairer(places, responses, arrivals, model), []
    for sensor, held in sorted(by_sensor.items()):
        nearby = defaultdict(list)
        for segment in held:
            span_s = segment.start_s - 2 * FARTHEST_KM / 3 - CODA_S, segment.end_s + NOISE_S
            for i in range(*np.searchsorted(origins_s, span_s)):
                nearby[i].append(segment)
        made = [pairer.pair(events[i], sensor, labels[sensor], nearby[i]) for i in sorted(nearby)]
        pairs += _mark_next_events([pair for pair in made if pair])
    return sorted(pairs, key=lambda pair: (pair.event.time_s, pair.event.name, pair.station))
