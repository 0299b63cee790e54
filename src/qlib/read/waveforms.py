"""Index waveform files by their headers, and decode a stretch of time on demand."""

import hashlib
import re
import struct
import warnings
from math import nan
from pathlib import Path
from typing import Any

from obspy import UTCDateTime
from obspy.io.sac.util import get_sac_reftime

from qlib.base.paths import file_stamp
from qlib.read.model import Channel, Event, Found, Pick, Place, PolesZeros, Segment, time_name
from qlib.read.plugins import plugin

_KEPT_BYTES = 120_000_000
_SAC_ORIGIN_IS_REFERENCE = 11  # the value IO of the header iztype
_DECODE_WHOLE_BYTES = 200_000  # below this, selecting records costs more than it saves


class _Kept:
    """Samples of small files, kept from indexing until first used, within a fixed budget.

    Opening such a file costs more than decoding it, so it is opened once where there is room.
    """

    def __init__(self) -> None:
        self._files: dict[Path, tuple[tuple[int, int], list[Any]]] = {}
        self.room_bytes = 0

    def reset(self) -> None:
        self._files, self.room_bytes = {}, _KEPT_BYTES

    def put(self, path: Path, stamp: tuple[int, int], traces: list[Any]) -> None:
        self._files[path] = stamp, traces
        self.room_bytes -= sum(trace.data.nbytes + 4000 for trace in traces)

    def take(self, path: Path) -> list[Any]:
        stamp, traces = self._files.pop(path, (None, []))
        return traces if traces and stamp == file_stamp(path) else []


KEPT = _Kept()


def seed_id_of(trace: Any) -> str:
    """NET.STA.LOC.CHA, with dots inside a code replaced so that it splits in four."""
    stats = trace.stats
    codes = stats.network, stats.station, stats.location.strip("- "), stats.channel
    return ".".join(code.strip().replace(".", "_") for code in codes)


def sac_byte_order(head: bytes) -> str:
    """The struct prefix under which these bytes are a SAC header; empty if they are none."""
    for order in "<>" if len(head) >= 632 else "":
        version, kind = (struct.unpack_from(f"{order}i", head, at)[0] for at in (304, 340))
        if version in (6, 7) and kind in (1, -12345):
            return order
    return ""


def _require_claim_fits(path: Path, format: str) -> None:
    """Refuse a header that promises more samples than the file could hold."""
    size = path.stat().st_size
    if format == "SAC":
        with path.open("rb") as file:
            head = file.read(632)
        if not (order := sac_byte_order(head)):
            raise ValueError("its SAC header is cut short or damaged")
        claims, room = [struct.unpack_from(f"{order}i", head, 316)[0]], (size - 632) // 4
    elif format == "GSE2":
        counts = re.findall(rb"(?m)^WID2.{44}(.{8})", path.read_bytes())
        claims, room = [int(count) for count in counts], size
    else:
        return
    if not all(0 < claim <= room for claim in claims):
        raise ValueError(
            f"truncated or damaged: its header claims {max(claims)} samples in {size} bytes"
        )


def _read(path: Path, format: str, **options: Any) -> list[Any]:
    # ObsPy maps a named file into memory, which is slow for a small one.
    small = format == "MSEED" and path.stat().st_size <= _DECODE_WHOLE_BYTES
    source = bytearray(path.read_bytes()) if small else str(path)
    with warnings.catch_warnings(action="ignore"):
        return list(plugin("waveform", format, "readFormat")(source, **options))


def decode(path: Path, format: str, span_s: tuple[float, float] | None = None) -> list[Any]:
    """The traces of a file; of a large miniSEED file, only the records within the span."""
    if kept := KEPT.take(path):
        return kept
    _require_claim_fits(path, format)
    options = {}
    if format == "MSEED" and span_s and path.stat().st_size > _DECODE_WHOLE_BYTES:
        options = {"starttime": UTCDateTime(span_s[0]), "endtime": UTCDateTime(span_s[1])}
    return _read(path, format, **options)


