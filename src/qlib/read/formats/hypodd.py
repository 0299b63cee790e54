"""Station lists without a heading, as hypoDD and GrowClust take them.

Many files have a name and two or three numbers a line, so such a list holds only once the rest
of the folder bears it out.
"""

import re
from dataclasses import replace
from math import inf, nan
from pathlib import Path
from typing import TypeVar

import numpy as np
from obspy.geodetics import degrees2kilometers, locations2degrees

from qlib.read.formats.cards import UNREAD
from qlib.read.formats.stations import add_listed
from qlib.read.model import Event, Found, Pick, Place, or_nan, separation_km
from qlib.read.text import decode, position

_ANGLE = r"[+-]?\d+[.:][\d.:]*"
# hypoDD 2 may add the number of a velocity model.
_LINE = re.compile(
    rf"\s*(?!\d+\.\d)(?P<code>\w[\w.-]{{0,11}})[\s,]+(?P<lat>{_ANGLE})[\s,]+(?P<lon>{_ANGLE})"
    r"(?:[\s,]+(?P<height>[+-]?\d+\.?\d*)(?:[\s,]+\d+)?)?\s*"
)
_NEAR_KM = 250  # nearer than this to an event, the columns are not suspected of being swapped
_FAR_KM = 1000
Listed = TypeVar("Listed", Pick, Place)


def is_station_list(text: str) -> bool:
    """Whether the first line and most others are a code, two angles and perhaps an elevation."""
    fits = [bool(_LINE.fullmatch(line)) for line in text.split("\n") if line.strip()]
    return any(fits[:1]) and sum(fits) >= len(fits) / 2


def add_stations(path: Path, source: str, found: Found) -> None:
    """Read code, latitude, longitude and elevation in metres; `settle_stations` must follow."""
    places = []
    for number, line in enumerate(decode(path.read_bytes()).split("\n"), 1):
        if row := _LINE.fullmatch(line):
            where = position(row["lat"], row["lon"])
            places.append(Place("", row["code"], *where, source, elevation_m=or_nan(row["height"])))
        elif line.strip():
            found.remarks.append((UNREAD, f"{source} line {number}"))
    heights = [place.elevation_m for place in places]
    if not any(abs(height) > 9 for height in heights) and any(height % 1 > 0 for height in heights):
        what = "Elevations that could be metres or kilometres are taken as unknown"
        found.remarks.append((what, source))
        places = [replace(place, elevation_m=nan) for place in places]
    add_listed(places, found)


def _nearest_km(points: list[tuple[float, float]], events: list[Event]) -> float:
    """The least distance between any of the points and any event."""
    epicentres = np.array([(event.latitude, event.longitude) for event in events]).T
    arcs_deg = (np.min(locations2degrees(*point, *epicentres)) for point in points)
    return float(degrees2kilometers(min(arcs_deg, default=inf)))


def _doubt(places: list[Place], events: list[Event]) -> str:
    """Why these are not the positions of the recorded stations; empty if they could be."""
    if not places:
        return "none of its names has waveforms"
    if not events:
        return "there is no event to test it against"
    as_read_km = _nearest_km([(p.latitude, p.longitude) for p in places], events)
    swapped_km = _nearest_km([(p.longitude, p.latitude) for p in places], events)
    if as_read_km > max(_NEAR_KM, 5 * swapped_km):
        return "its latitude and longitude seem to be swapped"
    if as_read_km > _FAR_KM:
        return f"its nearest station would be {as_read_km:.0f} km from the events"
    return ""


def _recorded_codes(found: Found) -> dict[str, tuple[str, str]]:
    """Network and station under each label that hypoDD's one column could give them."""
    recorded = {tuple(segment.seed_id.upper().split(".")[:2]) for segment in found.segments}
    codes = {f"{n}{joint}{s}": (n, s) for n, s in recorded for joint in ("", ".", "_")}
    return codes | {station: ("", station) for _, station in recorded}


def settle_stations(found: Found) -> None:
    """Keep the lists that fit the waveforms and the events, for stations that no other file has."""
    lists = {entry["file"]: entry for entry in found.files if entry["format"] == "HYPODDSTA"}
    phase_files = {entry["file"] for entry in found.files if entry["format"] == "HYPODDPHA"}
    if not (lists or phase_files):
        return
    codes = _recorded_codes(found)

    def relabelled(item: Listed) -> Listed:
        network, station = codes.get(item.station.upper(), (item.network, item.station))
        return replace(item, network=network, station=station)

    found.picks = [relabelled(p) if p.source in phase_files else p for p in found.picks]
    listed = [relabelled(place) for place in found.places if place.source in lists]
    found.places = [place for place in found.places if place.source not in lists]
    known = {place.station.upper(): place for place in found.places}
    for source, entry in lists.items():
        own = [place for place in listed if place.source == source]
        recorded = [place for place in own if place.station.upper() in codes]
        if why := _doubt(recorded, found.events + found.header_events):
            problem = (
                f"it could be a list of stations, but {why}. If it is one, give it a heading "
                "such as: station latitude longitude elevation_m"
            )
            entry.update(kind="unusable", problem=problem)
            continue
        found.notes.append(
            f"{source} has no heading, and is read as hypoDD's station, latitude, longitude and "
            "elevation in metres."
        )
        for place in own:
            if not (other := known.get(place.station.upper())):
                found.places.append(place)
            elif separation_km(place, other) > 1:
                what = "Stations that a list without a heading puts elsewhere keep their position"
                found.remarks.append((what, f"{place.station} from {other.source}, not {source}"))
