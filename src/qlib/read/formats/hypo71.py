"""The cards of HYPO71: stations, phases and summaries. SEISAN's STATION0.HYP has the first."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from itertools import product
from math import inf, nan
from pathlib import Path

from qlib.base.errors import InputError
from qlib.read.model import Event, Found, Pick, Place, separation_km, time_name
from qlib.read.text import decode

_TWO = r"[ \d]\d"
_MINUTES = r"[ \d][ \d]\.\d\d|[ \d]{2}\d{3}"  # SEISAN also takes thousandths, without a point
_DATE = rf"(?P<year>(?:19|20)\d\d|{_TWO})(?P<month>{_TWO})(?P<day>{_TWO})"
_STATION = re.compile(
    rf"(?m)^[ *-](?P<code>[ *\w-]\w[\w ]{{3}})(?P<lat>[ \d]{{2}})(?P<lat_min>{_MINUTES})"
    r"(?P<ns>[NS ])"
    rf"(?P<lon>[ \d]{{3}})(?P<lon_min>{_MINUTES})(?:(?P<ew>[EW ])(?P<height>[ \d-]{{0,4}})|$)"
)
_PHASE = re.compile(
    rf"(?m)^(?P<code>[\w ]{{4}})[ IEieA-Z][Pp ].(?P<weight>[ \d]).(?P<year>{_TWO})(?P<month>{_TWO})"
    rf"(?P<day>{_TWO})(?P<hour>{_TWO})(?P<minute>{_TWO})(?P<p>[ \d.]{{5}})(?P<rest>.*)"
)
_SUMMARY = re.compile(
    rf"(?m)^ ?{_DATE} (?P<hour>[ \d]{{2}})(?P<minute>{_TWO})(?P<second>[ \d-]{{3}}\.\d\d)"
    rf"(?P<lat>[ \d]{{2}}\d)(?P<ns>[NSns -])(?P<lat_min>[ \d]{{2}}\.\d\d)"
    rf"(?P<lon>[ \d]{{3}}\d)(?P<ew>[EWew -])(?P<lon_min>[ \d]{{2}}\.\d\d)"
    r"(?P<depth>[ \d-]{4}\.\d\d)(?P<magnitude>.{0,7})"
)
_NEAR_KM = 50  # a mirror image must lie five times farther from the stations, and than this


def is_hypo71(text: str) -> bool:
    """Whether the text has a card of any of the three kinds."""
    return any(pattern.search(text) for pattern in (_STATION, _PHASE, _SUMMARY))


def _minute_s(card: re.Match[str]) -> float:
    year, month, day, hour, minute = (
        int(card[name].strip() or 0) for name in ("year", "month", "day", "hour", "minute")
    )
    if year < 100:
        year += 2000 if year < 60 else 1900
    return datetime(year, month, day, tzinfo=UTC).timestamp() + 3600 * hour + 60 * minute


def _fixed(text: str, decimals: int) -> float:
    """A Fortran field, whose decimal point may be implied."""
    return float(text) / (1 if "." in text else 10**decimals)


def _position(card: re.Match[str], ns: str, ew: str) -> tuple[float, float]:
    latitude, longitude = (
        int(card[axis].strip() or 0) + _fixed(card[f"{axis}_min"], 3) / 60
        for axis in ("lat", "lon")
    )
    if ns == "S":
        latitude = -latitude
    if ew != "E":
        longitude = -longitude
    return latitude, longitude


def _add_phases(card: re.Match[str], source: str, found: Found) -> None:
    rest = card["rest"].ljust(16)
    for phase, seconds, weight in (("P", card["p"], card["weight"]), ("S", rest[7:12], rest[15])):
        if re.fullmatch(r" *\d*\.?\d+\.? *", seconds) and (phase == "P" or float(seconds)):
            if weight == "4":
                found.unused_picks.append("switched off")
            else:
                time_s = _minute_s(card) + _fixed(seconds, 2)
                found.picks.append(Pick("", "", card["code"].strip(), phase, time_s, source))


def add_hypo71(path: Path, source: str, found: Found) -> None:
    """Read every card of a file. On a station card no letter means north or west."""
    text = decode(path.read_bytes())
    # Of two cards for one station, the programs use the first.
    cards = {card["code"].strip(" *-"): card for card in reversed(list(_STATION.finditer(text)))}
    for code, card in cards.items():
        height = (card["height"] or "").strip(" ")
        elevation_m = float(height) if height.lstrip("-").isdigit() else nan
        where = _position(card, card["ns"], card["ew"])
        found.places.append(Place("", code, *where, source, elevation_m=elevation_m))
    for card in _PHASE.finditer(text):
        _add_phases(card, source, found)
    heading = re.search(r"LAT +([NS]) +LONG? +([EW])", text)
    usual_ns, usual_ew = heading.groups() if heading else ("N", "W")
    for card in _SUMMARY.finditer(text):
        ns = card["ns"].upper().strip(" -")
        ew = card["ew"].upper().strip(" -")
        latitude, longitude = _position(card, ns or usual_ns, ew or usual_ew)
        time_s = _minute_s(card) + float(card["second"])
        size = re.search(r"-?\d*\.\d+", card["magnitude"])
        magnitude = float(size[0]) if size and float(size[0]) != 0 else nan
        depth_km = float(card["depth"])
        event = Event(
            time_name(time_s), time_s, latitude, longitude, depth_km, magnitude, source=source
        )
        if heading or ew:
            found.events.append(event)
        else:
            found.unsigned_events.append(event)


def settle_hemispheres(found: Found) -> None:
    """Put the summaries that name no hemisphere in the only one where the stations are."""
    if not found.unsigned_events:
        return

    def turned(event: Event, north: int, east: int) -> Event:
        return replace(
            event, latitude=north * abs(event.latitude), longitude=east * abs(event.longitude)
        )

    first = found.unsigned_events[0]
    recorded = {segment.seed_id.split(".")[1].upper() for segment in found.segments}
    places = {place.station: place for place in found.places if place.station.upper() in recorded}
    nearest_km = {
        (north, east): min(
            (separation_km(turned(first, north, east), p) for p in places.values()), default=inf
        )
        for north, east in product((1, -1), repeat=2)
    }
    best, second, *_ = sorted(nearest_km, key=lambda signs: nearest_km[signs])
    if not 5 * max(nearest_km[best], _NEAR_KM) < nearest_km[second]:
        raise InputError(
            f"{first.source} does not say in which hemispheres its events lie, and the stations "
            "do not settle it. Put a line such as 'LAT N LONG E' above its first card."
        )
    north, east = best
    found.events += [turned(event, north, east) for event in found.unsigned_events]
    side = f"{'north' if north > 0 else 'south'} and {'east' if east > 0 else 'west'}"
    found.notes.append(f"{first.source} names no hemispheres; {side} is where the stations are.")
