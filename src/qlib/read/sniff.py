"""Recognise a file by its content."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from qlib.read.formats import hypodd, hypoinverse, pyrocko
from qlib.read.formats.archives import is_archive
from qlib.read.formats.calibration import is_seisan_response
from qlib.read.formats.codanorm import is_catalogue
from qlib.read.formats.hypo71 import is_hypo71
from qlib.read.formats.plugins import claiming_formats
from qlib.read.formats.waveforms import MINISEED_START, long_marker_order, sac_byte_order
from qlib.read.tables.sheets import missing_heading, separator_of
from qlib.read.text import decode

_NOT_DATA = {
    r"(?i)\A\s*(<\?xml[^>]*>\s*)?<(!doctype html|html)": "an HTML page, not data: probably a "
    "server's error message; download the file again",
    r"<!ENTITY": "XML with entity declarations is not read",
    r"\Aversion https://git-lfs": "a Git LFS pointer, not the file; run git lfs pull",
    r"\AError \d\d\d": "a server's error message, not data; download the file again",
}
_TEXT_RULES = (
    (r"<(\w+:)?FDSNStationXML", "inventory", "STATIONXML"),
    (r"<(\w+:)?seiscomp", "seiscomp", "SCML"),
    (r"(?i)<(\w+:)?quakeml", "event", "QUAKEML"),
    (r"(?m)^WID2 ", "waveform", "GSE2"),
    (r"(?m)^CAL2 ", "response", "GSE2"),
    (r"(?m)^B05[02]F03", "inventory", "RESP"),
    (r"(?i)\A#\s*Network\s*\|\s*Station\s*\|\s*Location", "inventory", "STATIONTXT"),
    (r"(?im)^\s*(ZEROS|POLES)\s+\d+\s*$", "pole-zero", "SACPZ"),
    (r"(?im)^\s*\[\s*main\s*\]", "codanorm settings", "CONF"),
    (r"(?m)^--- !pf\.(Event|Station)\s", "pyrocko", "YAML"),
    (r"\A# Snuffler Markers File Version 0\.2", "pyrocko", "MARKERS"),
    (r"(?m)^ *(GT|LOC)SRCE\s+\S+\s+(LATLON|XYZ)", "station list", "NLLOC"),
)
_TEXT_TESTS = (
    (is_catalogue, "codanorm catalogue", "TEXT"),
    (is_seisan_response, "response", "SEISAN"),
    (pyrocko.is_events, "pyrocko", "EVENTS"),
    (pyrocko.is_stations, "pyrocko", "STATIONS"),
    (hypoinverse.is_archive, "cards", "HYPOINVERSE"),
    (hypoinverse.is_station_file, "station list", "HYPOINVERSE"),
)
# ObsPy takes almost any block of numbers for ZMAP, so a year, month and day must be in place.
_ZMAP = r"\A(\s*[-\d.]+){2}\s+(19|20)\d\d(\.\d*)?\s+(0?\d|1[0-2])(\.0*)?\s+[0-3]?\d(\.0*)?\s"


def _zip_format(path: Path) -> tuple[str, str]:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return "table", "XLSX"
            if archive.comment.startswith(b"CSZ"):
                return "event", "CSZ"
    return "archive", "ARCHIVE"


def candidates(path: Path, source: str) -> Iterator[tuple[str, str]]:
    """Each kind and format that a file could be, strict formats before guesses.

    The last is of the kind "unusable", and says what to report if no other was offered.
    """
    with path.open("rb") as file:
        head = file.read(16384)
    if not head.strip():
        yield "unusable", "the file is empty"
    if re.match(rb"\x80[\x02-\x05]|ccopy_reg", head) and b"obspy" in head[:200]:
        yield "unusable", "a Python pickle, which could run code; save it as miniSEED"
    if MINISEED_START.match(head):
        yield "waveform", "MSEED"
    if re.match(rb"\d{6}V[ *]0(10|08|05)", head):
        yield "seed volume", "SEED"
    if sac_byte_order(head):
        yield "waveform", "SAC"
    if long_marker_order(head):
        yield "waveform", "SEISAN"
    if is_archive(head):
        yield _zip_format(path)
    text = decode(head)
    text = "" if "\0" in text else text
    yield from (("unusable", why) for rule, why in _NOT_DATA.items() if re.search(rule, text))
    yield from ((kind, format) for rule, kind, format in _TEXT_RULES if re.search(rule, text))
    yield from ((kind, format) for test, kind, format in _TEXT_TESTS if test(text))
    # No bulletin has our headings between commas or tabs, and asking ObsPy's detectors is slow.
    if (separator := separator_of(text)).strip(" "):
        yield "table", "TEXT"
    for kind in ("waveform", "inventory", "event"):
        for format in claiming_formats(kind, path):
            if format != "ZMAP" or re.match(_ZMAP, text):
                yield kind, format
    if is_hypo71(text):
        yield "cards", "HYPO71"
    if separator == " ":
        yield "table", "TEXT"
    if hypodd.is_station_list(text):
        yield "station list", "HYPODDSTA"
    if path.suffix.lower() in (".sac", ".mseed", ".ms", ".seed", ".gse"):
        yield "unusable", "truncated or damaged: it has no whole waveform header"
    yield "unusable", missing_heading(text, source) or "not a format that is understood"
