"""The settings file and the catalogues of the CodaNorm program, in both dialects."""

import re
from dataclasses import dataclass
from math import isnan, nan
from pathlib import Path

from qlib.core.errors import InputError
from qlib.read.limits import TABLE_BYTES, require_size
from qlib.read.model import Event, Found, Pick, Place, time_name
from qlib.read.text import MISSING, decode, position
from qlib.read.times import after_s, midnight_s, possible_orders, split_time

_NEEDED = ("DATE", "TIME_E", "LAT", "LON", "TIME_P", "TIME_S", "FILENAME")


@dataclass(frozen=True)
class Entry:
    """One catalogue line: its cells as written, and what they mean."""

    cells: dict[str, str]
    event: Event
    p_time_s: float
    s_time_s: float
    waveform_file: str


@dataclass(frozen=True)
class Station:
    code: str
    latitude: float
    longitude: float
    catalogue: str
    waveforms: str = ""


def _text(path: Path, source: str) -> str:
    require_size(path.stat().st_size, TABLE_BYTES, source, "a text file")
    return decode(path.read_bytes())


def _cells(line: str, separator: str) -> list[str]:
    if separator:
        return [cell.strip().strip('"') for cell in line.split(separator)]
    return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]


def _heading(lines: list[str]) -> tuple[int, str]:
    """The heading's line index and the separator (empty for white space)."""
    for at, line in enumerate(lines[:40]):
        if {"TIME_E", "FILENAME"} <= set(re.findall(r"\w+", line.upper())):
            return at, next((mark for mark in ";,|" if mark in line), "")
    return -1, ""


def is_catalogue(text: str) -> bool:
    """Whether the text has a CodaNorm catalogue's heading."""
    lines = text.split("\n")
    at, separator = _heading(lines)
    return at >= 0 and "TIME_E" in _cells(lines[at].upper(), separator)


def _entry(cells: dict[str, str], orders: set[str], source: str) -> Entry:
    row = {name.upper().replace("DATE_E", "DATE"): value for name, value in cells.items()}
    _, seconds, has_seconds = split_time(row["TIME_E"])
    time_s = midnight_s(row["DATE"], orders) + seconds
    where = position(row["LAT"], row["LON"])
    if isnan(sum(where)):
        raise ValueError("LAT or LON is missing")
    # K is an energy class, so the magnitude stays unknown.
    event = Event(time_name(time_s), time_s, *where, to_the_minute=not has_seconds, source=source)
    picks_s = []
    for text in (row["TIME_P"], row["TIME_S"]):
        if text.lower() not in MISSING and not split_time(text)[2]:
            raise ValueError(f"the pick {text!r} has no seconds")
        picks_s.append(nan if text.lower() in MISSING else after_s(time_s, split_time(text)[1]))
    return Entry(cells, event, picks_s[0], picks_s[1], row["FILENAME"].replace("\\", "/"))


def read_catalogue(path: Path, source: str) -> list[Entry]:
    """Read a catalogue. Dotted dates are day first and six digits are YYMMDD, as in CodaNorm."""
    lines = _text(path, source).split("\n")
    at, separator = _heading(lines)
    names = _cells(lines[at].lstrip("# "), separator) if at >= 0 else []
    standard = [name.upper().replace("DATE_E", "DATE") for name in names]
    if missing := [name for name in _NEEDED if name not in standard]:
        raise InputError(f"{source} lacks the CodaNorm headings {' '.join(missing)}.")
    rows = []
    for number, line in enumerate(lines[at + 1 :], at + 2):
        cells = _cells(line, separator)
        if not any(cells) or line.lstrip().startswith("#") or cells == names:
            continue
        if standard[-1] == "FILENAME" and not separator and len(cells) > len(names):
            cells[len(names) - 1 :] = [" ".join(cells[len(names) - 1 :])]  # a name with spaces
        if len(cells) != len(names):
            raise InputError(
                f"{source}, line {number}: {len(cells)} values under {len(names)} headings. "
                "Write None for a missing pick."
            )
        rows.append((number, {name: cell for name, cell in zip(names, cells) if name}))
    dates = [cells[names[standard.index("DATE")]] for _, cells in rows]
    entries: list[Entry] = []
    for number, row in rows:
        try:
            if not entries:
                orders = possible_orders(dates, "dmy" if "." in dates[0] else "auto")
            entries.append(_entry(row, orders, source))
        except ValueError as error:
            raise InputError(f"{source}, line {number}: {error}.") from None
    return entries


def read_settings(path: Path, source: str) -> tuple[dict[str, str], list[Station]]:
    """The ``[main]`` section under lower-case keys, and the stations of either dialect."""
    sections: dict[str, dict[str, str]] = {"main": {}, "stations": {}}
    section = ""
    for number, line in enumerate(_text(path, source).split("\n"), 1):
        line = re.sub(r"(^|\s)[#;].*", "", line).strip()
        if title := re.fullmatch(r"\[\s*(.*?)\s*\]", line):
            section = title[1].lower()
        elif line and section in sections:
            if not (setting := re.fullmatch(r"([^=:]+?)\s*[=:]\s*(.*)", line)):
                raise InputError(f"{source}, line {number}: expected name = value, not {line!r}.")
            key = setting[1]
            value = setting[2]
            if section == "main":
                key = key.lower().replace("koef", "coef")
                value = value.strip("\"'")
            if sections[section].setdefault(key, value) != value:
                raise InputError(f"{source}, line {number}: {key} is set twice.")
    main = sections["main"]
    rows = [[code, *_cells(value, "")] for code, value in sections["stations"].items()]
    if not rows:
        keys = ("station", "station_lat", "station_lon", "input_file")
        if missing := [key for key in keys if not main.get(key)]:
            raise InputError(f"{source}: [main] lacks {', '.join(missing)}.")
        rows = [[main[key] for key in keys]]
    stations = []
    for row in rows:
        try:
            if len(row) not in (4, 5):
                raise ValueError("expected CODE = LAT LON CATALOGUE WAVEFORMS")
            stations.append(Station(row[0], *position(row[1], row[2]), *row[3:]))
        except ValueError as error:
            raise InputError(f"{source}, station {row[0]}: {error}.") from None
    return main, stations


def add_catalogue(path: Path, source: str, found: Found) -> None:
    """Add a catalogue's events, and its picks for whichever station each named file holds."""
    for entry in read_catalogue(path, source):
        found.events.append(entry.event)
        for phase, time_s in (("P", entry.p_time_s), ("S", entry.s_time_s)):
            if not isnan(time_s):
                pick = Pick(
                    event=entry.event.name,
                    network="",
                    station=path.stem,
                    phase=phase,
                    time_s=time_s,
                    source=source,
                    waveform_file=entry.waveform_file,
                )
                found.picks.append(pick)


def add_stations(path: Path, source: str, found: Found) -> None:
    """Add the coordinates that a settings file gives."""
    try:
        stations = read_settings(path, source)[1]
    except InputError as error:  # other programs have a [main] section too
        raise ValueError(str(error)) from None
    found.places += [Place("", s.code, s.latitude, s.longitude, source) for s in stations]
