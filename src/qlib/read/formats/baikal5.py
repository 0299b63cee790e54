"""The Baikal-5 waveform format, as an ObsPy plug-in.

The layout is in docs/codanorm.md. The format has no magic number, so recognition rests on every
header field being plausible.
"""

import struct
from dataclasses import dataclass
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from obspy import Stream, Trace, UTCDateTime

from qlib.core.errors import InputError

_MAIN = struct.Struct("<16h16s5d32x")
_CHANNEL = struct.Struct("<4h24s24s2d")
_MOST_CHANNELS = 6
_CODES = "NEZ456"
Source = str | PathLike[str] | BinaryIO


@dataclass(frozen=True)
class _Header:
    station: str
    start: UTCDateTime
    interval_s: float
    dtype: np.dtype[Any]
    offset: int
    common: dict[str, float]
    channels: list[dict[str, Any]]


def _text(raw: bytes) -> str:
    return raw.split(b"\0")[0].decode("cp1251", errors="replace").strip()


def _parse(head: bytes) -> _Header:
    if len(head) < _MAIN.size:
        raise ValueError(f"it has {len(head)} bytes, and the main header alone takes {_MAIN.size}")
    *words, station, interval_s, seconds, correction, latitude, longitude = _MAIN.unpack_from(head)
    count, _, version, day, month, year, _, _, _, bits = words[:10]
    year += 2000 if 0 <= year < 1900 else 0
    for what, value, low, high in (
        ("number of channels", count, 1, _MOST_CHANNELS),
        ("year", year, 1960, 2200),
        ("ADC resolution", bits, 8, 32),
        ("sample interval", interval_s, 1e-5, 10),
        ("time of day", seconds, 0, 2 * 86400),
        ("latitude", latitude, -90, 90),
        ("longitude", longitude, -360, 360),
    ):
        if not low <= value <= high:
            raise ValueError(f"its {what} is {value:g}, outside {low:g} to {high:g}")
    try:
        midnight = UTCDateTime(date(year, month, day))
    except ValueError:
        raise ValueError(f"its date, day {day} of month {month}, does not exist") from None
    offset = _MAIN.size + count * _CHANNEL.size
    dtype = np.dtype("<i2" if bits == 16 else "<i4")
    if len(head) < offset + count * dtype.itemsize:
        raise ValueError(f"it is truncated before the first sample of its {count} channels")
    channels = [
        {"number": number, "name": _text(name), "sensor": _text(sensor), "coefficient": scale}
        | {"calibration_hz": calibration_hz}
        for number, _, _, _, name, sensor, scale, calibration_hz in _CHANNEL.iter_unpack(
            head[_MAIN.size : offset]
        )
    ]
    common = {"latitude": latitude, "longitude": longitude, "correction": correction}
    common |= {"adc_bits": bits, "version": version}
    return _Header(_text(station), midnight + seconds, interval_s, dtype, offset, common, channels)


def _bytes(source: Source, size: int = -1) -> bytes:
    if isinstance(source, str | PathLike):
        with Path(source).open("rb") as file:
            return file.read(size)
    start = source.tell()
    content = source.read(size)
    source.seek(start)
    return content


def _header(source: Source) -> _Header:
    return _parse(_bytes(source, _MAIN.size + _MOST_CHANNELS * (_CHANNEL.size + 4)))


def is_baikal5(source: Source) -> bool:
    """Whether a file has a plausible Baikal-5 header and at least one sample."""
    try:
        _header(source)
    except (ValueError, OSError, TypeError):
        return False
    return True


def read_baikal5(source: Source, headonly: bool = False, **_: Any) -> Stream:
    """Read raw counts. The layout names only N, E and Z, so further channels are 4 to 6."""
    try:
        header = _header(source)
    except ValueError as error:
        raise InputError(f"Not a Baikal-5 file: {error}.") from None
    raw = _bytes(source)
    count = len(header.channels)
    frames = (len(raw) - header.offset) // (count * header.dtype.itemsize)
    samples = np.frombuffer(raw, header.dtype, frames * count, header.offset).reshape(-1, count)
    stream = Stream()
    for i, channel in enumerate(header.channels):
        stats = {"station": header.station, "channel": _CODES[i], "starttime": header.start}
        stats |= {"delta": header.interval_s, "npts": frames, "baikal5": header.common | channel}
        trace = Trace(header=stats)
        if not headonly:
            trace.data = samples[:, i].astype(np.int32)
        stream.append(trace)
    return stream
