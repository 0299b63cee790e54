"""One event's amplitudes, sample for sample as CodaNorm takes them, with the flags it lacks."""

from dataclasses import dataclass, field
from math import ceil, isnan, nan, sqrt
from typing import Any

import numpy as np

from qlib.core.arrays import Array
from qlib.core.bands import Band
from qlib.core.errors import Rejected
from qlib.core.measuring.filters import band_passed
from qlib.methods.coda_norm.program.settings import Settings
from qlib.read.formats.codanorm import Entry
from qlib.records.overload import overloads

SUFFIXES = {"N": "NS", "E": "EW", "Z": "Z"}
WAVES = {"P": "P", "S": "S", "C": "coda"}


@dataclass
class Reading:
    """One component in one band. A flagged wave keeps its amplitude but enters no regression."""

    amplitudes: dict[str, float] = field(default_factory=dict)
    rms: dict[str, float] = field(default_factory=dict)
    flags: dict[str, str] = field(default_factory=dict)
    spans_s: dict[str, tuple[float, float]] = field(default_factory=dict)  # from the origin
    time_s: Array = field(default_factory=lambda: np.empty(0))
    filtered: Array = field(default_factory=lambda: np.empty(0))


def _trace_of(traces: list[Any], code: str, entry: Entry) -> Any:
    onset_s = next((t for t in (entry.s_time_s, entry.p_time_s) if not isnan(t)), nan)
    if isnan(onset_s):
        raise Rejected("no picks")
    if entry.s_time_s <= entry.p_time_s or onset_s <= entry.event.time_s:
        raise Rejected("impossible picks: origin, P and S are not in that order")
    held = [
        trace for trace in traces if trace.stats.channel.upper().endswith((code, SUFFIXES[code]))
    ]
    covering = [
        t for t in held if t.stats.starttime.timestamp <= onset_s <= t.stats.endtime.timestamp
    ]
    if len(covering) != 1:
        why = "several traces cover the picks" if covering else "the picks lie outside the record"
        raise Rejected(why if held else "no such component")
    if not np.isfinite(covering[0].data).all() or np.ptp(covering[0].data) == 0:
        raise Rejected("dead channel or NaN samples")
    return covering[0]


def _windows(trace: Any, entry: Entry, settings: Settings) -> dict[str, tuple[int, int]]:
    """First sample and count of each window that has a pick."""
    rate_hz = trace.stats.sampling_rate
    travel_s = round(entry.s_time_s - entry.event.time_s, 5)

    def at(time_s: float) -> int:
        return ceil(round(time_s - trace.stats.starttime.timestamp, 6) * rate_hz - 1e-6)

    def count(length_s: float) -> int:
        return max(2, round(length_s * rate_hz))

    direct_s = settings.direct_s or travel_s / 4
    windows = {}
    for wave, time_s in (("P", entry.p_time_s), ("S", entry.s_time_s)):
        if not isnan(time_s + direct_s):
            windows[wave] = at(time_s), count(direct_s)
    if not isnan(lapse_s := settings.lapse_s or np.ceil(settings.coef * travel_s)):
        windows["C"] = at(entry.event.time_s) + round(lapse_s * rate_hz), count(settings.coda_s)
    return windows


def _amplitude(samples: Array, algorithm: str) -> float:
    if algorithm != "NORMALIZE":
        samples = 2 * np.abs(np.fft.fft(samples)[: len(samples) // 2]) / len(samples)
    return sqrt((samples**2).mean())


def _doubts(
    trace: Any, windows: dict[str, tuple[int, int]], reading: Reading, settings: Settings
) -> dict[str, str]:
    doubts = {}
    first_p = windows.get("P", (0, 0))[0] - round(trace.stats.sampling_rate)
    noise = reading.filtered[: max(0, first_p)][
        -round(settings.coda_s * trace.stats.sampling_rate) :
    ]
    whole = trace.data.dtype.kind == "i"
    rate_hz = trace.stats.sampling_rate
    (clipped,) = overloads([trace.data.astype(float)], whole, rate_hz)
    for wave, rms in reading.rms.items():
        first, count = windows[wave]
        if clipped and first < clipped[1] and first + count > clipped[0]:
            doubts[wave] = f"{WAVES[wave]} is clipped"
        elif settings.min_snr and len(noise) < trace.stats.sampling_rate:
            doubts[wave] = "no noise before a P pick to test minSNR on"
        elif settings.min_snr and rms < settings.min_snr * noise.std():
            doubts[wave] = f"{WAVES[wave]} is below minSNR"
    if "S" in windows and "P" in windows and sum(windows["P"]) > windows["S"][0]:
        doubts["P"] = "P window reaches S"
    if (
        "S" in reading.spans_s
        and "C" in reading.spans_s
        and reading.spans_s["C"][0] < min(settings.coef, 2) * reading.spans_s["S"][0] - 0.5
    ):
        doubts["C"] = "coda window starts too soon after S"
    return doubts


def read_component(
    traces: list[Any], code: str, entry: Entry, band: Band, settings: Settings
) -> Reading:
    """Filter a whole trace once, forward, and measure its P, S and coda windows."""
    trace = _trace_of(traces, code, entry)
    rate_hz = trace.stats.sampling_rate
    if band.high_hz >= rate_hz / 2:
        raise Rejected(f"band reaches Nyquist at {rate_hz:g} samples/s")
    filtered = band_passed(trace.data.astype(float), rate_hz, band, order=settings.corners)
    start_s = trace.stats.starttime.timestamp - entry.event.time_s
    reading = Reading(
        time_s=start_s + np.arange(len(filtered)) / rate_hz, filtered=filtered - filtered.mean()
    )
    windows = _windows(trace, entry, settings)
    reading.flags = {
        wave: f"no pick for the {WAVES[wave]} window" for wave in WAVES if wave not in windows
    }
    for wave, (first, count) in windows.items():
        samples = reading.filtered[first : first + count]
        if first < 0 or len(samples) < 2:
            reading.flags[wave] = f"{WAVES[wave]} window lies outside the record"
            continue
        if len(samples) < count:
            reading.flags[wave] = (
                f"{WAVES[wave]} window shortened to {len(samples) / rate_hz:.2f} s by the "
                "record's end"
            )
        reading.amplitudes[wave] = _amplitude(samples, settings.algorithm)
        reading.rms[wave] = _amplitude(samples, "NORMALIZE")
        reading.spans_s[wave] = start_s + first / rate_hz, len(samples) / rate_hz
    reading.flags = _doubts(trace, windows, reading, settings) | reading.flags
    return reading
