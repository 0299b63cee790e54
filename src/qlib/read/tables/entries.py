"""Events, stations and picks from the rows of a table."""

import re
from contextlib import suppress
from math import copysign, inf, isnan, nan

from qlib.base.errors import InputError
from qlib.read.model import DELETED, Event, Found, Pick, Place, first_known, time_name
from qlib.read.tables.sheets import Sheet
from qlib.read.text import MISSING, degrees, flagged_number, number, require_place
from qlib.read.times import AmbiguousDate, midnight_s, possible_orders, split_time

Row = dict[str, str]
_CLOCKS = ("origin_time", "pick_time", "time", "p_time", "s_time", "trace_start")
_LIMITS = {"magnitude": (-5, 10), "depth_km": (-9, inf), "elevation_m": (-11_000, 8_900)}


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
        if not (text := _time_text(row, column)) or (column in row and not _cell(row, column)):
            raise _Incomplete("a time")
        zones_s = self.sheet.heading.zones_s
        zone_s = next((zones_s[name] for name in (column, "hour", "date") if name in zones_s), 0)
        date, seconds, has_seconds = split_time(text, zone_s)
        return seconds + (midnight_s(date, self.orders) if date else 0), bool(date), has_seconds

    def _optional(self, row: Row, name: str, other: str = "", scale: float = 1) -> float:
        """A number that a row can do without; the column ``other`` has it in another unit."""
        column = name if name in row else other
        text = row.get(column, "")
        factor = 1 if column == name else scale
        try:
            if column.endswith("_m") and re.fullmatch(r"\d{1,2},\d{3}", text):
                raise ValueError("the comma could mark thousands")
            value, unit = flagged_number(text)
            if name != "magnitude" and unit in ("m", "km"):
                factor = 1 if name.endswith(f"_{unit}") else scale
            if isnan(value) or _LIMITS[name][0] <= value * factor <= _LIMITS[name][1]:
                return value * factor
        except ValueError:
            pass
        what = (
            f"{self.sheet.source}: a {name.split('_')[0]} cannot be read, and is taken as unknown"
        )
        self.found.remarks.append((what, f"{text!r} in line {self.line}"))
        return nan

    def events(self, row: Row) -> None:
        time_s, has_date, has_seconds = self._time(row, "origin_time", "time")
        if not has_date:
            raise ValueError("the origin time has no date; write it as 2020-01-31T12:34:56.7")
        name = _cell(row, "event", "name").rsplit("/", 1)[-1] or time_name(time_s)
        kind = _cell(row, "type").lower() or "earthquake"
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
        elevation_m = self._optional(row, "elevation_m", "elevation_km", 1e3)
        where = *_codes(row), *_position(row, "station"), self.sheet.source
        self.found.places.append(Place(*where, epoch[0], epoch[1], False, elevation_m))

    def _pick_times(self, row: Row) -> dict[str, tuple[float, bool, bool]]:
        if "phase" in row:
            return {row["phase"]: self._time(row, "pick_time", "time")}
        times = {}
        for wave in "ps":
            if _cell(row, f"{wave}_time"):
                times[wave.upper()] = self._time(row, f"{wave}_time")
            elif sample := _cell(row, f"{wave}_sample"):
                if not (rate_hz := number(row.get("rate_hz", ""))) > 0:
                    raise ValueError("picks given as samples need trace_sampling_rate_hz")
                start_s, has_date, _ = self._time(row, "trace_start")
                times[wave.upper()] = start_s + number(sample) / rate_hz, has_date, True
        if not times:
            raise _Incomplete("a time")
        return times

    def picks(self, row: Row) -> None:
        for phase, (time_s, has_date, has_seconds) in self._pick_times(row).items():
            if not has_seconds:
                raise ValueError(f"the {phase} pick has no seconds")
            if DELETED.fullmatch(row.get("status", "")):
                self.found.unused_picks.append("switched off")
                continue
            score = nan
            with suppress(ValueError):
                score = number(_cell(row, f"{phase.lower()}_score", "score"))
            automatic = "automatic" in (row.get("mode", "").lower(), row.get("status", "").lower())
            network, station = _codes(row)
            pick = Pick(
                event=_cell(row, "event").rsplit("/", 1)[-1],
                network=network,
                station=station,
                phase=phase,
                time_s=time_s,
                source=self.sheet.source,
                time_of_day=not has_date,
                automatic=automatic,
                score=first_known(score, 0.0),
            )
            self.found.picks.append(pick)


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


def add_table(sheet: Sheet, date_order: str, found: Found, named: bool = False) -> None:
    """Add a table's rows. An empty cell skips its row, and a bad optional one costs only itself.

    A row that cannot be read raises InputError if the table is plainly ours: it is ``named`` so,
    or most of its rows can be read. Otherwise it raises ValueError, and the file is only listed.
    """
    reader = _Reader(sheet, _date_orders(sheet, date_order), found)
    faults = list(sheet.ragged)
    kinds = sheet.heading.kinds()
    read = 0
    for reader.line, row in sheet.rows:
        for kind in kinds:
            try:
                if sum(map(bool, row.values())) < 2:  # a footer or a remark
                    raise _Incomplete("values")
                getattr(reader, kind)(row)
                read += 1
            except _Incomplete as lack:
                what = f"{sheet.source}: {kind} without {lack} are left out"
                found.remarks.append((what, f"line {reader.line}"))
            except ValueError as error:
                named |= isinstance(error, AmbiguousDate)
                faults.append((reader.line, str(error)))
    if faults:
        line, fault = min(faults)
        cause = f"line {line}: {fault}"
        if named or read > len(faults):
            raise InputError(f"{sheet.source}, {cause}.")
        raise ValueError(f"it only looks like a table; {cause}")
    if sheet.unused:
        found.notes.append(f"{sheet.source}: columns not used: {', '.join(sheet.unused)}.")
