"""`qlib baikal2gse`: convert Baikal-5 files to GSE2."""

import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from obspy import UTCDateTime
from obspy.io.gse2 import libgse2

from qlib.core.arrays import Array
from qlib.core.errors import InputError
from qlib.core.paths import write_whole
from qlib.read.formats.baikal5 import read_baikal5
from qlib.read.limits import WAVEFORM_BYTES, require_size
from qlib.read.scan import list_files


def _ascii(text: str, length: int) -> str:
    return "".join(c if c.isascii() and c.isalnum() else "_" for c in text)[:length]


def _fits_cm6(data: Array) -> bool:
    """ObsPy's compressor holds second differences of 26 bits, and four characters a sample."""
    bits = np.log2(np.abs(np.diff(data.astype(np.int64), 2, prepend=[0, 0])) + 1)
    return len(data) >= 100 and bits.max() < 26 and np.ceil((bits + 1) / 5).mean() < 3.7


def _gse2(trace: Any) -> bytes:
    stats = trace.stats
    own = trace.stats.baikal5
    stats.station = _ascii(stats.station, 5)
    # Rounded here, since 59.9996 s would be written as 60.000.
    stats.starttime = UTCDateTime(ns=round(stats.starttime.ns, -6))
    angles_deg = {"N": (0, 90), "E": (90, 90), "Z": (-1, 0)}.get(stats.channel, (-1, -1))
    stats.gse2 = {
        "lat": own.latitude,
        "lon": (own.longitude + 180) % 360 - 180,
        "coordsys": "WGS-84",
    }
    stats.gse2.update(
        {"hang": angles_deg[0], "vang": angles_deg[1], "instype": _ascii(own.sensor, 6)}
    )
    stats.gse2.update({"auxid": "", "datatype": "CM6", "calper": 1.0})
    buffer = io.BytesIO()
    data = trace.data
    if _fits_cm6(data):
        libgse2.write(stats, data, buffer)
        return buffer.getvalue()
    stats.gse2.datatype = "INT"  # which ObsPy reads but does not write
    libgse2.write_header(buffer, stats)
    lines = [" ".join(map(str, data[i : i + 6].tolist())) for i in range(0, len(data), 6)]
    checksum = libgse2.clibgse2.check_sum(data, len(data), 0)
    return buffer.getvalue() + "\n".join(["DAT2", *lines, f"CHK2 {checksum:8d}", "", ""]).encode()


def _sources(paths: list[Path]) -> Iterator[tuple[Path, Path]]:
    """Each file, and its name under the output folder."""
    for path in paths:
        files = list(list_files(path)) if path.is_dir() else [path]
        if not files:
            raise InputError(f"The folder {path} is empty.")
        yield from (
            (file, file.relative_to(path if path.is_dir() else path.parent)) for file in files
        )


def baikal2gse(paths: list[Path], out: Path) -> bool:
    """Convert files and folders, and return whether all could be. Nothing is overwritten."""
    failed = 0
    sources = list(_sources(paths))
    sources = [
        (p, name)
        for p, name in sources
        if not (p.suffix == ".gse" and p.resolve().is_relative_to(out.resolve()))
    ]
    for path, name in sources:
        # Baikal's extensions tell stations apart, so they stay in the name.
        target = out / name.with_name(f"{name.name}.gse")
        try:
            require_size(path.stat().st_size, WAVEFORM_BYTES, "It", "waveform files")
            content = b"".join(map(_gse2, read_baikal5(path)))
            if target.exists() and target.read_bytes() != content:
                raise InputError(f"{target} exists and differs; move it first.")
            write_whole(target, content)
        except (InputError, OSError) as error:
            failed += 1
            print(f"{path}: {getattr(error, 'strerror', None) or error}", file=sys.stderr)
    print(f"Converted {len(sources) - failed} of {len(sources)} files to {out}")
    return not failed
