"""The user's table of records to leave out: event, station, reason, and perhaps a frequency."""

import csv
import io
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.errors import InputError
from qlib.core.paths import file_digest, write_whole
from qlib.core.rejections import Kind
from qlib.read.tables.headings import NAMES_OF, plain_heading
from qlib.read.tables.sheets import read_named
from qlib.read.text import number

_HEADINGS = {name: NAMES_OF[name] for name in ("event", "station", "network")}
_HEADINGS |= {"frequency_hz": "frequencyhz frequency freqhz freq fhz bandhz band"}
_HEADINGS |= {"reason": "reason why comment note"}


class Exclusion(NamedTuple):
    """An empty name, or a frequency of 0, stands for all."""

    event: str
    station: str
    frequency_hz: float
    reason: str

    def __str__(self) -> str:
        event = f"event {self.event}" if self.event else "every event"
        band = f", {self.frequency_hz:g} Hz" if self.frequency_hz else ""
        return f"{event} at {self.station or 'every station'}{band}"

    def names(self, label: str) -> bool:
        """Whether its station is this sensor, given in full, as NET.STA or as STA."""
        wanted = f"{self.station.upper()}."
        own = f"{label.upper()}."
        whole = wanted == own or ("." in self.station and own.startswith(wanted))
        return not self.station or whole or own.partition(".")[2].startswith(wanted)


@dataclass(frozen=True)
class Exclusions:
    """The rows of such a table. ``sha256`` is empty while there is no file."""

    path: Path | None = None
    sha256: str = ""
    rows: tuple[Exclusion, ...] = ()
    # What the browser has excluded since, and in which file: that may be another than ``path``.
    added: dict[Exclusion, Path] = field(default_factory=dict, compare=False, repr=False)

    def _places(self, table: pd.DataFrame) -> list[Array]:
        """For each exclusion, the positions of the rows of a table that it matches."""
        if not self.rows:
            return []
        codes, labels = pd.factorize(table.station)
        events = table.groupby("event").indices
        f_hz = np.asarray(table.get("frequency_hz", np.full(len(table), np.nan)))
        places = []
        for row in self.rows:
            at = events.get(row.event, codes[:0]) if row.event else np.arange(len(table))
            at = at[np.array([row.names(label) for label in labels], bool)[codes[at]]]
            near = np.isclose(f_hz[at], row.frequency_hz, rtol=0.005)
            places.append(at[near] if row.frequency_hz else at)
        return places

    def reasons(self, table: pd.DataFrame) -> Array:
        """The reason for which each row of a table is excluded; empty where it is not."""
        reasons = np.full(len(table), "", object)
        for row, at in zip(self.rows[::-1], self._places(table)[::-1]):
            reasons[at] = f"{Kind.EXCLUDED}: {row.reason}"
        return reasons

    def matching(self, *tables: pd.DataFrame) -> set[Exclusion]:
        """The exclusions that match some row of these tables."""
        found = (zip(self.rows, self._places(table)) for table in tables)
        return {row for pairs in found for row, at in pairs if len(at)}

    def counts(self, records: pd.DataFrame) -> dict[Exclusion, int]:
        """How many of these records each exclusion touches, in one band or in all."""
        whole = Exclusions(rows=tuple(row._replace(frequency_hz=0) for row in self.rows))
        return {row: len(at) for row, at in zip(self.rows, whole._places(records))}

    def how_to_apply(self, path: Path) -> str:
        """What a user must do for the results to follow that table."""
        if self.path and self.path.resolve() == path.resolve():
            return "Run all cells again"
        return f"Read the data with exclude={str(path)!r} and run all cells again"

    def require_current(self) -> None:
        """Refuse to go on if something was excluded or restored after the data were read."""
        for row, path in self.added.items():
            if row not in self.rows and row in read_exclusions(path, True).rows:
                raise InputError(
                    f"{path} now excludes {row}, but these results still use it. "
                    f"{self.how_to_apply(path)} to apply that, or restore it in the browser."
                )
        if self.path and set(read_exclusions(self.path, True).rows) != set(self.rows):
            raise InputError(
                f"{self.path} has changed since the data were read, so these results do not follow "
                "it. Run all cells again to apply the exclusions."
            )