def _add_sac_header(trace: Any, source: str, found: Found) -> None:
    sac, seed_id = trace.stats.sac, seed_id_of(trace)
    network, station = seed_id.split(".")[:2]

    def value(key: str) -> float:
        return float(str(sac[key])) if key in sac else nan  # str keeps 45.1 from 45.099998

    span_s = trace.stats.starttime.timestamp - 3600, trace.stats.endtime.timestamp
    if "stla" in sac and "stlo" in sac:
        where = value("stla"), value("stlo")
        found.places.append(Place(network, station, *where, source, *span_s, from_header=True))
    # cmpinc counts from straight up; dip counts down from the horizontal.
    found.channels.append(Channel(seed_id, source, *span_s, value("cmpaz"), value("cmpinc") - 90))
    if "nzyear" not in sac:
        return
    reference_s, name = get_sac_reftime(sac).timestamp, ""
    origin_s = sac.get("o", 0.0 if sac.get("iztype") == _SAC_ORIGIN_IS_REFERENCE else None)
    if origin_s is not None and "evla" in sac and "evlo" in sac:
        time_s = round(reference_s + float(origin_s), 3)
        name = str(sac.get("kevnm", "")).strip() or time_name(time_s)
        depth_km = value("evdp") / (1000 if value("evdp") > 800 else 1)  # old files use metres
        where = value("evla"), value("evlo")
        found.header_events.append(
            Event(name, time_s, *where, depth_km, value("mag"), source=source)
        )
    for key, usual in {"a": "P", "t0": "S", **{f"t{i}": "" for i in range(1, 10)}}.items():
        label = str(sac.get(f"k{key}", "")).strip()
        if coded := re.fullmatch(r"[IE ]?([PS])[UDC+\- _]?[0-4]?", label):  # as in IPU0
            label = coded[1]
        if key in sac and (phase := label or usual):
            time_s = reference_s + float(sac[key])
            found.picks.append(Pick(name, network, station, phase, time_s, source))


def _add_header(trace: Any, source: str, found: Found) -> None:
    stats, seed_id = trace.stats, seed_id_of(trace)
    if "sac" in stats:
        _add_sac_header(trace, source, found)
        return
    span_s = stats.starttime.timestamp - 3600, stats.endtime.timestamp
    for name, keys in {
        "gse2": ("lat", "lon"),
        "knet": ("stla", "stlo"),
        "baikal5": ("latitude", "longitude"),
    }.items():
        latitude, longitude = (stats.get(name, {}).get(key) for key in keys)
        if latitude is not None and abs(latitude) <= 90 and (latitude or longitude):
            network, station = seed_id.split(".")[:2]
            found.places.append(Place(network, station, latitude, longitude, source, *span_s, True))
    if "gse2" in stats and stats.gse2.get("hang", -1) >= 0 and stats.gse2.get("vang") == 90:
        found.channels.append(Channel(seed_id, source, *span_s, stats.gse2.hang, 0.0))
    if "knet" in stats:  # its scale factor is the whole response
        response = PolesZeros((), (), 1 / stats.calib, "m/s**2")
        found.channels.append(Channel(seed_id, source, *span_s, response=response))


def index_waveforms(path: Path, format: str, digest: str, source: str, found: Found) -> str:
    """Add a file's segments and header metadata. Returns a remark on damage, if there is any."""
    stamp, remark = file_stamp(path), ""
    keep = stamp[0] <= _DECODE_WHOLE_BYTES and KEPT.room_bytes > 0
    if format == "MSEED":
        try:
            traces = _read(path, format, headonly=not keep)
        except Exception:  # damaged samples are reported later, by the records that need them
            traces, keep = _read(path, format, headonly=True), False
        if traces and stamp[0] % min(trace.stats.mseed.record_length for trace in traces):
            remark = "truncated: it ends inside a data record; the whole records are used"
    else:
        traces = decode(path, format)
        if format != "SAC":  # some formats keep their samples in a second file
            samples = b"".join(trace.data.tobytes() for trace in traces)
            digest = hashlib.sha256(digest.encode() + samples).hexdigest()
    traces = [trace for trace in traces if trace.stats.npts and trace.stats.sampling_rate > 0]
    if not traces:
        raise ValueError("truncated or empty: it holds no samples")
    if keep:
        KEPT.put(path, stamp, traces)
    for trace in traces:
        stats = trace.stats
        span_s = stats.starttime.timestamp, stats.endtime.timestamp
        seed_id, rate_hz = seed_id_of(trace), round(stats.sampling_rate, 5)
        found.segments.append(
            Segment(path, path.name, stamp, format, digest, seed_id, *span_s, rate_hz)
        )
        _add_header(trace, source, found)
    return remark
