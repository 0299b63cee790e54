"""Lay a channel's pieces on one time axis."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qlib.core.arrays import Array
from qlib.core.errors import Rejected
from qlib.core.rejections import Kind
from qlib.read.assemble.pairing import Component, Pair
from qlib.read.formats.headers import instrument_of, seed_id_of
from qlib.read.formats.waveforms import decode
from qlib.records.audit.samples import are_whole
from qlib.records.quality import runs

STARTS_LATE, NOT_NUMBERS = "record starts too late", "NaN samples"  # kinds of rejection
DIFFERING = "overlap: the samples differ"


class Decoder:
    """Decodes each file once for all records of one event that share it."""

    def __init__(self, pairs: Sequence[Pair]) -> None:
        self._span_s = (
            min(pair.event.time_s + pair.start_s for pair in pairs) - 1,
            max(pair.event.time_s + pair.end_s for pair in pairs) + 1,
        )
        self._files: dict[Path, dict[tuple[str, float, str], list[Any]]] = {}

    def traces(self, component: Component) -> list[Any]:
        traces = []
        wanted = {
            (s.path, s.format, (s.seed_id, s.rate_hz, s.instrument)): 0 for s in component.segments
        }
        for path, format, key in wanted:
            if path not in self._files:
                try:
                    decoded = decode(path, format, self._span_s)
                except Exception as error:  # decoders raise every kind
                    cause = " ".join(str(error).replace(str(path), path.name).split())[:120]
                    raise Rejected(f"unreadable samples: {path.name}, {cause}") from None
                self._files[path] = {}
                for trace in decoded:
                    own = (
                        seed_id_of(trace),
                        round(trace.stats.sampling_rate, 5),
                        instrument_of(trace),
                    )
                    self._files[path].setdefault(own, []).append(trace)
            # Each channel is asked for once, so its samples can be let go.
            traces += self._files[path].pop(key, [])
        return traces


def one_copy(traces: list[Any], raw: bool) -> list[Any]:
    """The traces, less those that repeat a raw one as processed, or the reverse if not ``raw``."""
    if len(traces) < 2:
        return traces
    wanted = [trace for trace in traces if are_whole(trace.data) == raw]

    def repeats(trace: Any) -> bool:
        start, end = trace.stats.starttime, trace.stats.endtime
        common_s = sum(
            max(0, min(end, other.stats.endtime) - max(start, other.stats.starttime))
            for other in wanted
        )
        return bool(common_s > 1)

    return [trace for trace in traces if are_whole(trace.data) == raw or not repeats(trace)]


def lay_out(
    traces: list[Any], start_s: float, count: int, rate_hz: float
) -> tuple[Array, list[tuple[int, int, str]]]:
    """Samples from an absolute start time, NaN where there are none, and the faulty stretches.

    The same data twice is harmless. Overlapping data that differ are trusted on neither side.
    """
    samples = np.full(count, np.nan)
    faults: list[tuple[int, int, str]] = []
    for number, trace in enumerate(traces):
        if abs(trace.stats.sampling_rate / rate_hz - 1) > 1e-4:
            continue
        offset = round((trace.stats.starttime.timestamp - start_s) * rate_hz)
        first = max(0, offset)
        stop = min(count, offset + len(trace.data))
        if stop <= first:
            continue
        piece = trace.data[first - offset : stop - offset]
        if piece.dtype.kind == "f" and not np.isfinite(piece).all():
            faults += [(first + a, first + b, NOT_NUMBERS) for a, b in runs(~np.isfinite(piece))]
        if number:
            held = samples[first:stop]
            differs = first + np.flatnonzero(np.isfinite(held) & (held != piece))
            if len(differs):
                faults.append((int(differs[0]), int(differs[-1]) + 1, DIFFERING))
        samples[first:stop] = piece
    missing = np.isnan(samples)
    if missing.any():
        for first, stop, _ in faults:
            missing[first:stop] = False
        for first, stop in runs(missing):
            if first == 0:
                faults.append((first, stop, STARTS_LATE))
            elif stop == count:
                faults.append((first, stop, Kind.ENDS_EARLY))
            else:
                faults.append((first, stop, Kind.GAP))
    return samples, faults