def default_path(name: str) -> Path:
    """Where a data set's exclusions are kept unless another file is named."""
    return Path(f"exclusions-{name}.csv")


def read_exclusions(path: str | Path, may_be_new: bool = False) -> Exclusions:
    """Read such a table."""
    path = Path(path).expanduser()
    if not path.is_file():
        if may_be_new:
            return Exclusions(path)
        raise InputError(f"The table of exclusions {path} does not exist.")
    rows = []
    sheet = read_named(path, _HEADINGS, ("event", "station", "reason"), {})
    for line, cells in sheet.rows:
        text, network, station = (cells.get(k, "") for k in ("frequency_hz", "network", "station"))
        try:
            if not (f_hz := number(text) if text else 0.0) > 0 and text:
                raise ValueError(f"{text!r} is no frequency")
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}.") from None
        station = f"{network}.{station}" if network and station and "." not in station else station
        rows.append(Exclusion(cells["event"], station, f_hz, cells["reason"] or "no reason given"))
    return Exclusions(path, file_digest(path), tuple(rows))


def exclusions_for(named: str, dataset_name: str, may_be_new: bool) -> tuple[Exclusions, list[str]]:
    """The table that a run is to use, and warnings. An empty name stands for the default table.

    A missing table is taken for a new one only if ``may_be_new``, and if nothing suggests a slip.
    """
    default = default_path(dataset_name)
    path = Path(named or default).expanduser()
    if not named or path.is_file():
        return read_exclusions(path, True), []
    files = [*path.parent.glob("*"), *Path().glob("*")]
    tables = {f.name.lower(): f for f in files if f.is_file() and f.suffix != ".ipynb"}
    near = [tables[name] for name in get_close_matches(path.name.lower(), tables, cutoff=0.7)]
    if not near and read_exclusions(default, True).rows:
        near = [default]
    if may_be_new and not near and path.parent.is_dir() and not path.exists():
        warning = f"The table of exclusions {path} does not exist yet, so nothing is excluded."
        return Exclusions(path), [warning]
    guess = f" Did you mean {near[0]}?" if near else ""
    raise InputError(
        f"The table of exclusions {path} does not exist.{guess} To start a new table, save the "
        "line event,station,reason under that name."
    )


def rewrite(path: Path, add: list[Exclusion], remove: set[Exclusion]) -> Exclusions:
    """Add and remove rows of such a table, and keep whatever else a user has written in it."""
    now = read_exclusions(path, True)
    grid = [["event", "station", "frequency_hz", "reason"]]
    if now.sha256:
        lines = [line for line, _ in read_named(path, _HEADINGS, ("reason",), {}).rows]
        gone = {line for line, row in zip(lines, now.rows) if row in remove}
        try:
            reader = csv.reader(io.StringIO(path.read_text(encoding="utf-8-sig")))
            grid = [cells for cells in reader if reader.line_num not in gone]
        except (UnicodeError, csv.Error):
            grid = [[]]
    usual = {heading: name for name, all_of in _HEADINGS.items() for heading in all_of.split()}
    names = [usual.get(plain_heading(cell), "") for cell in grid[0]]
    if not {"event", "station", "reason"} <= set(names):
        raise InputError(f"{path} is no plain CSV file, so edit it by hand or save it as one.")
    if "frequency_hz" not in names and any(row.frequency_hz for row in add):
        grid[0] = [*grid[0], "frequency_hz"]
        names = [*names, "frequency_hz"]
    for row in add:
        cells = row._asdict()
        cells["frequency_hz"] = f"{row.frequency_hz:g}" if row.frequency_hz else ""
        grid.append([cells.get(name, "") for name in names])
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(grid)
    write_whole(path, text.getvalue().encode())
    return read_exclusions(path)
