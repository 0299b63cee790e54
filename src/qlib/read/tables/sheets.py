"""Find the heading and the rows of a table in a text file or a workbook."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from qlib.core.errors import InputError
from qlib.read.limits import AMPLITUDE_BYTES, TABLE_BYTES, require_size
from qlib.read.tables.headings import HEADINGS, Heading, plain_heading, read_heading
from qlib.read.text import decode

_HEADING_WITHIN_ROWS = 40
_SEPARATORS = "\t;|, "
Grid = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Sheet:
    """A table's rows, each with its line number and under standard names."""

    heading: Heading
    source: str
    rows: list[tuple[int, dict[str, str]]]
    unused: list[str]
    ragged: list[tuple[int, str]]  # lines whose cells do not match the heading, and how
    left_out: list[tuple[str, str]]  # what else of the file is not used, and where


def _ours(cells: list[str]) -> Heading | None:
    heading = read_heading(cells)
    return heading if heading.kinds() else None


def _why_ragged(cells: list[str], width: int, separator: str) -> str:
    """Why a row's cells may stand under the wrong headings. In a workbook they cannot."""
    beside = "".join(cells[width:])
    remark = separator not in ", " and not re.search(r"\d", beside)
    shifted = bool(separator and beside and not remark)
    if not (shifted or (separator == " " and len(cells) < width)):
        return ""
    why = f"{len(cells)} cells under {width} headings"
    if separator in ", ":
        why += ". Separate the cells with semicolons or tabs, or quote those with a comma"
    return why


def _sheet(
    grid: Grid, source: str, separator: str, read: Callable[[list[str]], Heading | None]
) -> Sheet | None:
    for at, (line, names) in enumerate(grid[:_HEADING_WITHIN_ROWS]):
        if not (heading := read(names)):
            continue
        if heading.twice:
            raise ValueError(f"line {line}: two columns are {heading.twice[0]!r}")
        rows = []
        ragged = []
        left_out = []
        for line, cells in grid[at + 1 :]:
            if not any(cells) or cells == names:
                continue
            where = f"{source} line {line}"
            if cells[0].startswith("#"):
                if len(cells) == len(names):
                    left_out.append(("rows that start with # are left out", where))
            elif why := _why_ragged(cells, len(names), separator):
                ragged.append((line, why))
            else:
                # The first column may hold a program's row numbers.
                if any(cell and not name for cell, name in zip_longest(cells[1:], names[1:])):
                    left_out.append(("cells without a heading are not used", where))
                cells = cells + [""] * len(names)
                rows.append((line, {name: cells[i] for name, i in heading.columns.items()}))
        taken = heading.taken() if read is _ours else set(heading.columns.values())
        unused = [name for i, name in enumerate(names) if name and i not in taken]
        return Sheet(heading, source, rows, unused, ragged, left_out)
    return None


def _nearest_miss(grids: list[Grid], source: str) -> str:
    """Which heading the likeliest table lacks; empty if nothing looks like a heading."""
    headings = [read_heading(cells) for grid in grids for _, cells in grid[:_HEADING_WITHIN_ROWS]]
    best = max(headings, key=lambda heading: len(heading.columns), default=None)
    if not best or len(best.columns) < 2:
        return ""
    named = [kind for kind in HEADINGS if kind[:-1] in source.rsplit("/", 1)[-1].lower()]
    kind = min(named or HEADINGS, key=lambda kind: len(best.lacks(kind)))
    return f"as a table of {kind} it lacks the heading {' and '.join(best.lacks(kind))}"


def _split(text: str, separator: str) -> Grid:
    if separator == " ":
        text = re.sub(r"(\d{4}-\d\d-\d\d) +(\d\d?:)", r"\1T\2", text)
        text = re.sub(r"(?m)^ *#? *(?=\w.*\blat)|^ +| +$", "", text, flags=re.I)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, [_unwrap(cell) for cell in cells]) for cells in reader]


def _unwrap(cell: str) -> str:
    """Strip the ="007" and '007 with which spreadsheets protect text."""
    return re.sub(r'^="(.*)"$|^\'(.*?)\'?$', lambda m: m[1] or m[2] or "", cell.strip())


def _heads(text: str) -> dict[str, Grid]:
    head = "\n".join(text[:65536].split("\n")[:_HEADING_WITHIN_ROWS])
    grids = {}
    for separator in _SEPARATORS:
        with suppress(csv.Error):
            grids[separator] = _split(head, separator)
    return grids


def separator_of(text: str, read: Callable[[list[str]], Heading | None] = _ours) -> str:
    """The separator under which the text has a known heading; empty if none does."""
    for separator, grid in _heads(text).items():
        if any(read(cells) for _, cells in grid):
            return separator
    return ""


def missing_heading(text: str, source: str) -> str:
    """Why a text that has some of our headings is no table; empty if it has none."""
    return _nearest_miss(list(_heads(text).values()), source)


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else _unwrap(str(value))


