"""Walk a folder and hand each file to its reader."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from qlib.base.errors import InputError
from qlib.base.paths import file_digest
from qlib.base.progress import progress
from qlib.read import archives, catalogues, codanorm, stations, waveforms
from qlib.read.limits import METADATA_BYTES, TABLE_BYTES, WAVEFORM_BYTES, require_size
from qlib.read.model import Found
from qlib.read.sheets import read_sheets
from qlib.read.sniff import recognise
from qlib.read.tables import add_table
from qlib.read.text import encoding_of

_SDS_NAME = re.compile(r"\w*\.\w+\.[\w-]*\.\w+\.D\.(\d{4})\.(\d{3})")
_TABLE_NAME = re.compile(r"(events|stations|picks)\.(csv|tsv|txt|xlsx?)", re.I)
_HEADINGS = {
    "events": "event, origin_time, latitude, longitude, depth_km, magnitude",
    "stations": "station, latitude, longitude",
    "picks": "event, station, phase, time",
}
_LIMITS = {
    "waveform": WAVEFORM_BYTES,
    "archive": WAVEFORM_BYTES,
    "seed volume": WAVEFORM_BYTES,
    "inventory": METADATA_BYTES,
    "event": METADATA_BYTES,
}


def _is_result_folder(folder: Path) -> bool:
    with suppress(OSError), (folder / "run.json").open("rb") as file:
        return b'"qlib-run"' in file.read(200)
    return False


def list_files(folder: Path) -> Iterator[Path]:
    """Every regular file below the folder, but for hidden ones and our own results."""
    seen = set()
    for root, folders, names in os.walk(folder, followlinks=True):
        real = os.path.realpath(root)
        if real in seen or (Path(root) != folder and _is_result_folder(Path(root))):
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__")))
        paths = (Path(root, name) for name in sorted(names) if not name.startswith((".", "~$")))
        yield from (path for path in paths if path.is_file() or path.is_symlink())


def _add(path: Path, entry: dict[str, str], date_order: str, found: Found) -> str:
    kind, format, source = entry["kind"], entry["format"], entry["file"]
    if kind == "waveform":
        return waveforms.index_waveforms(path, format, entry["sha256"], source, found)
    if kind == "archive":
        if source.count("!") > 1:
            raise ValueError("archives are nested too deeply; unpack it first")
        first = len(found.segments)
        for name, member in archives.unpack(path, entry["sha256"], source):
            add_file(member, f"{source}!{name}", date_order, found)
        found.segments[first:] = [replace(s, name=path.name) for s in found.segments[first:]]
    elif kind == "seed volume":
        stations.add_inventory(path, format, source, found)
        with suppress(Exception):  # a dataless volume has no samples
            waveforms.index_waveforms(path, "MSEED", entry["sha256"], source, found)
    elif kind == "inventory":
        stations.add_inventory(path, format, source, found)
    elif kind == "pole-zero":
        stations.add_pole_zero(path, source, found)
    elif format == "QUAKEML":
        catalogues.add_quakeml(path, source, found)
    elif kind == "event":
        catalogues.add_catalogue(path, format, source, found)
    elif kind == "codanorm catalogue":
        codanorm.add_catalogue(path, source, found)
    elif kind == "codanorm settings":
        codanorm.add_stations(path, source, found)
    else:
        sheets = list(read_sheets(path, source))
        if not sheets:
            raise ValueError("no sheet has the headings of an events, stations or picks table")
        if format == "TEXT" and (encoding := encoding_of(path.read_bytes())).startswith("cp"):
            found.notes.append(f"{source} is not UTF-8 and is read as {encoding}; check its names.")
        for sheet in sheets:
            add_table(sheet, date_order, found)
    return ""


def add_file(path: Path, source: str, date_order: str, found: Found) -> None:
    """Read one file. Damage is listed and the run goes on; ambiguity raises InputError."""
    entry = {"file": source, "kind": "unusable", "format": "", "problem": "", "sha256": ""}
    found.files.append(entry)
    try:
        kind, format = recognise(path)
        if kind == "unusable":
            raise ValueError(format)
        require_size(path.stat().st_size, _LIMITS.get(kind, TABLE_BYTES), source, f"{kind} files")
        entry.update(kind=kind, format=format, sha256=file_digest(path))
        with warnings.catch_warnings(action="ignore"):
            entry["problem"] = _add(path, entry, date_order, found)
    except InputError:
        raise
    except Exception as error:  # third-party parsers raise every kind
        cause = " ".join(str(error).replace(str(path), source).split()) or type(error).__name__
        prefix = f"unreadable {entry['format']}: " if entry["format"] else ""
        entry.update(kind="unusable", problem=prefix + cause[:300])
        if named := _TABLE_NAME.fullmatch(path.name):
            # Going on without it would quietly change the answer.
            raise InputError(
                f"{source} cannot be read as a table ({cause}). Save it as CSV or xlsx with the "
                f"headings {_HEADINGS[named[1].lower()]}."
            ) from None


def scan(folder: Path, date_order: str, only: tuple[str, ...] = ()) -> Found:
    """Read the metadata of a folder and the headers of its waveforms."""
    paths = [path for path in list_files(folder) if not only or path.name in only]
    if not paths:
        raise InputError(f"The data folder {folder} is empty.")
    found = Found()
    waveforms.KEPT.reset()
    paths.sort(key=lambda path: bool(_SDS_NAME.fullmatch(path.name)))  # day files need the events
    days: set[tuple[str, ...]] | None = None
    for path in progress(paths, "reading files"):
        if day_file := _SDS_NAME.fullmatch(path.name):
            if days is None:
                moments = [e.time_s + shift_s for e in found.events for shift_s in (-900, 0, 900)]
                days = {tuple(f"{datetime.fromtimestamp(t, UTC):%Y %j}".split()) for t in moments}
            if days and day_file.groups() not in days:
                continue
        add_file(path, path.relative_to(folder).as_posix(), date_order, found)
    return found
