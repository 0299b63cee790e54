"""Pyrocko's events and stations, as plain text or YAML, and Snuffler's markers."""

import re
from collections import Counter
from dataclasses import replace
from math import asin, atan2, cos, degrees, hypot, nan, radians, sin
from pathlib import Path

from qlib.read.formats.cards import UNREAD
from qlib.read.formats.catalogues import add_located
from qlib.read.formats.stations import add_listed
from qlib.read.model import Channel, Event, Found, Pick, Place, sensor_of
from qlib.read.text import decode, number, require_place
from qlib.read.times import iso_time_s

_EARTH_RADIUS_M = 6_371_000
_EVENT_KEYS = (
    "name time latitude longitude north_shift east_shift depth magnitude magnitude_type moment "
    "region catalog duration tags mnn mee mdd mne mnd med strike1 dip1 rake1 strike2 dip2 rake2"
)
_NUMBER = r"[+-]?\d+(?:\.\d*)?(?:e[+-]?\d+)?"
# A letter, and a location of at most two places, tell NET.STA.LOC from a date and from a channel.
_STATION = re.compile(
    rf"\s*(?=\S*[A-Za-z])([\w-]*)\.([\w-]+)\.([\w-]{{0,2}})((?:\s+{_NUMBER}){{4}})(?:\s.*)?"
)
_CHANNEL = re.compile(rf"(?i)\s*(\w+)((?:\s+(?:{_NUMBER}|nan)){{3}})\s*")
_BY_NAME = {"N": (0, 0), "E": (90, 0), "Z": (0, -90)}  # azimuth and dip
_Values = dict[str, str]


