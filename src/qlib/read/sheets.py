"""Find the heading and the rows of a table in a text file or a workbook."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path
from typing import Any

from qlib.base.errors import InputError
from qlib.read.limits import TABLE_BYTES, require_size
from qlib.read.text import decode

# Earlier names win where a table has several.
_ALIASES = {
    "event": "event eventid evid eventname id publicid",
    "station": "station stationcode sta stat stationid code stationname",
    "network": "network networkcode net",
    "name": "name",
    "time": "origintime origintimeutc picktime arrivaltime datetime datetimeutc time timeutc "
    "utctime timestamp origin originminute utc",
    "date": "date origindate dateutc",
    "latitude": "latitude lat latitudedeg latdeg latitudedegrees latituden latn evla stla",
    "longitude": "longitude lon long lng longitudedeg londeg longitudedegrees longitudee lone "
    "evlo stlo",
    "depth_km": "depthkm depth depkm dep evdp depthinkm focaldepth focaldepthkm",
    "depth_m": "depthm depthmetres depthmeters depthinm",
    "magnitude": "magnitude mag mw ml magnitudeml magnitudemw md mb",
    "type": "type eventtype",
    "phase": "phase phasehint phasename",
    "p_time": "ptime timep p ppick",
    "s_time": "stime times s spick",
    "status": "status evaluationstatus",
    "start": "starttime startdate",
    "end": "endtime enddate",
    "year": "year yr",
    "month": "month mo",
    "day": "day dy",
    "hour": "hour hr",
    "minute": "minute min mn",
    "second": "second sec seconds",
}
_HEADING_WITHIN_ROWS = 40


@dataclass(frozen=True)
class Sheet:
    """A table's kind and its rows, each with its line number and under standard names."""

    kind: str
    source: str
    rows: list[tuple[int, dict[str, str]]]
    unused: list[str]


def _plain(cell: str) -> str:
    return re.sub(r"[^a-z0-9]", "", cell.lower())


def _columns(cells: list[str]) -> dict[str, int]:
    names = [_plain(cell) for cell in cells]
    columns = {}
    for standard, aliases in _ALIASES.items():
        present = [alias for alias in aliases.split() if alias in names]
        if present:
            columns[standard] = names.index(present[0])
    return columns


def _kind(columns: dict[str, int]) -> str:
    has = set(columns)
    if "station" in has and ({"phase", "time"} <= has or {"event", "s_time"} <= has):
        return "picks"
    if {"latitude", "longitude"} <= has:
        if "time" in has or {"year", "hour"} <= has or ("date" in has and "station" not in has):
            return "events"
        if "station" in has or ("name" in has and not has & {"magnitude", "depth_km"}):
            return "stations"
    return ""


def _sheet(grid: list[tuple[int, list[str]]], source: str, ragged: bool = False) -> Sheet | None:
    for at, (line, heading) in enumerate(grid[:_HEADING_WITHIN_ROWS]):
        columns = _columns(heading)
        if not (kind := _kind(columns)):
            continue
        names = [_plain(cell) for cell in heading]
        for index in columns.values():
            if names.count(names[index]) > 1:
                raise InputError(f"{source}, line {line}: two columns are {heading[index]!r}.")
        rows = []
        for line, cells in grid[at + 1 :]:
            if not any(cells) or cells[0].startswith("#") or cells == heading:
                continue
            if any(cells[len(heading) :]) or (ragged and len(cells) < len(heading)):
                raise InputError(
                    f"{source}, line {line}: {len(cells)} cells under {len(heading)} headings. "
                    "Separate the cells with semicolons or tabs, or quote those with a comma."
                )
            cells = cells + [""] * len(heading)
            rows.append((line, {name: cells[index] for name, index in columns.items()}))
        unused = [cell for i, cell in enumerate(heading) if cell and i not in columns.values()]
        return Sheet(kind, source, rows, unused)
    return None


def _split(text: str, separator: str) -> list[tuple[int, list[str]]]:
    if separator == " ":
        text = re.sub(r"(\d{4}-\d\d-\d\d) +(\d\d?:)", r"\1T\2", text)
        text = re.sub(r"(?m)^ *#? *(?=\w.*\blat)|^ +| +$", "", text, flags=re.I)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, [_unwrap(cell) for cell in cells]) for cells in reader]


def _unwrap(cell: str) -> str:
    """Strip the ="007" and '007 with which spreadsheets protect text."""
    return re.sub(r'^="(.*)"$|^\'(.*?)\'?$', lambda m: m[1] or m[2] or "", cell.strip())


def separator_of(text: str) -> str:
    """The separator under which the text has a known heading; empty if none does."""
    head = "\n".join(text[:65536].split("\n")[:_HEADING_WITHIN_ROWS])
    for separator in "\t;|, ":
        try:
            if any(_kind(_columns(cells)) for _, cells in _split(head, separator)):
                return separator
        except csv.Error:
            continue
    return ""


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else _unwrap(str(value))


def read_sheets(path: Path, source: str) -> Iterator[Sheet]:
    """Every events, stations or picks table in a text file or an xlsx workbook."""
    require_size(path.stat().st_size, TABLE_BYTES, source, "a table")
    if not zipfile.is_zipfile(path):
        text = decode(path.read_bytes())
        separator = separator_of(text)
        try:
            grid = _split(text, separator) if separator else []
        except csv.Error as error:
            raise InputError(f"{source}: {error}. Look for a quote that is not closed.") from None
        if sheet := _sheet(grid, source, ragged=separator == " "):
            yield sheet
        return
    import openpyxl  # slow to import, and rarely needed

    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    require_size(unpacked, TABLE_BYTES, source, "a workbook, unpacked")
    with path.open("rb") as file:
        for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            page.reset_dimensions()
            cells = ([_cell_text(value) for value in row] for row in page.values)
            if sheet := _sheet(list(enumerate(cells, 1)), f"{source} [{page.title}]"):
                yield sheet
