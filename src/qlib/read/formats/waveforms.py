"""Index waveform files by their headers, and decode a stretch of time on demand."""

import hashlib
import io
import re
import struct
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from obspy import UTCDateTime
from obspy.io.mseed.util import get_record_information

from qlib.core.paths import file_stamp
from qlib.read.formats.headers import add_header, instrument_of, seed_id_of
from qlib.read.formats.plugins import plugin
from qlib.read.model import Found, Segment

MINISEED_START = re.compile(rb"[\d \0]{6}[DRQM][ \0]")
_SHORTEST_RECORD_BYTES = 128
_LONGEST_RECORD_BYTES = 65536
_DECODE_WHOLE_BYTES = 200_000  # below this, selecting records costs more than it saves
_SAC_FOOTER = ("delta", "b", "e", "o", "a", *(f"t{i}" for i in range(10)))
# ObsPy hands libmseed process-wide callbacks, which a second thread would free while in use.
_DECODING = threading.Lock()
_SEISAN_LINE_BYTES = 80


def sac_byte_order(head: bytes) -> str:
    """The struct prefix under which these bytes are a SAC header; empty if they are none."""
    for order in "<>" if len(head) >= 632 else "":
        version, kind = (struct.unpack_from(f"{order}i", head, at)[0] for at in (304, 340))
        if version in (6, 7) and kind in (1, -12345):
            return order
    return ""


def ends_inside_record(file: BinaryIO) -> bool:
    """Whether miniSEED is cut short. Records may differ in length, so the last is asked its own."""
    size = file.seek(0, io.SEEK_END)
    if size % _SHORTEST_RECORD_BYTES:
        return True
    file.seek(max(0, size - _LONGEST_RECORD_BYTES))
    tail = file.read()
    for start in reversed(range(0, len(tail), _SHORTEST_RECORD_BYTES)):
        if MINISEED_START.match(tail, start):
            # Samples may look like the start of a record, and ObsPy then raises every kind.
            with _DECODING, suppress(Exception), warnings.catch_warnings(action="ignore"):
                header = get_record_information(io.BytesIO(tail[start:]))
                return bool(start + header["record_length"] > len(tail))
    return False


def _require_claim_fits(path: Path, format: str) -> None:
    """Refuse a header that promises more samples than the file could hold."""
    size = path.stat().st_size
    if format == "SAC":
        with path.open("rb") as file:
            head = file.read(632)
        if not (order := sac_byte_order(head)):
            raise ValueError("its SAC header is cut short or damaged")
        claims = [struct.unpack_from(f"{order}i", head, 316)[0]]
        room = (size - 632) // 4
    elif format == "GSE2":
        counts = re.findall(rb"(?m)^WID2.{44}(.{8})", path.read_bytes())
        claims = [int(count) for count in counts]
        room = size
    else:
        return
    if not all(0 < claim <= room for claim in claims):
        raise ValueError(
            f"truncated or damaged: its header claims {max(claims)} samples in {size} bytes"
        )


def _read_sac(path: Path) -> list[Any]:
    """Version 7 repeats its times in a footer of doubles, which ObsPy does not expect."""
    content = bytearray(path.read_bytes())
    read = plugin("waveform", "SAC", "readFormat")
    order = sac_byte_order(bytes(content[:632]))
    version, count = (struct.unpack_from(f"{order}i", content, at)[0] for at in (304, 316))
    end = 632 + 4 * count
    struct.pack_into(f"{order}i", content, 304, 6)
    (trace,) = read(io.BytesIO(content[:end]))
    if version == 7 and len(content) >= end + 22 * 8:
        sac = trace.stats.sac
        exact = dict(zip(_SAC_FOOTER, struct.unpack_from(f"{order}22d", content, end)))
        # A program that edits only the header leaves the footer out of date.
        exact = {k: v for k, v in exact.items() if k in sac and abs(v - sac[k]) <= 1e-6 * abs(v)}
        trace.stats.starttime += exact["b"] - float(sac.b) if "b" in exact else 0
        sac.update(exact)
    return [trace]


def _read(path: Path, format: str, **options: Any) -> list[Any]:
    with _DECODING, warnings.catch_warnings(action="ignore"):
        if format == "SAC":
            return _read_sac(path)
        if format == "SEISAN":
            return _read_seisan(path)
        return list(plugin("waveform", format, "readFormat")(str(path), **options))


def decode(path: Path, format: str, span_s: tuple[float, float] | None = None) -> list[Any]:
    """The traces of a file; of a large miniSEED file, only the records within the span."""
    _require_claim_fits(path, format)
    options = {}
    if format == "MSEED" and span_s and path.stat().st_size > _DECODE_WHOLE_BYTES:
        options = {"starttime": UTCDateTime(span_s[0]), "endtime": UTCDateTime(span_s[1])}
    return _read(path, format, **options)


def index_waveforms(path: Path, format: str, digest: str, source: str, found: Found) -> str:
    """Add a file's segments and header metadata. Returns a remark on damage, if there is any."""
    stamp = file_stamp(path)
    remark = ""
    if format == "MSEED":
        traces = _read(path, format, headonly=True)
        with path.open("rb") as file:
            if ends_inside_record(file):
                remark = "truncated: it ends inside a data record; the whole records are used"
    else:
        traces = decode(path, format)
        if format != "SAC":  # some formats keep their samples in a second file
            samples = b"".join(trace.data.tobytes() for trace in traces)
            digest = hashlib.sha256(digest.encode() + samples).hexdigest()
    traces = [trace for trace in traces if trace.stats.npts and trace.stats.sampling_rate > 0]
    if not traces:
        raise ValueError("truncated or empty: it holds no samples")
    for trace in traces:
        stats = trace.stats
        segment = Segment(
            path=path,
            name=path.name,
            stamp=stamp,
            format=format,
            digest=digest,
            seed_id=seed_id_of(trace),
            start_s=stats.starttime.timestamp,
            end_s=stats.endtime.timestamp,
            rate_hz=round(stats.sampling_rate, 5),
            instrument=instrument_of(trace),
            source=source,
        )
        found.segments.append(segment)
        if format != "MSEED":
            add_header(trace, source, found)
    return remark


def long_marker_order(head: bytes) -> str:
    """The struct prefix under which a SEISAN file starts with 8-byte markers; else empty."""
    for order in "<>":
        marker = struct.pack(f"{order}q", _SEISAN_LINE_BYTES)
        if head[:8] == head[88:96] == head[96:104] == marker:
            return order
    return ""


def _fortran_records(content: bytes, order: str) -> Iterator[bytes]:
    """Fortran puts the length of each record before it and after it."""
    at = 0
    while marker := content[at : at + 8]:
        end = at + 8 + int.from_bytes(marker, "little" if order == "<" else "big")
        if content[end : end + 8] != marker:
            raise ValueError("truncated or damaged: it ends inside a record")
        yield content[at + 8 : end]
        at = end + 8


def _read_seisan(path: Path) -> list[Any]:
    """ObsPy knows no 8-byte markers, so it is given a copy with 4."""
    read = plugin("waveform", "SEISAN", "readFormat")
    with path.open("rb") as file:
        order = long_marker_order(file.read(104))
    if not order:
        return list(read(str(path)))
    with tempfile.TemporaryDirectory() as scratch:
        with (copy := Path(scratch, "copy")).open("wb") as file:
            for record in _fortran_records(path.read_bytes(), order):
                marker = struct.pack(f"{order}i", len(record))
                file.write(marker + record + marker)
        return list(read(str(copy)))
