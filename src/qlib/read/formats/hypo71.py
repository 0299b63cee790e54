"""The cards of HYPO71: stations, phases and summaries. SEISAN's STATION0.HYP has the first."""

import re
from dataclasses import replace
from itertools import product
from math import inf, isnan, nan
from pathlib import Path

from qlib.core.errors import InputError
from qlib.read.formats.cards import CLOCK, DAY, TWO, UNREAD, fixed, minute_s, position
from qlib.read.formats.stations import add_listed
from qlib.read.model import Event, Found, Pick, Place, first_known, separation_km, time_name
from qlib.read.text import decode

_MINUTES = r"[ \d]{2}\.\d[ \d]|\d\.\d{3}|[ \d]{3}\.\d|[ \d]{4}\d"


def _station_card(start: str, gap: str) -> re.Pattern[str]:
    """Without a letter or a point after the code, the digits could be those of any table."""
    return re.compile(
        rf"{start}(?=.{{2,18}}[NSEW.])(?P<lat>[ \d]{{2}}){gap}(?P<lat_min>{_MINUTES})"
        rf"(?P<ns>[NSns ])(?P<lon>[ \d]{{3}}){gap}(?P<lon_min>{_MINUTES})"
        r"(?P<ew>[EWew ])(?P<height>[ \d.-]{4})"
    )


# SEISAN's codes of five letters start in column 2. HYPO71's model with a variable first layer has
# the second layout, which is also the old one of Hypoinverse.
_STATIONS = (
    _station_card(r"(?P<sign>[ *-])(?P<code>(?P<star>[ *\w-])(?! {4})[ *\w-]{4})", ""),
    _station_card(r"(?=.*[A-Z])(?P<sign>)(?P<code>(?! {4})[ \w-]{4})(?P<star>[ *\d])", "[ -]"),
)
_PHASE = re.compile(
    rf"(?P<code>[\w -]{{4}})[ IEieA-Z][Pp ].(?P<p_weight>[ \d]).(?P<year>{TWO}){DAY}{CLOCK}"
    r"(?P<p>[ \d.-]{5}).{7}(?P<s>.{5}).{3}(?P<s_weight>.).{22}(?P<remark>.{3})(?P<clock>.{5})"
)
_SUMMARY = re.compile(
    rf" ?(?P<year>(?:19|20)\d\d|{TWO}){DAY} {CLOCK}(?P<second>[ \d-]{{3}}\.\d\d)"
    r"(?P<lat>[ \d]{2}\d)(?P<ns>[NSns -])(?P<lat_min>[ \d]{2}\.\d\d)"
    r"(?P<lon>[ \d]{3}\d)(?P<ew>[EWew -])(?P<lon_min>[ \d]{2}\.\d\d)"
    r"(?P<depth>[ \d-]{4}\.\d\d)(?P<magnitude>.{7})"
)
# Hypoinverse's archives from before 2000 have such phase cards, with other things from column 41.
_OLD_ARCHIVE = re.compile(r"(?m)^[ \d]{15}\d[NS ][ \d]{6}\d[EW ][ \d]{3}\d")
# Settings, the velocity model, the control card, instructions, and words.
_OTHER_LINE = re.compile(r"RESET|HEAD|[ \d]{0,4}\.| {6}|(\D*\d){0,5}\D*$")
_NEAR_KM = 50  # a mirror image must lie five times farther from the stations, and than this


def _cards(text: str) -> list[tuple[str, re.Match[str] | None]]:
    """Each line, and the card that it is."""
    cards = []
    for line in text.split("\n"):
        matches = (pattern.match(line.ljust(80)) for pattern in (_SUMMARY, _PHASE, *_STATIONS))
        cards.append((line, next(filter(None, matches), None)))
    return cards


def is_hypo71(text: str) -> bool:
    """Whether the text has a card of any of the three kinds."""
    return any(card for _, card in _cards(text))


def _place(card: re.Match[str], decimals: int, usual: str, source: str) -> Place:
    elevation_m = fixed(card["height"])
    if card["sign"] == "-":  # SEISAN's way, since four columns cannot hold -1000
        elevation_m = -abs(elevation_m)
    where = position(card, decimals, usual)
    return Place("", card["code"].lstrip("*").strip(), *where, source, elevation_m=elevation_m)


def _add_phases(
    card: re.Match[str], starred: set[str], clocked: bool, source: str, found: Found
) -> None:
    """Add P and S. A weight of 4 switches one off, and a star on its station's card both."""
    if card["remark"] == "CAL":  # a change of calibration, and no reading
        return
    code = card["code"].strip()
    correction_s = first_known(fixed(card["clock"], 2), 0.0) if clocked else 0.0
    start_s = minute_s(card) + correction_s
    if correction_s:
        what = "Clock corrections on phase cards are added to the picks, but not to the waveforms"
        found.remarks.append((what, code))
    for wave in "ps":
        seconds = fixed(card[wave], 2)
        if isnan(seconds) or (wave == "s" and seconds == 0):
            continue
        if card["p_weight"] > "4":
            found.unused_picks.append("of which only S - P holds")
            what = "Phase cards vouch only for S - P, so check the clock of these waveforms"
            found.remarks.append((what, code))
        elif card[f"{wave}_weight"] in "456789" or code in starred:
            found.unused_picks.append("switched off")
        else:
            found.picks.append(Pick("", "", code, wave.upper(), start_s + seconds, source))


def _add_summary(card: re.Match[str], hemispheres: str, source: str, found: Found) -> None:
    time_s = minute_s(card) + float(card["second"])
    size = re.search(r"-?\d*\.\d+", card["magnitude"])
    event = Event(
        time_name(time_s),
        time_s,
        *position(card, 2, hemispheres or "NW"),
        depth_km=float(card["depth"]),
        magnitude=float(size[0]) if size and float(size[0]) != 0 else nan,
        source=source,
    )
    if hemispheres or card["ew"].strip(" -"):
        found.events.append(event)
    else:
        found.unsigned_events.append(event)


def add_hypo71(path: Path, source: str, found: Found) -> None:
    """Read every card of a file, and name the lines that look like one but cannot be read."""
    text = decode(path.read_bytes())
    cards = _cards(text)
    stations = [card for _, card in cards if card and card.re in _STATIONS]
    starred = {card["code"].strip(" *") for card in stations if card["star"] == "*"}
    # Without a point, minutes are thousandths to SEISAN and hundredths to HYPO71. Without a letter,
    # a longitude is east to SEISAN and west to HYPO71.
    seisan = bool(re.fullmatch(r"STATION.\.HYP", path.name, re.I))
    minutes = [card[axis] for card in stations for axis in ("lat_min", "lon_min")]
    hundredths = not seisan and all(m.strip().isdigit() and int(m) < 6000 for m in minutes)
    heading = re.search(r"LAT +([NS]) +LONG? +([EW])", text)
    clocked = not _OLD_ARCHIVE.search(text)
    places = []
    for number, (line, card) in enumerate(cards, 1):
        try:
            if not card:
                if not _OTHER_LINE.match(line):
                    raise ValueError("it is no card")
            elif card.re is _SUMMARY:
                _add_summary(card, heading[1] + heading[2] if heading else "", source, found)
            elif card.re is _PHASE:
                _add_phases(card, starred, clocked, source, found)
            else:
                places.append(
                    _place(card, 2 if hundredths else 3, "NE" if seisan else "NW", source)
                )
        except ValueError:
            found.remarks.append((UNREAD, f"{source} line {number}"))
    add_listed(places, found)
    if not (found.holds_data() or found.unused_picks):
        raise ValueError("none of its lines can be read as a card")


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