def _lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments."""
    return [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()[:1] not in "#"]


def is_events(text: str) -> bool:
    """Whether the text is ``key = value`` lines with a time, and with no keys but Pyrocko's.

    Another program's settings may have the same form, and a depth in kilometres.
    """
    keys = set(re.findall(r"(?m)^ *(\w+) = ", text))
    timed = re.search(r"(?m)^ *time = \d{4}-\d\d-\d\d \d\d:\d\d:\d\d", text)
    return bool(timed) and keys <= set(_EVENT_KEYS.split())


def is_stations(text: str) -> bool:
    """Whether the text starts with NET.STA.LOC, latitude, longitude, elevation and depth."""
    return any(_STATION.fullmatch(line) for _, line in _lines(text)[:1])


def _position(values: _Values) -> tuple[float, float]:
    """The point that lies ``north_shift`` and ``east_shift`` metres from the given one."""
    latitude, longitude, north_m, east_m = (
        float(values.get(key, 0)) for key in ("lat", "lon", "north_shift", "east_shift")
    )
    latitude, longitude = require_place(latitude, longitude)
    if not (north_m or east_m):
        return latitude, longitude
    arc = hypot(north_m, east_m) / _EARTH_RADIUS_M
    azimuth = atan2(east_m, north_m)
    start = radians(latitude)
    end = asin(sin(start) * cos(arc) + cos(start) * sin(arc) * cos(azimuth))
    turn = atan2(sin(azimuth) * sin(arc) * cos(start), cos(arc) - sin(start) * sin(end))
    return degrees(end), longitude + degrees(turn)


def _add_events(entries: list[_Values], source: str, found: Found) -> list[str]:
    """Add events, whose depths are in metres. Returns their names; empty for those left out."""
    uses = Counter(values.get("name", "") for values in entries)
    names = []
    for count, values in enumerate(entries, 1):
        name = values.get("name", "")
        try:
            event = Event(
                name if uses[name] == 1 and name != "None" else "",
                iso_time_s(values.get("time", "")),
                *_position(values),
                depth_km=number(values.get("depth", "")) / 1000,
                magnitude=number(values.get("magnitude", "")),
                source=source,
            )
            if not (event.latitude or event.longitude):
                raise ValueError("it has no position")
        except ValueError as error:
            what = "Events without a located origin are left out"
            found.remarks.append((what, f"{source} event {count} ({error})"))
            names.append("")
        else:
            names.append(add_located(event, found))
    return names


def _add_stations(entries: list[tuple[_Values, list[_Values]]], source: str, found: Found) -> None:
    """Add stations with their channels. A sensor lies ``depth`` metres below ``elevation``."""
    places = []
    for values, channels in entries:
        network, station, location = (values.get(k, "") for k in ("network", "station", "location"))
        depth_m = float(values.get("depth", 0))
        elevation_m = float(values.get("elevation", nan)) - depth_m
        place = Place(network, station, *_position(values), source, elevation_m=elevation_m)
        if not channels:
            places.append(place)
        for channel in channels:
            seed_id = f"{network}.{station}.{location.strip('-')}.{channel['name']}"
            places.append(replace(place, sensor=sensor_of(seed_id)))
            azimuth_deg, dip_deg = (number(channel.get(key, "")) for key in ("azimuth", "dip"))
            # Pyrocko fills these in from the name, and they must not overrule measured ones.
            if (azimuth_deg, dip_deg) == _BY_NAME.get(seed_id[-1]):
                azimuth_deg = dip_deg = nan
            found.channels.append(
                Channel(seed_id, source, azimuth_deg=azimuth_deg, dip_deg=dip_deg, depth_m=depth_m)
            )
            if float(channel.get("gain", 1)) != 1:
                found.remarks.append(("The gain factors of Pyrocko are not applied", seed_id))
    add_listed(places, found)


def add_events(path: Path, source: str, found: Found) -> None:
    """Read blocks of ``key = value`` lines, with a line of dashes between them."""
    short = {"latitude": "lat", "longitude": "lon"}
    entries = []
    for block in re.split(r"(?m)^---.*", decode(path.read_bytes())):
        if pairs := re.findall(r"(?m)^ *(\w+) = (.*)", block):
            entries.append({short.get(key, key): value.strip() for key, value in pairs})
            if len(entries[-1]) < len(pairs):
                raise ValueError("an event has a key twice; put a line of dashes between events")
    _add_events(entries, source, found)


def add_stations(path: Path, source: str, found: Found) -> None:
    """Read a line for each station, and below it one for each of its channels."""
    entries: list[tuple[_Values, list[_Values]]] = []
    channels: list[_Values] | None = None
    for line_number, line in _lines(decode(path.read_bytes())):
        if station := _STATION.fullmatch(line):
            keys = "network", "station", "location", "lat", "lon", "elevation", "depth"
            channels = []
            entries.append(
                (dict(zip(keys, [*station.groups()[:3], *station[4].split()])), channels)
            )
        elif _CHANNEL.fullmatch(line) and channels is not None:
            channels.append(dict(zip(("name", "azimuth", "dip", "gain"), line.split())))
        else:
            channels = None  # those that follow may belong to a station that was not read
            found.remarks.append((UNREAD, f"{source} line {line_number}"))
    _add_stations(entries, source, found)


def _mapping(block: str, indent: str = "") -> _Values:
    """The plain values of a YAML block at one indentation; nested ones are not wanted."""
    pairs = re.findall(rf"(?m)^{indent}(\w+): +(.*?)(?: +#.*| *)$", block)
    return {key: value.strip("'\"") for key, value in pairs if value != "null"}


def add_yaml(path: Path, source: str, found: Found) -> None:
    """Read the documents that are tagged as events or stations."""
    events = []
    stations = []
    for document in re.split(r"(?m)^--- *", decode(path.read_bytes())):
        if re.match(r"!pf\.Event\s", document):
            events.append(_mapping(document))
        elif re.match(r"!pf\.Station\s", document):
            channels = [_mapping(block, " +") for block in document.split("!pf.Channel")[1:]]
            stations.append((_mapping(document), channels))
    _add_events(events, source, found)
    _add_stations(stations, source, found)


def _marked_picks(words: list[str], names: dict[str, str], source: str) -> list[Pick]:
    """The picks of a phase marker; one that spans some time is taken at its start."""
    *_, seed_ids, event_hash, _, _, phase, _, automatic = words
    pick = Pick(names.get(event_hash, ""), "", "", phase, iso_time_s(" ".join(words[1:3])), source)
    codes = (seed_id.split(".")[:2] for seed_id in seed_ids.split(","))
    return [
        replace(pick, network=network.strip("*"), station=station, automatic=automatic == "True")
        for network, station in codes
    ]


def add_markers(path: Path, source: str, found: Found) -> None:
    """Read event and phase markers. A phase names its event by a hash."""
    events = {}
    phases = {}
    for line_number, line in _lines(decode(path.read_bytes())):
        # A name or a region is quoted if it has spaces.
        words = [w.strip("'") for w in re.findall(r"'(?:\\.|[^'])*'|\S+", line)]
        if words[0] == "event:" and len(words) == 12:
            keys = "hash", "lat", "lon", "depth", "magnitude", "catalog", "name"
            events[line_number] = dict(zip(keys, words[4:]), time=" ".join(words[1:3]))
        elif words[0] == "phase:" and len(words) in (11, 14):
            phases[line_number] = words
        else:
            found.remarks.append((UNREAD, f"{source} line {line_number}"))
    hashes = (values["hash"] for values in events.values())
    names = dict(zip(hashes, _add_events(list(events.values()), source, found)))
    names.pop("None", "")
    for line_number, words in phases.items():
        try:
            found.picks += _marked_picks(words, names, source)
        except ValueError:
            found.remarks.append((UNREAD, f"{source} line {line_number}"))
