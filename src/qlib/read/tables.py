"""Events, stations and picks from the rows of a table."""

import re
from collections.abc import Callable
from contextlib import suppress
from math import inf, isnan

from qlib.base.errors import InputError
from qlib.read.model import Event, Found, Pick, Place, time_name
from qlib.read.sheets import Sheet
from qlib.read.text import MISSING, number
from qlib.read.times import midnight_s, possible_orders, split_time

Row = dict[str, str]


class _Incomplete(Exception):
    """A row lacks a cell that it cannot do without."""


def _cell(row: Row, *names: str) -> str:
    return next((row[name] for name in names if row.get(name, "").lower() not in MISSING), "")


def _time_text(row: Row, column: str = "time") -> str:
    clock = _cell(row, column)
    date = _cell(row, "date").removesuffix("T00:00:00")
    if not date and _cell(row, "year"):
        date = "-".join(row.get(part, "") for part in ("year", "month", "day"))
    if not clock and column == "time" and _cell(row, "hour"):
        clock = ":".join(filter(None, (_cell(row, part) for part in ("hour", "minute", "second"))))
    has_date = bool(clock) and bool(split_time(clock)[0])
    return clock if has_date else f"{date} {clock}".strip()


def position(latitude_text: str, longitude_text: str) -> tuple[float, float]:
    """Checked coordinates in degrees, with longitude from -180 to 180."""
    latitude, longitude = number(latitude_text, "ns"), number(longitude_text, "ew")
    if abs(latitude) > 90 or abs(longitude) > 360:
        swapped = abs(longitude) <= 90 and abs(latitude) <= 360
        hint = "are latitude and longitude swapped?" if swapped else "give decimal degrees"
        raise ValueError(f"latitude {latitude:g}, longitude {longitude:g} is no place; {hint}")
    return latitude, longitude - 360 if longitude > 180 else longitude


def _position(row: Row) -> tuple[float, float]:
    latitude, longitude = position(row["latitude"], row["longitude"])
    if isnan(latitude + longitude):
        raise _Incomplete("coordinates")
    return latitude, longitude


def _codes(row: Row) -> tuple[str, str]:
    parts = _cell(row, "station", "name").rstrip(".").split(".")
    if not parts[-1] and len(parts) == 1:
        raise _Incomplete("a station code")
    return (parts[0], parts[1]) if len(parts) > 1 else (row.get("network", ""), parts[0])


def _add_event(row: Row, source: str, orders: set[str], found: Found) -> None:
    if not (text := _time_text(row)):
        raise _Incomplete("an origin time")
    date, seconds, has_seconds = split_time(text)
    time_s = midnight_s(date, orders) + seconds
    depth_km = number(row.get("depth_km", ""))
    if "depth_km" not in row:
        if re.fullmatch(r"\d{1,2},\d{3}", row.get("depth_m", "")):
            raise ValueError(f"the comma in depth {row['depth_m']!r} could mark thousands")
        depth_km = number(row.get("depth_m", "")) / 1000
    name = _cell(row, "event", "name").rsplit("/", 1)[-1] or time_name(time_s)
    magnitude = number(row.get("magnitude", ""))
    if magnitude > 10:
        raise ValueError(f"{magnitude:g} is not a magnitude; leave the cell empty if unknown")
    kind = _cell(row, "type").lower() or "earthquake"
    found.events.append(
        Event(name, time_s, *_position(row), depth_km, magnitude, kind, not has_seconds, source)
    )


def _add_station(row: Row, source: str, orders: set[str], found: Found) -> None:
    epoch = [-inf, inf]
    for i, column in enumerate(("start", "end")):
        if text := _cell(row, column):
            date, seconds, _ = split_time(text if ":" in text else f"{text} 00:00")
            epoch[i] = midnight_s(date, orders) + seconds
    found.places.append(Place(*_codes(row), *_position(row), source, epoch[0], epoch[1]))


def _add_picks(row: Row, source: str, orders: set[str], found: Found) -> None:
    if row.get("status", "").lower() == "rejected":
        return
    columns = {"time": row["phase"]} if "phase" in row else {"p_time": "P", "s_time": "S"}
    texts = {phase: _time_text(row, name) for name, phase in columns.items() if _cell(row, name)}
    if not texts:
        raise _Incomplete("a time")
    for phase, text in texts.items():
        date, seconds, has_seconds = split_time(text)
        if not has_seconds:
            raise ValueError(f"the pick {text!r} has no seconds")
        time_s = seconds + (midnight_s(date, orders) if date else 0)
        event = _cell(row, "event").rsplit("/", 1)[-1]
        found.picks.append(Pick(event, *_codes(row), phase, time_s, source, not date))


_ADDERS: dict[str, Callable[[Row, str, set[str], Found], None]] = {
    "events": _add_event,
    "stations": _add_station,
    "picks": _add_picks,
}


def add_table(sheet: Sheet, date_order: str, found: Found) -> None:
    """Add a table's rows. A cell that cannot be read stops the run; an empty one skips its row."""
    dates = []
    for _, row in sheet.rows:
        for column in {"time", "p_time", "s_time"} & set(row) or {"time"}:
            with suppress(ValueError):  # reported below, with its line
                dates.append(split_time(_time_text(row, column))[0])
    try:
        orders = possible_orders(dates, date_order)
    except ValueError as error:
        raise InputError(f"{sheet.source}: {error}.") from None
    for line, row in sheet.rows:
        try:
            if sum(map(bool, row.values())) < 2:  # a footer or a remark
                raise _Incomplete("values")
            _ADDERS[sheet.kind](row, sheet.source, orders, found)
        except _Incomplete as lack:
            found.notes.append(f"{sheet.source}, line {line} lacks {lack} and was left out.")
        except ValueError as error:
            raise InputError(f"{sheet.source}, line {line}: {error}.") from None
    if sheet.unused:
        found.notes.append(f"{sheet.source}: columns not used: {', '.join(sheet.unused)}.")
