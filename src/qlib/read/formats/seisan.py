"""SEISAN waveform files with 8-byte record markers, which ObsPy does not recognise."""

import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qlib.read.formats.plugins import plugin

_LINE_BYTES = 80


def long_marker_order(head: bytes) -> str:
    """The struct prefix under which a file starts with 8-byte markers; empty if it does not."""
    for order in "<>":
        marker = struct.pack(f"{order}q", _LINE_BYTES)
        if head[:8] == head[88:96] == head[96:104] == marker:
            return order
    return ""


def _records(content: bytes, order: str) -> Iterator[bytes]:
    """Fortran puts the length of each record before it and after it."""
    at = 0
    while marker := content[at : at + 8]:
        end = at + 8 + int.from_bytes(marker, "little" if order == "<" else "big")
        if content[end : end + 8] != marker:
            raise ValueError("truncated or damaged: it ends inside a record")
        yield content[at + 8 : end]
        at = end + 8


def read_seisan(path: Path) -> list[Any]:
    """The traces of a file. ObsPy is given a copy with 4-byte markers where it needs one."""
    read = plugin("waveform", "SEISAN", "readFormat")
    with path.open("rb") as file:
        order = long_marker_order(file.read(104))
    if not order:
        return list(read(str(path)))
    with tempfile.TemporaryDirectory() as scratch:
        with (copy := Path(scratch, "copy")).open("wb") as file:
            for record in _records(path.read_bytes(), order):
                marker = struct.pack(f"{order}i", len(record))
                file.write(marker + record + marker)
        return list(read(str(copy)))
