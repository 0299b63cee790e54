"""Merge the events, picks and station positions of all files into one consistent bulletin."""

import re
from bisect import bisect_right
from collections import Counter, defaultdict
from dataclasses import replace
from math import isnan

from obspy.geodetics import gps2dist_azimuth

from qlib.base.errors import InputError
from qlib.read.model import EpochIndex, Event, Found, Pick, Place, time_name, utc_text
from qlib.read.times import after_s

# Phase name -> wave and rank; the lowest rank present is used. Head waves are left out for S,
# because the S and coda windows belong to the crustal wave.
PHASES = {"p": ("P", 0), "pg": ("P", 0), "pn": ("P", 0), "pb": ("P", 0), "p*": ("P", 0)}
PHASES |= {"sg": ("S", 0), "s": ("S", 1), "sb": ("S", 2), "s*": ("S", 2), "lg": ("S", 3)}
_DEPTH_PHASE = re.compile(r"[ps][PS]")
_SAME_EVENT_S, _SAME_EVENT_KM = 2.0, 50.0
_LONGEST_TRAVEL_S = 600.0

Arrivals = dict[tuple[str, str], list[Pick]]


def separation_km(a: Event | Place, b: Event | Place) -> float:
    """Distance along the ellipsoid."""
    return float(gps2dist_azimuth(a.latitude, a.longitude, b.latitude, b.longitude)[0]) / 1000


def merge_events(found: Found) -> tuple[list[Event], dict[tuple[str, str], Event]]:
    """Distinct events in time order, and the event that each (file, name) stands for.

    Catalogues outrank waveform headers. Where two files list one earthquake, the first is kept.
    """
    slots: dict[int, list[Event]] = defaultdict(list)
    names: dict[str, Event] = {}
    aliases, moved = {}, set()
    for event in found.events + found.header_events:
        slot = int(event.time_s // _SAME_EVENT_S)
        nearby = [
            other
            for other in slots[slot - 1] + slots[slot] + slots[slot + 1]
            if abs(other.time_s - event.time_s) < _SAME_EVENT_S
        ]
        same = next((e for e in nearby if separation_km(e, event) < _SAME_EVENT_KM), None)
        clash = names.get(event.name)
        if same is None and clash and (clash in nearby or clash.source == event.source):
            raise InputError(
                f"Event {event.name} is listed twice with different origins, in {clash.source} "
                f"({utc_text(clash.time_s)}, {clash.latitude:g}, {clash.longitude:g}) and in "
                f"{event.source} ({utc_text(event.time_s)}, {event.latitude:g}, "
                f"{event.longitude:g}). Remove or rename one."
            )
        if same is None:
            same = (
                replace(event, name=f"{event.name}_{time_name(event.time_s)}") if clash else event
            )
            slots[slot].append(same)
            names[same.name] = same
        elif separation_km(same, event) > 1:
            moved.add(same.name)
        aliases[event.source, event.name] = same
    if moved:
        found.notes.append(
            f"{len(moved)} events ({min(moved)}, ...) are listed twice at different places; "
            "the first file in alphabetical order is used, and catalogues before headers."
        )
    return sorted(names.values(), key=lambda event: (event.time_s, event.name)), aliases


def _station_of(pick: Pick, stations_in_file: dict[str, set[str]]) -> str:
    held = stations_in_file.get(pick.waveform_file.rsplit("/", 1)[-1].lower(), set())
    return (next(iter(held)) if len(held) == 1 else pick.station).upper()


def attach_picks(
    found: Found, events: list[Event], aliases: dict[tuple[str, str], Event]
) -> Arrivals:
    """P and S picks by event name and station code, with full times."""
    by_name = {name.lower(): event for (_, name), event in aliases.items()}
    by_number = {name.lstrip("0"): event for name, event in by_name.items() if name.isdigit()}
    times_s = [event.time_s for event in events]
    stations_in_file = defaultdict(set)
    for segment in found.segments:
        stations_in_file[segment.name.lower()].add(segment.seed_id.split(".")[1])
    recorded = {station.upper() for held in stations_in_file.values() for station in held}
    arrivals: Arrivals = defaultdict(list)
    unused: Counter[str] = Counter()
    for pick in found.picks:
        event = aliases.get((pick.source, pick.event)) or by_name.get(pick.event.lower())
        event = event or by_number.get(pick.event.lstrip("0"))  # spreadsheets drop leading zeros
        if not pick.event and (at := bisect_right(times_s, pick.time_s)):
            event = events[at - 1] if pick.time_s - times_s[at - 1] < _LONGEST_TRAVEL_S else None
        station = _station_of(pick, stations_in_file)
        if pick.phase.lower() not in PHASES or _DEPTH_PHASE.match(pick.phase):
            unused[f"of phase {pick.phase or '(none)'}"] += 1
        elif event is None:
            unused["of events that are in no catalogue"] += 1
        elif station not in recorded:
            unused["at stations without waveforms"] += 1
        else:
            time_s = after_s(event.time_s, pick.time_s) if pick.time_of_day else pick.time_s
            arrivals[event.name, station].append(replace(pick, time_s=time_s))
    if unused:
        counts = "; ".join(f"{count} {why}" for why, count in sorted(unused.items()))
        found.notes.append(f"Picks not used: {counts}.")
    return arrivals


def travel_times_s(
    arrivals: Arrivals, event: Event, network: str, station: str
) -> dict[str, float]:
    """The picked P and S travel times at a station: best phase first, then the earliest."""
    picks = arrivals.get((event.name, station.upper()), [])
    ranked = sorted(
        (*PHASES[pick.phase.lower()], pick.time_s)
        for pick in picks
        if not pick.network or not network or pick.network.upper() == network.upper()
    )
    return {wave: round(time_s - event.time_s, 5) for wave, _, time_s in reversed(ranked)}


class Places:
    """Look up a station's position. Metadata files and tables outrank waveform headers."""

    def __init__(self, places: list[Place]) -> None:
        self._indexes: tuple[EpochIndex[Place], ...] = (EpochIndex(), EpochIndex())
        for place in places:
            if not isnan(place.latitude + place.longitude):
                self._indexes[place.from_header].add(place.station.upper(), place)

    def find(self, network: str, station: str, time_s: float) -> Place | None:
        """The position at that time, else at any time. Conflicting positions raise InputError."""

        def fits(place: Place) -> bool:
            return not network or place.network.upper() in ("", network.upper())

        for index in self._indexes:
            if any_time := next(filter(fits, index.all.get(station.upper(), [])), None):
                current = list(filter(fits, index.at(station.upper(), time_s))) or [any_time]
                break
        else:
            return None
        distinct = list({(p.latitude, p.longitude): p for p in current}.values())
        for other in distinct[1:]:
            if (gap_km := separation_km(distinct[0], other)) > 2:
                raise InputError(
                    f"{distinct[0].source} and {other.source} put station {station} "
                    f"{gap_km:.0f} km apart. Correct or remove one."
                )
        return current[0]
