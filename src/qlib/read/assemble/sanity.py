"""Notice catalogues that parse but cannot be right: metres for km, swapped coordinates."""

from collections import defaultdict
from math import isnan

import numpy as np
from obspy.geodetics import degrees2kilometers, locations2degrees

from qlib.core.arrays import Array
from qlib.core.errors import InputError
from qlib.read.assemble.arrivals import Arrivals
from qlib.read.assemble.places import Places
from qlib.read.model import Event, Found, Place

_DEEPEST_KM = 800
_METRES = "Depths in {} look like metres, not km: {}. Divide by 1000, or head the column depth_m."
_KILOMETRES = (
    "Depths look like kilometres that were taken for metres, the unit of QuakeML and of depth_m, "
    "so near stations would seem too close. They are used as given; multiply them by 1000, or give "
    "them as depth_km in events.csv"
)
_SWAPPED = "Latitude and longitude look swapped in {}: {}. Exchange the two columns."


def _distance_km(events: Array, stations: Array, depth_km: Array | float) -> Array:
    degrees = locations2degrees(events[..., 0], events[..., 1], stations[..., 0], stations[..., 1])
    return np.hypot(degrees2kilometers(degrees), depth_km)


def _where(items: list[Event] | list[Place]) -> Array:
    return np.array([(item.latitude, item.longitude) for item in items])


def _check_against_picks(rows: list[tuple[Event, Place, float]], found: Found) -> None:
    events = _where([row[0] for row in rows])
    stations = _where([row[1] for row in rows])
    depth_km = np.nan_to_num([row[0].depth_km for row in rows], nan=10.0)
    time_s = np.array([row[2] for row in rows])

    def misfit_s(events: Array, stations: Array, depth_km: Array) -> float:
        distance_km = _distance_km(events, stations, depth_km)
        velocity_km_s = np.clip(np.median(distance_km / time_s), 4.5, 8.5)
        return float(np.median(np.abs(time_s - distance_km / velocity_km_s)))

    given_s = misfit_s(events, stations, depth_km)
    event_file = rows[0][0].source
    station_file = rows[0][1].source
    deeper_km = np.where(np.abs(depth_km) < _DEEPEST_KM / 1000, 1000 * depth_km, depth_km)
    if given_s > 0.3 and (deeper_s := misfit_s(events, stations, deeper_km)) < given_s / 3:
        evidence = f"the picks miss by {given_s:.1f} s, and by {deeper_s:.1f} s if so"
        found.remarks.append((_KILOMETRES, f"{event_file} ({evidence})"))
    for message, file, arguments in (
        (_METRES, event_file, (events, stations, depth_km / 1000)),
        (_SWAPPED, f"{event_file} or {station_file}", (events[:, ::-1], stations, depth_km)),
        (_SWAPPED, f"{station_file} or {event_file}", (events, stations[:, ::-1], depth_km)),
        (
            _SWAPPED,
            f"{event_file} and {station_file}",
            (events[:, ::-1], stations[:, ::-1], depth_km),
        ),
    ):
        other_s = misfit_s(*arguments)
        if given_s > 1 and other_s < given_s / 5 and (len(rows) >= 8 or given_s > 10):
            evidence = f"the picks miss by {given_s:.1f} s as given, and {other_s:.1f} s corrected"
            raise InputError(message.format(file, evidence))


def _depths_by_file(events: list[Event]) -> dict[str, list[float]]:
    depths_km = defaultdict(list)
    for event in events:
        if not isnan(event.depth_km):
            depths_km[event.source].append(event.depth_km)
    return depths_km


def of_possible_depth(events: list[Event], found: Found) -> list[Event]:
    """Leave out events below any earthquake. InputError if a catalogue in use is in metres."""
    depths_km = _depths_by_file(events)
    for event in events:
        if event.depth_km > _DEEPEST_KM:
            recorded = any(s.start_s - 60 < event.time_s < s.end_s for s in found.segments)
            if recorded and np.median(depths_km[event.source]) > 70:
                evidence = f"event {event.name} is at {event.depth_km:g}"
                raise InputError(_METRES.format(event.source, evidence))
            what = f"Events below {_DEEPEST_KM} km are left out; their depth may be in metres"
            found.remarks.append((what, f"{event.name} in {event.source}"))
    return [event for event in events if not event.depth_km > _DEEPEST_KM]


def _check_shallow(events: list[Event], found: Found) -> None:
    """Remark on a catalogue whose earthquakes all lie within 100 m of sea level, but not at it."""
    used_km = {event.depth_km for event in events}
    listed = [e for e in found.events if e.kind in ("", "earthquake") and e.depth_km in used_km]
    by_file = _depths_by_file(listed)
    # One shallow event in a file of its own is no sign, unless all files are like it.
    alike = all(abs(depth_km) < 0.1 for own in by_file.values() for depth_km in own)
    for source, depths_km in by_file.items():
        if 0 < (most_m := 1000 * np.abs(depths_km).max()) < 100 and (alike or len(depths_km) > 2):
            found.remarks.append((_KILOMETRES, f"{source} (none is below {most_m:.3g} m)"))


def check_geometry(events: list[Event], found: Found, places: Places, arrivals: Arrivals) -> None:
    """Raise InputError if another reading of the coordinates fits picks or stations far better."""
    _check_shallow(events, found)
    codes = {(n, s) for n, s, _, _ in (segment.seed_id.split(".") for segment in found.segments)}
    sample = events[:: max(1, len(events) // 100)]
    rows = []
    for event in sample:
        for network, station in sorted(codes):
            picked = arrivals.choose(event, network, station).times_s
            p_time_s = picked.get("P", picked.get("S", 0) / 3**0.5)
            if p_time_s > 0 and (place := places.find(network, station, event.time_s)):
                rows.append((event, place, p_time_s))
    if rows:
        _check_against_picks(rows, found)
    located = [place for code in sorted(codes) if (place := places.find(*code, events[0].time_s))]
    if rows or not located:
        return
    sources = _where(sample)[:, None]
    stations = _where(located)[None]
    given_km, swapped_km = (
        np.median(_distance_km(where, stations, 0).min(axis=1))
        for where in (sources, sources[..., ::-1])
    )
    if given_km > 700 and swapped_km < given_km / 5:
        evidence = f"events lie {given_km:.0f} km from the stations, or {swapped_km:.0f} km swapped"
        raise InputError(_SWAPPED.format(f"{sample[0].source} or {located[0].source}", evidence))
