"""Hypoinverse's Y2000 archives and summaries, and its station files with network codes."""

import re
from dataclasses import replace
from math import isnan, nan
from pathlib import Path

from qlib.read.formats.cards import CLOCK, DAY, TWO, UNREAD, fixed, minute_s, position
from qlib.read.formats.catalogues import add_located
from qlib.read.formats.stations import add_listed
from qlib.read.model import Event, Found, Pick, Place, sensor_of
from qlib.read.text import decode

_MINUTE = rf"(?P<year>(?:19|20)\d\d){DAY}{CLOCK}"
_HUNDREDTHS = r"[ \d]{3}\d"
_SUMMARY = re.compile(
    rf"{_MINUTE}(?P<second>[ \d-]{{3}}\d)(?P<lat>{TWO})(?P<ns>[NS ])(?P<lat_min>{_HUNDREDTHS})"
    rf"(?P<lon>[ \d]{TWO})(?P<ew>[EW ])(?P<lon_min>{_HUNDREDTHS})(?P<depth>[ \d-]{{4}}\d)"
)
_PHASE = re.compile(
    r"(?P<code>\w[\w -]{4})(?P<network>[\w -]{2}) .{4} (?P<p_remark>..).(?P<p_weight>[ \d])"
    rf"{_MINUTE}(?P<p>[ \d.-]{{5}}).{{7}}(?P<s>[ \d.-]{{5}})(?P<s_remark>..).(?P<s_weight>[ \d])"
)
_MINUTES = r"[ \d]{2}\.[ \d]{4}|[ \d]{3}\.\d{3}|[ \d]{4}\.\d\d|[ \d]{2}\d{5}"
_STATION = re.compile(
    rf"(?P<code>\w[\w -]{{4}}) (?P<network>[\w -]{{2}}) [\w -](?P<channel>[\w -]{{3}}) ."
    rf"(?P<lat>{TWO}) (?P<lat_min>{_MINUTES})(?P<ns>[NSns ])"
    rf"(?P<lon>[ \d]{TWO}) (?P<lon_min>{_MINUTES})(?P<ew>[EWew ])(?P<height>[ \d.-]{{4}})"
)
# Where the preferred, the external, the amplitude and the duration magnitude start.
_MAGNITUDE_COLUMNS = (148, 124, 37, 71)
_KINDS = {"Q": "quarry blast", "B": "quarry blast", "N": "nuclear explosion"}


def _lines(text: str) -> list[str]:
    return [line.ljust(180) for line in text.split("\n")]


def _columns(line: str, first: int, last: int) -> str:
    """Columns as the manual counts them, from 1."""
    return line[first - 1 : last]


def is_archive(text: str) -> bool:
    """Whether the text has a phase line, or nothing but summary lines."""
    lines = [line for line in _lines(text) if line.strip() and not line.startswith("$")]
    # Digits alone could be any table, so a summary needs a letter or the full length.
    summaries = [
        card
        for card in map(_SUMMARY.match, lines)
        if card and (card["ew"].strip() or len(card.string.rstrip()) > 80)
    ]
    return any(map(_PHASE.match, lines)) or len(summaries) > len(lines) / 2


def is_station_file(text: str) -> bool:
    """Whether the text has a station line."""
    return any(map(_STATION.match, _lines(text)))


def _event(card: re.Match[str], source: str) -> Event:
    line = card.string
    depth = card["depth"]
    if _columns(line, 169, 169) == "M" and _columns(line, 175, 179).strip():
        depth = _columns(line, 175, 179)  # below sea level; the other is below the model's top
    sizes = (fixed(_columns(line, first, first + 2), 2) for first in _MAGNITUDE_COLUMNS)
    return Event(
        _columns(line, 137, 146).strip().lstrip("0"),
        minute_s(card) + fixed(card["second"], 2),
        *position(card, 2),
        depth_km=fixed(depth, 2),
        magnitude=next((size for size in sizes if size > -9 and size != 0), nan),
        kind=_KINDS.get(_columns(line, 81, 81), "earthquake"),
        source=source,
    )


def _picks(card: re.Match[str], source: str, found: Found) -> list[Pick]:
    """A reading counts if it has a remark, such as IP or ES, and a weight code below 4."""
    picks = []
    for wave in "ps":
        seconds = fixed(card[wave], 2)
        remark = card[f"{wave}_remark"].strip()
        if isnan(seconds) or not (remark or seconds):
            continue
        if not remark or card[f"{wave}_weight"] >= "4":
            found.unused_picks.append("switched off")
            continue
        phase = remark if re.fullmatch("[PS][gnbGNB]", remark) else wave.upper()
        codes = card["network"].strip(" -"), card["code"].strip()
        picks.append(Pick("", *codes, phase, minute_s(card) + seconds, source))
    return picks


def _add_event(event: Event | None, picks: list[Pick], found: Found) -> None:
    """Picks without an origin name no event, and may still fit one of another file."""
    name = add_located(event, found) if event else ""
    found.picks += [replace(pick, event=name) for pick in picks]


def add_archive(path: Path, source: str, found: Found) -> None:
    """Read each summary line, the phase lines after it, and the line that ends them."""
    event = None
    picks: list[Pick] = []
    for number, line in enumerate(_lines(decode(path.read_bytes())), 1):
        where = f"{source} line {number}"
        if line.startswith("$"):  # a shadow card
            continue
        try:
            if card := _PHASE.match(line):
                picks += _picks(card, source, found)
            elif not line[:4].strip():
                if event and (own_id := _columns(line, 63, 72).strip().lstrip("0")):
                    event = replace(event, name=own_id)
                _add_event(event, picks, found)
                event, picks = None, []
            elif re.match(_MINUTE, line):
                _add_event(event, picks, found)
                event, picks = None, []
                # A picker's trial origin has decimal points, which Hypoinverse never writes.
                if (card := _SUMMARY.match(line)) and any(position(card, 2)):
                    event = _event(card, source)
                else:
                    found.remarks.append(("Events without a located origin are left out", where))
            else:
                found.remarks.append((UNREAD, where))
        except ValueError:
            found.remarks.append((UNREAD, where))
    _add_event(event, picks, found)


def _place(line: str, source: str) -> Place:
    if not (card := _STATION.match(line)):
        raise ValueError("it is no station line")
    elevation_m = fixed(card["height"])
    if _columns(line, 86, 86) == "-":  # four columns cannot hold -1000
        elevation_m = -abs(elevation_m)
    channel = card["channel"].strip(" -")
    location = _columns(line, 81, 82).strip(" -.")
    return Place(
        card["network"].strip(" -"),
        card["code"].strip(),
        *position(card, 4),
        source,
        elevation_m=elevation_m,
        sensor=sensor_of(f"..{location}.{channel}") if channel else "",
    )


def add_stations(path: Path, source: str, found: Found) -> None:
    """Read a line for each channel. No letter means north or west."""
    places = []
    for number, line in enumerate(_lines(decode(path.read_bytes())), 1):
        try:
            if line.strip():
                places.append(_place(line, source))
        except ValueError:
            found.remarks.append((UNREAD, f"{source} line {number}"))
    add_listed(places, found)
