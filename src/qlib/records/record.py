"""One sensor's recording of one event."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, wraps
from math import inf
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from qlib.core.arrays import Array
from qlib.core.bands import Band
from qlib.core.errors import Rejected
from qlib.core.rejections import Kind
from qlib.read.assemble.pairing import Pair
from qlib.read.assemble.responses import NYQUIST_SHARE
from qlib.records.audit.fault import Finding
from qlib.records.merge import STARTS_LATE

SHORTEST_NOISE_S = 1.5
F = TypeVar("F", bound=Callable[..., Any])


class Flaw(NamedTuple):
    """A stretch that no window may touch."""

    start_s: float
    end_s: float
    components: str
    reason: str


def shared(function: F) -> F:
    """Compute a function of a record once for all recipes. Nobody may change what it returns."""

    @wraps(function)
    def wrapper(record: "Record", *arguments: Any, **options: Any) -> Any:
        if record.memory is None:
            return function(record, *arguments, **options)
        key = (function, arguments, *options.items())
        if key not in record.memory:
            record.memory[key] = function(record, *arguments, **options)
        return record.memory[key]

    return cast(F, wrapper)


@dataclass(frozen=True, repr=False)
class Record:
    """Ground velocity in m/s by component, on a time axis that starts from the origin.

    Components listed in ``uncalibrated`` are in counts. Gaps are NaN and are never filled.

    Attributes
    ----------
    samples : dict of numpy.ndarray
        By component, in m/s.
    rate_hz : float
        Samples a second.
    start_s : float
        Time of the first sample after the origin, in s; ``time_s`` has that of each.
    pair
        Has ``distance_km``, and the arrival times ``p_s`` and ``s_s``.
    flaws : tuple
        The stretches that no window may touch, each with its reason.
    """

    pair: Pair
    rate_hz: float
    start_s: float
    samples: dict[str, Array]
    flaws: tuple[Flaw, ...] = ()
    evidence: str = "recorded"
    usable_hz: dict[str, tuple[float, float]] = field(default_factory=dict)
    uncalibrated: dict[str, str] = field(default_factory=dict)
    dropped: dict[str, str] = field(default_factory=dict)
    findings: tuple[Finding, ...] = field(default=(), kw_only=True)
    memory: dict[Any, Any] | None = field(default=None, init=False, compare=False)

    def remembering(self) -> "Record":
        """The record, now keeping what `shared` functions find. Its samples must not change."""
        object.__setattr__(self, "memory", {})
        return self

    def __repr__(self) -> str:
        pair = self.pair
        return f"{pair.event.name} at {pair.station}, {pair.distance_km:.1f} km"

    @property
    def time_s(self) -> Array:
        return self.start_s + np.arange(len(next(iter(self.samples.values())))) / self.rate_hz

    @cached_property
    def end_s(self) -> float:
        return self.start_s + len(next(iter(self.samples.values()))) / self.rate_hz

    def select(self, component: str, calibrated: bool = False) -> str:
        """Codes of the "vertical", "horizontal" or "all" components that are present."""
        wanted = {"vertical": "Z", "horizontal": "NE12RT", "all": "NE12RTZ"}[component]
        codes = "".join(code for code in wanted if code in self.samples)
        if not codes:
            lost = [reason for code, reason in self.dropped.items() if code in wanted + "?"]
            raise Rejected(lost[0] if lost else f"no {component} component")
        for code in codes if calibrated else "":
            if code in self.uncalibrated:
                raise Rejected(self.uncalibrated[code])
        return codes

    def band_problem(self, band: Band, codes: str) -> str:
        """Why a band cannot be measured on these components; empty if it can."""
        if band.high_hz > NYQUIST_SHARE * self.rate_hz / 2 * 1.0001:
            return f"band reaches Nyquist: {band.high_hz:.3g} Hz at {self.rate_hz:g} samples/s"
        low_hz, high_hz = self.usable_range_hz(codes)
        if band.low_hz < low_hz or band.high_hz > high_hz * 1.02:
            return f"band outside the sensor's range: {low_hz:.2g}-{high_hz:.3g} Hz"
        return ""

    @shared
    def usable_range_hz(self, codes: str) -> tuple[float, float]:
        """The frequencies that all these components resolve."""
        ranges = [self.usable_hz.get(code, (0.0, inf)) for code in codes]
        top_hz = NYQUIST_SHARE * self.rate_hz / 2
        return max(low for low, _ in ranges), min(top_hz, *(high for _, high in ranges))

    def _flaws(self, codes: str) -> list[Flaw]:
        return [flaw for flaw in self.flaws if any(code in flaw.components for code in codes)]

    def clear_until(self, codes: str, start_s: float) -> tuple[float, str]:
        """How far a window from this time may reach, and what stops it."""
        if start_s < self.start_s - 0.5 / self.rate_hz:
            return start_s, f"{STARTS_LATE}: at {self.start_s:.1f} s"
        stops = [(f.start_s, f.reason) for f in self._flaws(codes) if f.end_s > start_s]
        stops.append((self.end_s, f"{Kind.ENDS_EARLY}: at {self.end_s:.0f} s"))
        end_s, reason = min(stops)
        return max(start_s, end_s - 1 / self.rate_hz), reason

    def clear_since(self, codes: str, time_s: float) -> float:
        """The earliest time from which nothing is wrong up to this one."""
        ends_s = [f.end_s for f in self._flaws(codes) if f.start_s < time_s]
        return min(time_s, max([self.start_s, *ends_s]) + 1 / self.rate_hz)

    def is_clear(self, codes: str, start_s: float, length_s: float) -> bool:
        """Whether a window is whole and sound."""
        end_s, _ = self.clear_until(codes, start_s)
        return not start_s + length_s > end_s + 0.01 / self.rate_hz

    def window(self, codes: str, start_s: float, length_s: float) -> Array:
        """Samples by component, or a rejection if the window is not whole and sound."""
        if not self.is_clear(codes, start_s, length_s):
            _, reason = self.clear_until(codes, start_s)
            raise Rejected(reason)
        first = max(0, round((start_s - self.start_s) * self.rate_hz))
        count = round(length_s * self.rate_hz)
        return np.array([self.samples[code][first : first + count] for code in codes])

    @shared
    def noise_span_s(self, codes: str, wanted_s: float) -> tuple[float, float]:
        """The last sound stretch before P of the wanted length, or else the longest there is."""
        pair = self.pair
        end_s = pair.p_s - (1.0 if pair.p_from == "pick" else 1.0 + 0.1 * pair.p_s)
        spans = []
        for stop_s in [end_s, *(f.start_s for f in self._flaws(codes) if f.start_s < end_s)]:
            stop_s = min(stop_s, self.end_s) - 2 / self.rate_hz
            spans.append((min(wanted_s, stop_s - self.clear_since(codes, stop_s)), stop_s))
        length_s, stop_s = max(spans)
        if length_s < min(wanted_s, SHORTEST_NOISE_S):
            raise Rejected(f"{Kind.LITTLE_NOISE}: {length_s:.1f} s of sound data before P")
        return stop_s - length_s, length_s
