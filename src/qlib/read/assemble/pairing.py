"""Pair each event with each sensor that recorded it."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from math import hypot, inf, isnan, nan

import numpy as np
from obspy.geodetics import gps2dist_azimuth

from qlib.core.errors import Rejected
from qlib.core.rejections import Kind, kind_of
from qlib.read.assemble.arrivals import Arrivals, Picked, origin_shift_s, why_impossible
from qlib.read.assemble.metadata import Doubt, Metadata
from qlib.read.assemble.places import Places
from qlib.read.assemble.responses import Response
from qlib.read.assemble.sensors import Sensor, by_sensor, labels, roles
from qlib.read.model import (
    Event,
    Pick,
    Place,
    Segment,
    first_known,
    sensor_of,
    separation_km,
    split_id,
)

NOISE_S = 125.0  # kept before P
CODA_S = 200.0  # kept after twice the S travel time
FARTHEST_KM = 2000.0
_SMALLER_BY = 2.0  # magnitude units; smaller events are left to the waveform check
_KIKNET_BOREHOLE_M = 100.0  # the least; its headers give no depth
_IMPOSSIBLE = "impossible picks"


@dataclass(frozen=True, slots=True)
class Component:
    """One channel of a pair, under its role's code. ``problem`` says why it has no response."""

    code: str
    segments: tuple[Segment, ...]
    azimuth_deg: float
    dip_deg: float
    response: Response | None
    problem: str
    doubt: Doubt | None = None


@dataclass(frozen=True, slots=True)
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
    units: str = "auto"  # of the samples, as the user declared them


@dataclass(frozen=True)
class Model:
    """What stands in for missing picks and depths."""

    vp_km_s: float
    vs_km_s: float
    default_depth_km: float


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


def _problem(event: Event, times_s: dict[str, float], distance_km: float, station: str) -> str:
    if event.to_the_minute:
        return (
            "origin to the minute: only its seconds are missing; give them in events.csv, or let "
            "qlib fetch look them up"
        )
    if why := why_impossible(times_s, distance_km, not isnan(event.depth_km)):
        return f"{_IMPOSSIBLE}: {why}"
    if isnan(distance_km):
        return "" if times_s else f"no coordinates: give station {station} in stations.csv"
    if distance_km > FARTHEST_KM:
        return f"too far: {distance_km:.0f} km; latitude and longitude may be swapped"
    return ""


def _within(segments: list[Segment], start_s: float, end_s: float) -> list[Segment]:
    return [s for s in segments if s.start_s < end_s and s.end_s > start_s]