def read_sheets(
    path: Path, source: str, read: Callable[[list[str]], Heading | None] = _ours
) -> list[Sheet]:
    """Each table of a text file or workbook whose heading ``read`` accepts; else ValueError."""
    require_size(path.stat().st_size, TABLE_BYTES, source, "a table")
    if zipfile.is_zipfile(path):
        grids = _pages(path, source)
        separator = ""
    else:
        text = decode(path.read_bytes())
        separator = separator_of(text, read) or ","
        try:
            grids = {source: _split(text, separator)}
        except csv.Error as error:
            raise ValueError(f"{error}; look for a quote that is not closed") from None
    sheets = [
        sheet for name, grid in grids.items() if (sheet := _sheet(grid, name, separator, read))
    ]
    if not sheets:
        why = _nearest_miss(list(grids.values()), source)
        raise ValueError(why or "no sheet has the headings of an events, stations or picks table")
    for name, grid in grids.items():
        if any(any(cells) for _, cells in grid) and all(sheet.source != name for sheet in sheets):
            sheets[0].left_out.append(("sheets without known headings are not used", name))
    return sheets


def _pages(path: Path, source: str) -> dict[str, Grid]:
    import openpyxl  # slow to import, and rarely needed

    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    require_size(unpacked, TABLE_BYTES, source, "a workbook, unpacked")
    grids = {}
    with path.open("rb") as file:
        for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            page.reset_dimensions()
            cells = ([_cell_text(value) for value in row] for row in page.values)
            grids[f"{source} [{page.title}]"] = list(enumerate(cells, 1))
    return grids


def _columns(
    names: list[str], aliases: Mapping[str, str], chosen: Mapping[str, str]
) -> dict[str, int]:
    """Where each column lies among plain headings: under the user's heading, or a usual one."""
    wanted = {name: usual.split() for name, usual in aliases.items()}
    wanted |= {name: [plain_heading(heading)] for name, heading in chosen.items()}
    found = {name: [names.index(h) for h in usual if h in names] for name, usual in wanted.items()}
    return {name: at[0] for name, at in found.items() if at}


def read_named(
    path: Path, aliases: Mapping[str, str], needed: Collection[str], chosen: Mapping[str, str]
) -> Sheet:
    """The one table of a file that a user has named, such as a table of amplitudes.

    ``aliases`` are the usual headings of each column, and ``chosen`` those that the user gave.
    """
    lacking = [list(needed)]

    def read(cells: list[str]) -> Heading | None:
        names = list(map(plain_heading, cells))
        columns = _columns(names, aliases, chosen)
        lacking.append([name for name in dict.fromkeys([*needed, *chosen]) if name not in columns])
        twice = [cells[i] for i in columns.values() if names.count(names[i]) > 1]
        return None if lacking[-1] else Heading(columns, {}, twice)

    try:
        sheet = read_sheets(path, path.name, read)[0]
    except (OSError, ValueError, KeyError) as error:
        if isinstance(error, InputError):
            raise
        missing = min(lacking, key=len)
        headings = " and ".join(chosen.get(name, name) for name in missing)
        cause = f"it lacks the heading {headings}" if missing and len(lacking) > 1 else error
        raise InputError(f"{path} cannot be read: {getattr(cause, 'strerror', cause)}.") from None
    if sheet.ragged:
        line, fault = sheet.ragged[0]
        raise InputError(f"{sheet.source}, line {line}: {fault}.")
    return sheet


def read_long(
    path: Path,
    names: Sequence[str],
    aliases: Mapping[str, str],
    chosen: Mapping[str, str],
    texts: Sequence[str],
) -> pd.DataFrame:
    """A table that is too long to read cell by cell, or whose columns ``names`` gives in order.

    A cell that should be a number and is none becomes NaN.
    """
    require_size(path.stat().st_size, AMPLITUDE_BYTES, path.name, "a table of amplitudes")
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        first = next((line.strip() for line in file if line.strip()[:1] not in "#"), "")
    separator = next((mark for mark in "\t;|," if mark in first), None)
    cells = first.split(separator)
    if names and len(names) != len(cells):
        raise InputError(f"{path.name} has {len(cells)} columns, but columns names {len(names)}.")
    if names:
        columns = {at: name for at, name in enumerate(names) if name != "-"}
    else:
        plain = list(map(plain_heading, cells))
        columns = {at: name for name, at in _columns(plain, aliases, chosen).items()}
    try:
        table = pd.read_csv(
            path, sep=separator or r"\s+", header=None if names else 0, names=range(len(cells)),
            usecols=list(columns), dtype={at: str for at in columns if columns[at] in texts},
            comment="#", keep_default_na=False, encoding_errors="replace", low_memory=False,
        ).rename(columns=columns)  # fmt: skip
    except ValueError as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    for name in table:
        own = table[name]
        if name in texts:
            table[name] = own.fillna("").str.strip()
        elif own.dtype.kind not in "if":
            table[name] = pd.to_numeric(own.astype("str").str.replace(",", "."), "coerce")
    return table.astype({name: float for name in table if name not in texts})
