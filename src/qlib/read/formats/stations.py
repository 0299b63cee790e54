"""Positions, orientations and responses from station metadata files."""

import re
from dataclasses import replace
from math import inf, isnan, nan
from pathlib import Path
from typing import Any

from obspy import UTCDateTime

from qlib.read.formats.plugins import plugin
from qlib.read.model import (
    Channel,
    Found,
    Place,
    PolesZeros,
    Sensitivity,
    first_known,
    or_nan,
    sensor_of,
)
from qlib.read.text import decode, require_place

_MOST_ROOTS = 200
_PZ_KEYS = (
    "NETWORK|STATION|LOCATION|CHANNEL|COMPONENT|START|END|LATITUDE|LONGITUDE|ELEVATION|DEPTH|"
    "AZIMUTH|(?:IN|OUT)PUT[ _]UNITS?|SENSITIVITY"
)
_PZ_NAMES = (
    r"SAC_PZs_(?P<NETWORK>[^_]*)_(?P<STATION>[^_]+)_(?P<CHANNEL>[^_]+)(_(?P<LOCATION>\w\w)(_|$))?",
    r"(SAC_?PZs?\.)?(?P<NETWORK>\w{0,2})\.(?P<STATION>\w+)\.(?P<LOCATION>[\w-]{0,2})\."
    r"(?P<CHANNEL>\w{3})\b",
)


def _epoch(node: Any) -> tuple[float, float]:
    start = node.start_date
    end = node.end_date
    return start.timestamp if start else -inf, end.timestamp if end else inf


def _sensor_place(channel: Any, station: Place, seed_id: str) -> Place:
    """A channel's own position. Zeros, and a copy of the station's height, are placeholders."""
    where = float(channel.latitude), float(channel.longitude)
    latitude, longitude = where if any(where) else (station.latitude, station.longitude)
    elevation_m = _metres(channel.elevation)
    if not elevation_m or not abs(elevation_m - station.elevation_m) >= 1:
        elevation_m = first_known(station.elevation_m, elevation_m) - _burial_m(channel)
    start_s, end_s = _epoch(channel)
    return replace(
        station,
        latitude=latitude,
        longitude=longitude,
        elevation_m=elevation_m,
        start_s=start_s,
        end_s=end_s,
        sensor=sensor_of(seed_id),
    )


def _metres(value: Any) -> float:
    return or_nan(value) if abs(or_nan(value)) < 11_000 else nan  # 123456 stands for unknown


def _burial_m(channel: Any) -> float:
    return first_known(_metres(channel.depth), 0.0)


def _gain(channel: Any) -> tuple[Any, Sensitivity | None]:
    """A channel's stages and its stated sensitivity, where it has them."""
    response = channel.response
    overall = response and response.instrument_sensitivity
    stated = None
    if overall and overall.value:
        units = overall.input_units or "", "stated sensitivity", overall.output_units or ""
        stated = Sensitivity(abs(overall.value), or_nan(overall.frequency), *units)
    return response if response and response.response_stages else None, stated


def _channel(channel: Any, seed_id: str, source: str, located: bool) -> Channel:
    start_s, end_s = _epoch(channel)
    response, stated = _gain(channel)
    return Channel(
        seed_id=seed_id,
        source=source,
        start_s=start_s,
        end_s=end_s,
        azimuth_deg=or_nan(channel.azimuth) if located else nan,
        dip_deg=or_nan(channel.dip) if located else nan,
        depth_m=_burial_m(channel),
        response=response,
        sensitivity=stated,
        rate_hz=or_nan(channel.sample_rate or None),
    )


def add_inventory(path: Path, format: str, source: str, found: Found) -> None:
    """Read StationXML, SEED, RESP and the rest through ObsPy."""
    inventory = plugin("inventory", format, "readFormat")(str(path))
    found.synthetic |= "synthetic" in str(inventory.source).lower()
    located = format != "RESP"  # RESP has no geometry, and ObsPy fills in zeros
    for network in inventory:
        for station in network:
            start_s, end_s = _epoch(station)
            place = Place(
                network=network.code,
                station=station.code,
                latitude=float(station.latitude),
                longitude=float(station.longitude),
                source=source,
                start_s=start_s,
                end_s=end_s,
                elevation_m=_metres(station.elevation),
            )
            places = [place]
            for channel in station:
                location = channel.location_code.strip("- ")
                seed_id = f"{network.code}.{station.code}.{location}.{channel.code}"
                found.channels.append(_channel(channel, seed_id, source, located))
                places.append(_sensor_place(channel, place, seed_id))
            if located:
                found.places += dict.fromkeys(places)  # a sensor's channels share one


def add_listed(places: list[Place], found: Found) -> None:
    """Add the entries of a location program's station list, of which the first for a code holds.

    A station's first entry is its position, and only a sensor that lies elsewhere gets its own.
    """
    first: dict[tuple[str, str, str], Place] = {}
    for place in places:
        first.setdefault((place.network, place.station, ""), replace(place, sensor=""))
        kept = first.setdefault((place.network, place.station, place.sensor), place)
        if not _same_point(place, kept):
            what = "Of two different entries for a station in one list, the first is used"
            found.remarks.append((what, f"{place.station} in {place.source}"))
    for (network, code, sensor), place in first.items():
        if not (sensor and _same_point(place, first[network, code, ""])):
            found.places.append(place)


def _same_point(a: Place, b: Place) -> bool:
    level = not abs(a.elevation_m - b.elevation_m) >= 1
    return level and (a.latitude, a.longitude) == (b.latitude, b.longitude)


