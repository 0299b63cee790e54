"""Walk a folder and hand each file to its reader."""

import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from qlib.core.errors import InputError
from qlib.core.paths import file_digest
from qlib.core.progress import progress
from qlib.read.formats import (
    archives,
    calibration,
    catalogues,
    codanorm,
    hypo71,
    hypodd,
    hypoinverse,
    pyrocko,
    stations,
    waveforms,
)
from qlib.read.limits import METADATA_BYTES, TABLE_BYTES, WAVEFORM_BYTES, require_size
from qlib.read.model import Found, own_table
from qlib.read.sniff import candidates
from qlib.read.tables.entries import add_tables
from qlib.read.tables.headings import HEADINGS
from qlib.read.tables.sheets import read_sheets
from qlib.read.text import encoding_of

_SDS_NAME = re.compile(r"\w*\.\w+\.[\w-]*\.\w+\.D\.(\d{4})\.(\d{3})")
_READERS = {
    ("event", "QUAKEML"): catalogues.add_quakeml,
    ("pole-zero", "SACPZ"): stations.add_pole_zero,
    ("response", "GSE2"): calibration.add_gse2_responses,
    ("response", "SEISAN"): calibration.add_seisan_response,
    ("cards", "HYPO71"): hypo71.add_hypo71,
    ("cards", "HYPOINVERSE"): hypoinverse.add_archive,
    ("station list", "HYPOINVERSE"): hypoinverse.add_stations,
    ("station list", "HYPODDSTA"): hypodd.add_stations,
    ("station list", "NLLOC"): stations.add_nonlinloc_stations,
    ("pyrocko", "EVENTS"): pyrocko.add_events,
    ("pyrocko", "STATIONS"): pyrocko.add_stations,
    ("pyrocko", "YAML"): pyrocko.add_yaml,
    ("pyrocko", "MARKERS"): pyrocko.add_markers,
    ("codanorm catalogue", "TEXT"): codanorm.add_catalogue,
    ("codanorm settings", "CONF"): codanorm.add_stations,
}
_LIMITS = {
    "waveform": WAVEFORM_BYTES,
    "archive": WAVEFORM_BYTES,
    "seed volume": WAVEFORM_BYTES,
    "inventory": METADATA_BYTES,
    "event": METADATA_BYTES,
    "seiscomp": METADATA_BYTES,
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
    kind = entry["kind"]
    format = entry["format"]
    source = entry["file"]
    if (kind, format) in _READERS:
        _READERS[kind, format](path, source, found)
    elif kind == "waveform":
        if format == "GSE2":
            with suppress(ValueError, IndexError):  # a damaged response must not cost the samples
                calibration.add_gse2_responses(path, source, found)
        return waveforms.index_waveforms(path, format, entry["sha256"], source, found)
    elif kind == "archive":
        if source.count("!") > 1:
            raise ValueError("archives are nested too deeply; unpack it first")
        for name, member in archives.unpack(path, entry["sha256"], source):
            _add_or_list(member, f"{source}!{name}", date_order, found)
        found.segments = [replace(segment, name=path.name) for segment in found.segments]
    elif kind == "seed volume":
        stations.add_inventory(path, format, source, found)
        with suppress(Exception):  # a dataless volume has no samples
            waveforms.index_waveforms(path, "MSEED", entry["sha256"], source, found)
    elif kind == "inventory":
        stations.add_inventory(path, format, source, found)
    elif kind == "event":
        catalogues.add_catalogue(path, format, source, found)
    elif kind == "seiscomp":  # one file may hold stations, events or both
        content = path.read_bytes()
        if b"<Inventory" in content:
            stations.add_inventory(path, format, source, found)
        if b"<EventParameters" in content:
            catalogues.add_catalogue(path, format, source, found)
    else:
        sheets = read_sheets(path, source)
        if format == "TEXT" and not (encoding := encoding_of(path.read_bytes())).startswith("utf"):
            found.notes.append(f"{source} is not UTF-8 and is read as {encoding}; check its names.")
        add_tables(sheets, date_order, found)
    return ""


def _try_formats(path: Path, entry: dict[str, str], date_order: str, found: Found) -> str:
    """Add the file as the first candidate format that yields anything; else say why none does."""
    source = entry["file"]
    failures = []
    for kind, format in candidates(path, source):
        if kind == "unusable":
            failures.append(format)
            break
        require_size(path.stat().st_size, _LIMITS.get(kind, TABLE_BYTES), source, f"{kind} files")
        entry.update(kind=kind, format=format, sha256=entry["sha256"] or file_digest(path))
        own = Found()  # a reader that fails halfway must leave nothing behind
        try:
            with warnings.catch_warnings(action="ignore"):
                entry["problem"] = _add(path, entry, date_order, own)
        except InputError:
            raise
        except Exception as error:  # third-party parsers raise every kind
            cause = " ".join(str(error).replace(str(path), source).split()) or type(error).__name__
            failures.append(cause if kind == "table" else f"unreadable {format}: {cause}")
            continue
        if own.holds_data() or own.remarks or kind == "table":
            found.absorb(own)
            return ""
        failures.append(f"it is {format}, but holds nothing that can be used")
    return failures[0][:300]


def add_file(path: Path, source: str, date_order: str, found: Found) -> None:
    """Read one file. Damage is listed and the run goes on; ambiguity raises InputError."""
    entry = {"file": source, "kind": "unusable", "format": "", "problem": "", "sha256": ""}
    found.files.append(entry)
    try:
        cause = _try_formats(path, entry, date_order, found)
    except (OSError, zipfile.BadZipFile) as error:
        cause = f"unreadable: {getattr(error, 'strerror', None) or error}"
    if cause:
        entry.update(kind="unusable", problem=cause)


def _list_refusal(source: str, error: InputError, found: Found) -> None:
    entry = next(entry for entry in reversed(found.files) if entry["file"] == source)
    entry.update(kind="unusable", problem=str(error).rstrip("."))


def _add_or_list(path: Path, source: str, date_order: str, found: Found) -> None:
    """Read one file of a folder. A side file that is refused costs only itself."""
    try:
        add_file(path, source, date_order, found)
    except InputError as error:
        if path.stem.lower() in HEADINGS:  # the user called it events, stations or picks
            raise
        _list_refusal(source, error, found)


def _require_own_tables(found: Found) -> None:
    """Stop if one of the user's own tables is unreadable, and no other file stands in for it."""
    events = found.events or found.header_events
    held = {"events": events, "stations": found.places, "picks": found.picks}
    for entry in found.files:
        if entry["kind"] == "unusable" and (kind := own_table(entry["file"])) and not held[kind]:
            raise InputError(
                f"{entry['file']} cannot be read as a table ({entry['problem']}). Save it as CSV "
                f"or xlsx with the headings {HEADINGS[kind]}."
            )


def scan(folder: Path, date_order: str, only: tuple[str, ...] = ()) -> Found:
    """Read the metadata of a folder and the headers of its waveforms."""
    paths = [path for path in list_files(folder) if not only or path.name in only]
    if not paths:
        raise InputError(f"The data folder {folder} is empty.")
    found = Found()
    paths.sort(key=lambda path: bool(_SDS_NAME.fullmatch(path.name)))  # day files need the events
    days: set[tuple[str, ...]] | None = None
    for path in progress(paths, "reading files"):
        if day_file := _SDS_NAME.fullmatch(path.name):
            if days is None:
                moments = [e.time_s + shift_s for e in found.events for shift_s in (-900, 0, 900)]
                days = {tuple(f"{datetime.fromtimestamp(t, UTC):%Y %j}".split()) for t in moments}
            if days and day_file.groups() not in days:
                found.remarks.append(("Day files on days without an event are not read", path.name))
                continue
        _add_or_list(path, path.relative_to(folder).as_posix(), date_order, found)
    try:
        hypo71.settle_hemispheres(found)
    except InputError as error:
        for source in {event.source for event in found.unsigned_events}:
            _list_refusal(source, error, found)
    hypodd.settle_stations(found)
    _require_own_tables(found)
    return found
