"""Recognise a file by its content."""

import re
import zipfile
from pathlib import Path

from qlib.read.archives import is_archive
from qlib.read.codanorm import is_catalogue
from qlib.read.plugins import guess_format
from qlib.read.sheets import separator_of
from qlib.read.text import decode
from qlib.read.waveforms import sac_byte_order

_TEXT_RULES = (
    (r"(?i)\A\s*(<\?xml[^>]*>\s*)?<(!doctype html|html)", "unusable", "an HTML page, not data: "
     "probably a server's error message; download the file again"),
    (r"<!ENTITY", "unusable", "XML with entity declarations is not read"),
    (r"<(\w+:)?FDSNStationXML", "inventory", "STATIONXML"),
    (r"(?i)<(\w+:)?quakeml", "event", "QUAKEML"),
    (r"\Aversion https://git-lfs", "unusable", "a Git LFS pointer, not the file; run git lfs pull"),
    (r"\AError \d\d\d", "unusable", "a server's error message, not data; download the file again"),
    (r"(?m)^WID2 ", "waveform", "GSE2"),
    (r"(?m)^B05[02]F03", "inventory", "RESP"),
    (r"(?im)^\s*(ZEROS|POLES)\s+\d+\s*$", "pole-zero", "SACPZ"),
    (r"(?im)^\s*\[\s*main\s*\]", "codanorm settings", "CONF"),
)  # fmt: skip


def _is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def recognise(path: Path) -> tuple[str, str]:
    """A file's kind and format. For the kind "unusable", the second item says why."""
    with path.open("rb") as file:
        head = file.read(16384)
    if not head.strip():
        return "unusable", "the file is empty"
    if re.match(rb"[\d \0]{6}[DRQM][ \0]", head):
        return "waveform", "MSEED"
    if re.match(rb"\d{6}V[ *]0(10|08|05)", head):
        return "seed volume", "SEED"
    if sac_byte_order(head):
        return "waveform", "SAC"
    if re.match(rb"\x80[\x02-\x05]|ccopy_reg", head) and b"obspy" in head[:200]:
        return "unusable", "a Python pickle, which could run code; save it as miniSEED"
    if is_archive(head):
        return ("table", "XLSX") if _is_workbook(path) else ("archive", "ARCHIVE")
    text = decode(head)
    if "\0" not in text:
        for pattern, kind, format in _TEXT_RULES:
            if re.search(pattern, text):
                return kind, format
        if is_catalogue(text):
            return "codanorm catalogue", "TEXT"
        if separator_of(text):
            return "table", "TEXT"
    for kind in ("waveform", "inventory", "event"):
        if format := guess_format(kind, path):
            return kind, format
    if path.suffix.lower() in (".sac", ".mseed", ".ms", ".seed", ".gse"):
        return "unusable", "truncated or damaged: it has no whole waveform header"
    return "unusable", "not a format that is understood"
