"""Events, stations and picks from the rows of a table."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from math import copysign, inf, isnan, nan

from qlib.core.errors import InputError
from qlib.core.words import counted, listed
from qlib.read.model import DELETED, Event, Found, Pick, Place, first_known, own_table, time_name
from qlib.read.tables.sheets import Sheet
from qlib.read.text import MISSING, degrees, flagged_number, number, require_place
from qlib.read.times import AmbiguousDate, midnight_s, possible_orders, split_time

Row = dict[str, str]
_CLOCKS = ("origin_time", "pick_time", "time", "p_time", "s_time", "trace_start")
_LIMITS = {"magnitude": (-5, 10), "depth_km": (-9, inf), "elevation_m": (-11_000, 8_900)}
_LIMITS |= {"burial_m": (0, 11_000)}
_METRES = {"m": 1, "km": 1000}
_NO_TIME = re.compile(r"-[\d.]+|0(\.0*)?|9{3,6}(\.\d*)?|nat", re.I)  # as programs write "none"


class _Incomplete(Exception):
    """A row lacks a cell that it cannot do without."""


def _cell(row: Row, *names: str) -> str:
    return next((row[name] for name in names if row.get(name, "").lower() not in MISSING), "")


def _time_text(row: Row, column: str) -> str:
    clock = _cell(row, column)
    date = _cell(row, "date").removesuffix("T00:00:00")
    if not date and _cell(row, "year"):
        parts = [row["day_of_year"].zfill(3)] if _cell(row, "day_of_year") else []
        date = "-".join([row["year"], *(parts or (row.get(p, "") for p in ("month", "day")))])
    if not clock and column == "time" and _cell(row, "hour"):
        clock = ":".join(filter(None, (_cell(row, part) for part in ("hour", "minute", "second"))))
    has_date = bool(clock) and bool(split_time(clock)[0])
    return clock if has_date else f"{date} {clock}".strip()


def _coordinate(row: Row, owner: str, axis: str, hemispheres: str, reversed_as: str) -> float:
    name = next(name for name in (f"{owner}_{axis}", axis, reversed_as) if name in row)
    value = degrees(row[name] + _cell(row, f"{axis}_letter"), hemispheres)
    for part, share in (("minutes", 60), ("seconds", 3600)):
        if f"{axis}_{part}" in row:
            value += copysign(abs(number(row[f"{axis}_{part}"])) / share, value)
    signed = re.search(f"[-{hemispheres}]", row[name], re.I) and value < 0
    return -value if name == reversed_as and not signed else value


def _position(row: Row, owner: str) -> tuple[float, float]:
    latitude = _coordinate(row, owner, "latitude", "ns", "south")
    longitude = _coordinate(row, owner, "longitude", "ew", "west")
    if isnan(latitude + longitude):
        raise _Incomplete("coordinates")
    return require_place(latitude, longitude)


def _codes(row: Row) -> tuple[str, str]:
    parts = _cell(row, "station", "name").rstrip(".").split(".")
    if not parts[-1] and len(parts) == 1:
        raise _Incomplete("a station code")
    return (parts[0], parts[1]) if len(parts) > 1 else (_cell(row, "network"), parts[0])


def _sensor(row: Row) -> str:
    """The sensor that a row of stations is for, as 00.HH or 00.; empty if it is for them all."""
    codes = _cell(row, "station").split(".")[2:] or [_cell(row, "location"), _cell(row, "channel")]
    location, channel = (*codes, "")[:2]
    location = location.strip("-") if len(location) <= 2 else ""  # else it is a place's name
    return f"{location}.{channel[:2]}" if location or channel else ""


class _Reader:
    """Adds the rows of one sheet."""

    def __init__(self, sheet: Sheet, orders: set[str], found: Found) -> None:
        self.sheet = sheet
        self.orders = orders
        self.found = found
        self.line = 0

    def _time(self, row: Row, *columns: str) -> tuple[float, bool, bool]:
        """The time in the first of these columns, and whether it has a date and seconds."""
        column = next((name for name in columns if name in row), "time")
        blank = column in row and (not _cell(row, column) or _NO_TIME.fullmatch(row[column]))
        if blank or not (text := _time_text(row, column)):
            raise _Incomplete("a time")
        zones_s = self.sheet.heading.zones_s
        zone_s = next((zones_s[name] for name in (column, "hour", "date") if name in zones_s), 0)
        date, seconds, has_seconds = split_time(text, zone_s)
        return seconds + (midnight_s(date, self.orders) if date else 0), bool(date), has_seconds

    def _optional(self, row: Row, name: str, other: str = "", scale: float = 1) -> float:
        """A number that a row can do without; ``scale`` converts that of the column ``other``."""
        column = name if name in row else other
        text = row.get(column, "")
        factor = 1 if column == name else scale
        try:
            if column.endswith("_m") and re.fullmatch(r"\d{1,2},\d{3}", text):
                raise ValueError("the comma could mark thousands")
            value, unit = flagged_number(text)
            if name != "magnitude" and unit in ("m", "km"):
                factor = _METRES[unit] / _METRES[name.split("_")[1]]
            if isnan(value) or _LIMITS[name][0] <= value * factor <= _LIMITS[name][1]:
                return value * factor
        except ValueError:
            pass
        what = f"Cells of {name.split('_')[0]} that cannot be read are taken as unknown"
        self.found.remarks.append((what, f"{text!r} in line {self.line} of {self.sheet.source}"))
        return nan

    def events(self, row: Row) -> None:
        time_s, has_date, has_seconds = self._time(row, "origin_time", "time")
        if not has_date:
            raise ValueError("the origin time has no date; write it as 2020-01-31T12:34:56.7")
        name = _cell(row, "event", "name").rsplit("/", 1)[-1] or time_name(time_s)
        kind = _cell(row, "type").lower()  # if empty, another catalogue may know it
        if DELETED.fullmatch(kind) or DELETED.fullmatch(row.get("status", "")):
            self.found.remarks.append(("Deleted events are left out", name))
            return
        sizes = self._optional(row, "depth_km", "depth_m", 1e-3), self._optional(row, "magnitude")
        where = _position(row, "event")
        source = self.sheet.source
        self.found.events.append(Event(name, time_s, *where, *sizes, kind, not has_seconds, source))

    def stations(self, row: Row) -> None:
        epoch = [-inf, inf]
        for i, column in enumerate(("start", "end")):
            if (text := _cell(row, column)) and len(self.sheet.heading.kinds()) == 1:
                date, seconds, _ = split_time(text if ":" in text else f"{text} 00:00")
                epoch[i] = midnight_s(date, self.orders) + seconds
        ground_m = self._optional(row, "elevation_m", "elevation_km", 1e3)
        alone = len(self.sheet.heading.kinds()) == 1  # else depth_m is the event's
        burial_m = self._optional(row, "burial_m", "depth_m" if alone else "")
        if burial_m == -ground_m:  # the depth of the sea floor, or of the sensor, given twice
            burial_m = 0.0
        network, station = _codes(row)
        latitude, longitude = _position(row, "station")
        place = Place(
            network=network,
            station=station,
            latitude=latitude,
            longitude=longitude,
            source=self.sheet.source,
            start_s=epoch[0],
            end_s=epoch[1],
            elevation_m=ground_m - first_known(burial_m, 0.0),
            sensor=_sensor(row),
            burial_m=burial_m,
        )
        self.found.places.append(place)

    def _pick_time(self, row: Row, wave: str) -> tuple[float, bool, bool]:
        if "phase" in row:
            return self._time(row, "pick_time", "time")
        if _cell(row, f"{wave}_time"):
            return self._time(row, f"{wave}_time")
        if not (sample := number(row[f"{wave}_sample"])) > 0:
            raise _Incomplete("a time")
        if not (rate_hz := number(row.get("rate_hz", ""))) > 0:
            raise ValueError("picks given as samples need trace_sampling_rate_hz")
        start_s, has_date, _ = self._time(row, "trace_start")
        return start_s + sample / rate_hz, has_date, True

    def pick(self, row: Row, phase: str) -> None:
        time_s, has_date, has_seconds = self._pick_time(row, phase.lower())
        if not has_seconds:
            raise ValueError(f"the {phase} pick has no seconds")
        if DELETED.fullmatch(row.get("status", "")):
            self.found.unused_picks.append("switched off")
            return
        score = nan
        with suppress(ValueError):
            score = number(_cell(row, f"{phase.lower()}_score", "score"))
        mode = f"{row.get('mode', '')} {row.get('status', '')}".lower()
        by_hand = "manual" in mode or "reviewed" in mode
        network, station = _codes(row)
        pick = Pick(
            event=_cell(row, "event").rsplit("/", 1)[-1],
            network=network,
            station=station,
            phase=phase,
            time_s=time_s,
            source=self.sheet.source,
            time_of_day=not has_date,
            automatic="automatic" in mode or not (by_hand or isnan(score)),  # pickers give scores
            score=first_known(score, 0.0),
        )
        self.found.picks.append(pick)

    def entries(self, row: Row, kinds: list[str]) -> Iterator[tuple[str, Callable[[], None]]]:
        """The kind of each entry in a row, and what adds it. Each may fail without the others."""
        if "events" in kinds:
            yield "events", partial(self.events, row)
        if "stations" in kinds:
            yield "stations", partial(self.stations, row)
        if "picks" in kinds:
            waves = [wave.upper() for wave in "ps" if _cell(row, f"{wave}_time", f"{wave}_sample")]
            for phase in [row["phase"]] if "phase" in row else waves:
                yield "picks", partial(self.pick, row, phase)


def _date_orders(sheet: Sheet, date_order: str) -> set[str]:
    dates = []
    for _, row in sheet.rows:
        for column in set(_CLOCKS) & set(row) or {"time"}:
            with suppress(ValueError):  # reported with its line when the row is read
                dates.append(split_time(_time_text(row, column))[0])
    try:
        return possible_orders(dates, date_order)
    except ValueError as error:
        raise InputError(f"{sheet.source}: {error}.") from None


def _add_table(sheet: Sheet, date_order: str, found: Found) -> None:
    """Add a table's rows. A bad row costs only itself, and so does a bad optional cell.

    Raises ValueError if no row can be read, or if most cannot and it is not the user's own.
    """
    reader = _Reader(sheet, _date_orders(sheet, date_order), found)
    faults = list(sheet.ragged)
    left_out = list(sheet.left_out)
    kinds = sheet.heading.kinds()
    read = 0
    for reader.line, row in sheet.rows:
        where = f"{sheet.source} line {reader.line}"
        if sum(map(bool, row.values())) < 2:  # a footer or a remark
            left_out.append(("rows without values are left out", where))
            continue
        for kind, add in reader.entries(row, kinds):
            try:
                add()
                read += 1
                continue
            except AmbiguousDate as error:  # it casts doubt on every row
                raise InputError(f"{sheet.source}, line {reader.line}: {error}.") from None
            except _Incomplete as lack:
                left_out.append((f"{kind} without {lack} are left out", where))
            except ValueError as error:
                faults.append((reader.line, str(error)))
            if kind == "picks":
                found.unused_picks.append("that are incomplete or cannot be read")
    causes = [f"line {line}: {fault}" for line, fault in sorted(faults)]
    if own_table(sheet.source):
        if faults and not read:
            raise ValueError(causes[0])
    elif len(faults) > read:
        raise ValueError(f"it only looks like a table; {causes[0]}")
    if causes:
        lost = f"Left out of {sheet.source} for {counted(len(causes), 'fault')}"
        found.notes.append(f"{lost}: {listed(causes)}.")
    found.remarks += [(what.capitalize(), where) for what, where in left_out]
    if sheet.unused:
        found.notes.append(f"{sheet.source}: columns not used: {', '.join(sheet.unused)}.")


def add_tables(sheets: list[Sheet], date_order: str, found: Found) -> None:
    """Add the tables of one file. A bad sheet costs only itself, unless all are bad."""
    failures = {}
    for sheet in sheets:
        try:
            _add_table(sheet, date_order, own := Found())
            found.absorb(own)
        except InputError:
            raise
        except ValueError as error:
            failures[sheet.source] = error
    if len(failures) == len(sheets):
        raise failures[sheets[0].source]
    found.notes += [f"{source} is not used: {error}." for source, error in failures.items()]