class Pairer:
    """Makes the pairs of a folder, and remembers which picks they took."""

    def __init__(
        self, places: Places, metadata: Metadata, arrivals: Arrivals, model: Model
    ) -> None:
        self._places = places
        self._metadata = metadata
        self._arrivals = arrivals
        self._model = model
        self._sites: dict[tuple[float, float], str] = {}
        self._site_places: dict[str, Place] = {}
        self._picked: dict[str, dict[tuple[str, str], tuple[Picked, str]]] = defaultdict(dict)
        self.used_picks: set[Pick] = set()

    def _site(self, sensor: Sensor, label: str, place: Place | None) -> str:
        """One name for the sensors of a station, unless far apart, and for stations at one spot."""
        site = f"{sensor.network}.{sensor.station}".strip(".")
        if not place:
            return site
        if (spot := (round(place.latitude, 4), round(place.longitude, 4))) not in self._sites:
            apart = separation_km(self._site_places.setdefault(site, place), place) > 1
            self._sites[spot] = label if apart else site
        return self._sites[spot]

    def _calibration(
        self, segment: Segment, time_s: float, shared: bool
    ) -> tuple[Response | None, str, Doubt | None]:
        """A channel's response or why it has none, and any doubt on what it measures."""
        try:
            response = self._metadata.response(segment.seed_id, time_s, segment.rate_hz, shared)
        except Rejected as reason:
            return None, str(reason), None
        doubt = self._metadata.doubt(segment.seed_id, time_s, response)
        if doubt and doubt.plain:
            return None, f"no response: for {segment.seed_id}, {doubt.seen}; {doubt.cure}", doubt
        return response, "", doubt

    def _components(
        self, sensor: Sensor, held: list[Segment], time_s: float
    ) -> tuple[Component, ...]:
        by_code = defaultdict(list)
        for segment in held:
            by_code[split_id(segment.seed_id)[1]].append(segment)
        angles_deg = {}
        responses = {}
        for code, (first, *_) in sorted(by_code.items()):
            epochs = self._metadata.epochs(first.seed_id, time_s, first.rate_hz)
            azimuth_deg = first_known(*(channel.azimuth_deg for channel in epochs))
            angles_deg[code] = azimuth_deg, first_known(*(channel.dip_deg for channel in epochs))
            # Of two sensors under one id, only the sampling rate can tell whose response it is.
            by_rate = sensor.variant.endswith("Hz") and any(
                abs(channel.rate_hz / first.rate_hz - 1) < 0.01 for channel in epochs
            )
            shared = bool(sensor.variant) and not by_rate
            responses[code] = self._calibration(first, time_s, shared)
        components = []
        for code, role in roles(angles_deg).items():
            azimuth_deg, dip_deg = angles_deg[code]
            segments = tuple(by_code[code])
            components.append(Component(role, segments, azimuth_deg, dip_deg, *responses[code]))
        return tuple(sorted(components, key=lambda component: component.code))

    def _pair(self, event: Event, sensor: Sensor, label: str, nearby: list[Segment]) -> Pair | None:
        epochs = self._metadata.epochs(nearby[0].seed_id, event.time_s, nearby[0].rate_hz)
        listed_as = sensor_of((epochs or nearby)[-1].seed_id)
        place = self._places.find(sensor.network, sensor.station, event.time_s, listed_as)
        latitude, longitude = (place.latitude, place.longitude) if place else (nan, nan)
        metres, azimuth_deg, back_azimuth_deg = (
            gps2dist_azimuth(event.latitude, event.longitude, latitude, longitude)
            if place
            else (nan, nan, nan)
        )
        depth_km = first_known(event.depth_km, self._model.default_depth_km)
        height_km = first_known(place.elevation_m, 0.0) / 1000 if place else 0.0
        distance_km = hypot(metres / 1000, depth_km + height_km)
        picked = self._arrivals.choose(event, sensor.network, sensor.station, distance_km)
        p_s, s_s, p_from, s_from = _times(picked.times_s, distance_km, self._model)
        problem = _problem(event, picked.times_s, distance_km, sensor.station)
        if problem:  # the arrivals cannot be trusted, so look just after the origin
            first_s = start_s = 0.0
            last_s = end_s = 120.0 if event.to_the_minute else 60.0
        else:
            first_s = p_s
            last_s = s_s + 1
            start_s = p_s - NOISE_S
            end_s = 2 * s_s + CODA_S
        if not (at_onset := _within(nearby, event.time_s + first_s, event.time_s + last_s)):
            return None
        rate_hz = Counter(segment.rate_hz for segment in at_onset).most_common(1)[0][0]
        segments = _within(nearby, event.time_s + start_s, event.time_s + end_s)
        segments = [segment for segment in segments if abs(segment.rate_hz / rate_hz - 1) < 1e-4]
        lasting = {
            s.seed_id for s in _within(segments, event.time_s + first_s, event.time_s + end_s)
        }
        segments = [segment for segment in segments if segment.seed_id in lasting]
        onset_s = max(event.time_s, at_onset[0].start_s)
        burial_m = max([0.0, *(channel.depth_m for channel in epochs)])
        if re.search(r"\.(NS|EW|UD)1$", segments[0].seed_id):
            burial_m = burial_m or _KIKNET_BOREHOLE_M
        preference = (burial_m, sensor.prefix[1:2] in ("N", "G", "L"), -rate_hz)
        self.used_picks.update(picked.picks)
        if picked.picks or picked.stray:
            why = ""
            if kind_of(problem) == _IMPOSSIBLE:
                why = f"at {sensor.station} {problem.removeprefix(f'{_IMPOSSIBLE}: ')}"
            elif picked.stray:
                why = f"at {sensor.station} no pick fits"
            self._picked[event.name][sensor.network, sensor.station] = picked, why
        start_s = max(start_s, min(segment.start_s for segment in segments) - event.time_s)
        end_s = min(end_s, max(segment.end_s for segment in segments) - event.time_s)
        return Pair(
            event=event,
            station=label,
            site=self._site(sensor, label, place),
            preference=preference,
            latitude=latitude,
            longitude=longitude,
            epicentral_km=metres / 1000,
            distance_km=distance_km,
            azimuth_deg=azimuth_deg,
            back_azimuth_deg=back_azimuth_deg,
            p_s=p_s,
            s_s=s_s,
            p_from=p_from,
            s_from=s_from,
            start_s=start_s,
            end_s=end_s,
            rate_hz=rate_hz,
            components=self._components(sensor, segments, onset_s),
            problem=problem,
            units=self._metadata.units,
        )

    def _doubt(self, event: Event) -> str:
        """Why an event's picks, taken together, refute its origin; empty if they do not."""
        stations = self._picked.get(event.name, {}).values()
        reasons = [why for _, why in stations if why]
        if shift_s := origin_shift_s([picked.times_s for picked, _ in stations]):
            evidence = f"S - P puts it {abs(shift_s):.1f} s {'later' if shift_s > 0 else 'earlier'}"
        elif 2 * len(reasons) > len(stations):
            evidence = f"{len(reasons)} of {len(stations)} stations; {reasons[0]}"
        else:
            return ""
        return (
            f"{_IMPOSSIBLE}: those of event {event.name} do not fit its origin in {event.source} "
            f"({evidence}); check its time, place and depth, and the phase names"
        )

    def pairs(self, events: list[Event], segments: list[Segment]) -> list[Pair]:
        """Every event-sensor pair with data between P and S, by origin time and then station."""
        sensors = by_sensor(segments)
        pairs = []
        origins_s = np.array([event.time_s for event in events])
        for sensor, label in labels(list(sensors)).items():
            nearby = defaultdict(list)
            for segment in sensors[sensor]:
                span_s = segment.start_s - 2 * FARTHEST_KM / 3 - CODA_S, segment.end_s + NOISE_S
                for i in range(*np.searchsorted(origins_s, span_s)):
                    nearby[i].append(segment)
            made = [self._pair(events[i], sensor, label, nearby[i]) for i in sorted(nearby)]
            pairs += _mark_other_events([pair for pair in made if pair])
        doubts = {event.name: self._doubt(event) for event in events if not event.to_the_minute}
        pairs = [replace(p, problem=why) if (why := doubts.get(p.event.name)) else p for p in pairs]
        return sorted(pairs, key=lambda pair: (pair.event.time_s, pair.event.name, pair.station))


def _mark_other_events(pairs: list[Pair]) -> list[Pair]:
    """Note where the waves of other catalogued events arrive in each record of one sensor."""
    marked = []
    for i, pair in enumerate(pairs):
        next_s = inf
        problem = pair.problem
        for other in pairs[max(0, i - 50) : i + 50]:
            minor = other.event.magnitude < pair.event.magnitude - _SMALLER_BY
            if other is pair or other.problem or minor:
                continue
            late_s = other.event.time_s - pair.event.time_s
            if late_s + other.p_s < pair.s_s + 1 and late_s + other.s_s > pair.p_s - 1:
                overlap = f"{Kind.SECOND_EVENT}: the direct waves of {other.event.name} overlap"
                problem = problem or overlap
            elif pair.p_s < late_s + other.p_s < pair.end_s:
                next_s = min(next_s, late_s + other.p_s)
        changed = (next_s, problem) != (inf, pair.problem)
        marked.append(replace(pair, next_event_s=next_s, problem=problem) if changed else pair)
    return marked