def add_nonlinloc_stations(path: Path, source: str, found: Found) -> None:
    """Read GTSRCE and LOCSRCE lines: code, LATLON, latitude, longitude, depth, elevation (km)."""
    places = []
    for line in re.findall(
        r"(?m)^ *(?:GT|LOC)SRCE +(\S.*)", decode(path.read_bytes()).expandtabs()
    ):
        code, form, *values = line.split("#")[0].split()
        if form != "LATLON":
            found.remarks.append(("NonLinLoc stations are read only in the form LATLON", code))
            continue
        latitude, longitude, depth_km, elevation_km = map(float, values[:4])
        where = require_place(latitude, longitude)
        places.append(Place("", code, *where, source, elevation_m=1000 * (elevation_km - depth_km)))
    add_listed(places, found)


def _header(block: str) -> dict[str, str]:
    """A pole-zero header's values, which a colon may or may not set off."""
    pattern = rf"(?im)^[ \t]*[*#]+[ \t]*({_PZ_KEYS})\b[ \t]*(?:\(\w+\))?[ \t]*[:=]?[ \t]*(.*?)\s*$"
    header = {re.sub("[ _]", "", k.upper()).rstrip("S"): v for k, v in re.findall(pattern, block)}
    header = {key: "" if value == "None" else value for key, value in header.items()}
    return {"CHANNEL": header.get("COMPONENT", "")} | header


def _leading_number(text: str) -> float:
    match = re.match(r"[+-]?\d+\.?\d*(e[+-]?\d+)?", text, re.I)
    return float(match[0]) if match else nan


def _add_pole_zero_block(block: str, name: str, source: str, found: Found) -> None:
    header = _header(block)
    if not re.fullmatch(r"[\w-]+", header.get("STATION", "")):
        match = next(filter(None, (re.match(pattern, name, re.I) for pattern in _PZ_NAMES)), None)
        if not match:
            raise ValueError("it names no channel; call it SACPZ.NET.STA.LOC.CHA")
        header |= match.groupdict("")
    roots: dict[str, list[complex]] = {"ZEROS": [], "POLES": []}
    counts = {"ZEROS": 0, "POLES": 0}
    section = ""
    constant = nan
    for words in (line.upper().split() for line in block.split("\n")):
        if not words or words[0][0] in "*#":
            continue
        if words[0] in roots:
            section = words[0]
            counts[section] = int(words[1])
        elif words[0] == "CONSTANT":
            constant = float(words[1])
        else:
            roots[section].append(complex(float(words[0]), float(words[1])))
    for section, count in counts.items():
        if not len(roots[section]) <= count <= _MOST_ROOTS:
            raise ValueError(f"it declares {count} {section} and lists {len(roots[section])}")
        roots[section] += [0j] * (count - len(roots[section]))  # SAC omits roots at the origin
    if not 0 < abs(constant) < inf:
        raise ValueError("its CONSTANT is missing or zero")
    network, station, location = (
        header.get(key, "").strip("-_ ") for key in ("NETWORK", "STATION", "LOCATION")
    )
    start_s, end_s = (
        UTCDateTime(header[key]).timestamp if header.get(key, "")[:1].isdigit() else unknown
        for key, unknown in (("START", -inf), ("END", inf))
    )
    units = (header.get("INPUTUNIT") or "M").split()[0], header.get("OUTPUTUNIT", "")
    response = PolesZeros(tuple(roots["POLES"]), tuple(roots["ZEROS"]), constant, *units)
    seed_id = f"{network}.{station}.{location}.{header['CHANNEL']}"
    value = {key: _leading_number(text) for key, text in header.items()}
    per = re.search(r"\((.+)\)", header.get("SENSITIVITY", ""))
    stated = Sensitivity(abs(value["SENSITIVITY"]), nan, per[1]) if per else None
    # DIP is skipped: writers differ on whether it counts from the horizontal or the vertical.
    channel = Channel(
        seed_id=seed_id,
        source=source,
        start_s=start_s,
        end_s=end_s,
        azimuth_deg=value.get("AZIMUTH", nan),
        depth_m=first_known(_metres(value.get("DEPTH")), 0.0),
        response=response,
        sensitivity=stated,
    )
    found.channels.append(channel)
    place = Place(
        network=network,
        station=station,
        latitude=value.get("LATITUDE", nan),
        longitude=value.get("LONGITUDE", nan),
        source=source,
        start_s=start_s,
        end_s=end_s,
        from_header=True,
        elevation_m=_metres(value.get("ELEVATION")),
        sensor=sensor_of(seed_id),
    )
    if not isnan(place.latitude + place.longitude):
        found.places.append(place)


def add_pole_zero(path: Path, source: str, found: Found) -> None:
    """Read a SAC pole-zero file, which may hold several channels or epochs."""
    text = decode(path.read_bytes())
    # A block runs from its comments through its numbers, in whatever order those come.
    blocks = re.findall(r"(?:^[ \t]*(?:[*#].*)?\n)*(?:^[ \t]*[^*#\s].*\n\s*?)+", text + "\n", re.M)
    merged: list[str] = []
    for block in blocks:
        keywords = [
            set(re.findall("ZEROS|POLES|CONSTANT", b.upper())) for b in (block, *merged[-1:])
        ]
        if merged and not keywords[0] & keywords[1]:
            merged[-1] += block
        else:
            merged.append(block)
    for block in merged:
        _add_pole_zero_block(block, path.name, source, found)
