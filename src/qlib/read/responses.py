"""Evaluate each channel's response once, as counts per m/s on a fixed grid."""

import copy
import hashlib
import re
import warnings
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from qlib.base.arrays import Array
from qlib.base.errors import InputError, Rejected
from qlib.read.model import Channel, EpochIndex, PolesZeros, utc_text

NYQUIST_SHARE = 0.8  # anti-alias filters cut in above this
LOWEST_HZ = 0.05
_USABLE_SHARE = 0.05  # of the pass-band gain; below it, deconvolution mostly lifts noise
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}


@dataclass(frozen=True)
class Response:
    """ln(counts per m/s), complex with unwrapped phase, on `grid_hz(rate_hz)`."""

    digest: str
    rate_hz: float = field(compare=False)
    usable_hz: tuple[float, float] = field(compare=False)
    log_gain: Array = field(compare=False, repr=False)


@cache
def grid_hz(rate_hz: float) -> Array:
    """Log-spaced for the sensor's corners, and evenly spaced for the digitiser's filters."""
    nyquist_hz = rate_hz / 2
    low = np.geomspace(min(0.01, nyquist_hz / 100), nyquist_hz / 5, 300, endpoint=False)
    return np.concatenate([low, np.linspace(nyquist_hz / 5, nyquist_hz, 160)])


def parse_units(units: str) -> tuple[float, int]:
    """The length unit in metres and the order of the time derivative: nm/s gives (1e-9, 1)."""
    text = re.sub(r"[\s()*^]", "", units.lower()).replace("sec", "s").replace("²", "2")
    text = {"gal": "cm/s2"}.get(text, text).replace("µ", "u").replace("/s/s", "/s2")
    if text == "g":
        return 9.80665, 2
    match = re.fullmatch(r"(m|cm|mm|um|nm)(/s2?)?", text)
    if not match:
        raise InputError(
            f"{units!r} is not a unit of ground motion such as m, m/s, nm/s or m/s**2."
        )
    return _METRES[match[1]], {None: 0, "/s": 1, "/s2": 2}[match[2]]


def _in_own_units(response: Any, frequency_hz: Array) -> tuple[Array, str]:
    if isinstance(response, PolesZeros):
        s = 2j * np.pi * frequency_hz[:, None]
        ratio = np.prod(s - np.array(response.zeros), 1) / np.prod(s - np.array(response.poles), 1)
        return response.constant * ratio, response.units
    if not response.response_stages:
        raise ValueError("it has a sensitivity but no stages; fetch it at level=response")
    overall = response.instrument_sensitivity
    units = response.response_stages[0].input_units or (overall and overall.input_units) or ""
    # Relabel as m/s, so that evalresp converts nothing and every spelling goes through our rule.
    response = copy.copy(response)
    response.response_stages = [copy.copy(stage) for stage in response.response_stages]
    response.response_stages[0].input_units = "M/S"
    with warnings.catch_warnings(action="ignore"):
        gain = response.get_evalresp_response_for_frequencies(
            frequency_hz, output="VEL", hide_sensitivity_mismatch_warning=True
        )
    if overall and overall.value and frequency_hz[0] < (overall.frequency or 0) < frequency_hz[-60]:
        ratio = np.interp(overall.frequency, frequency_hz, np.abs(gain)) / abs(overall.value)
        if str(overall.input_units).lower() == units.lower() and not 0.5 < ratio < 2:
            raise ValueError(f"its stages give {ratio:.3g} times its stated sensitivity")
    return gain, units


def _usable_hz(frequency_hz: Array, gain: Array) -> tuple[float, float]:
    """Where the sensor responds, judged in the quantity to which it is flattest."""
    inside = frequency_hz <= NYQUIST_SHARE * frequency_hz[-1] * 1.01
    f_hz, widths = frequency_hz[inside], np.gradient(np.log(frequency_hz))[inside]
    shapes = [np.abs(gain[inside]) * f_hz**power for power in (0, -1, 1)]
    flat = [np.abs(np.gradient(np.log(shape), np.log(f_hz))) < 0.3 for shape in shapes]
    best = int(np.argmax([widths[mask].sum() for mask in flat]))
    level = np.median(shapes[best][flat[best]]) if flat[best].any() else shapes[best].max()
    usable = f_hz[shapes[best] >= _USABLE_SHARE * level]
    return max(LOWEST_HZ, float(usable[0])), float(usable[-1])


def evaluate(response: Any, rate_hz: float) -> Response:
    """Tabulate an ObsPy response or poles and zeros."""
    frequency_hz = grid_hz(rate_hz)
    gain, units = _in_own_units(response, frequency_hz)
    metres, order = parse_units(units)
    gain = gain / metres * (2j * np.pi * frequency_hz) ** (order - 1)
    if not np.isfinite(gain).all() or not np.abs(gain).max() > 0:
        raise ValueError("its gain is zero or not finite")
    gain = np.where(gain == 0, 1e-300, gain)
    log_gain = np.log(np.abs(gain)) + 1j * np.unwrap(np.angle(gain))
    digest = hashlib.sha256(log_gain.tobytes() + repr(rate_hz).encode()).hexdigest()
    return Response(digest, rate_hz, _usable_hz(frequency_hz, gain), log_gain)


class Responses:
    """Look up metadata by channel and time, remembering every evaluation."""

    def __init__(self, channels: list[Channel], units: str) -> None:
        self._index: EpochIndex[Channel] = EpochIndex()
        self._at_station: dict[str, list[Channel]] = {}
        for channel in channels:
            self._index.add(channel.seed_id, channel)
            if channel.response is not None:
                self._at_station.setdefault(channel.seed_id.split(".")[1], []).append(channel)
        self.declared = None
        if units != "counts":
            parse_units(units)
            self.declared = Channel("", "units", response=PolesZeros((), (), 1.0, units))
        self._evaluated: dict[tuple[Channel, float], Response | str] = {}

    def epochs(self, seed_id: str, time_s: float) -> list[Channel]:
        """Metadata for exactly this channel at this time."""
        return self._index.at(seed_id, time_s)

    def _evaluate(self, channel: Channel, rate_hz: float) -> Response | str:
        if (channel, rate_hz) not in self._evaluated:
            result: Response | str
            try:
                result = evaluate(channel.response, rate_hz)
            except Exception as error:  # evalresp raises many kinds
                result = f"in {channel.source} cannot be used: {str(error).rstrip('.')}"
            self._evaluated[channel, rate_hz] = result
        return self._evaluated[channel, rate_hz]

    def find(self, seed_id: str, time_s: float, rate_hz: float) -> Response:
        """The response, or a rejection that names what was sought and what is there."""
        channels = [self.declared] if self.declared else self.epochs(seed_id, time_s)
        channels = [channel for channel in channels if channel.response is not None]
        results = [self._evaluate(channel, rate_hz) for channel in channels]
        good = [result for result in results if isinstance(result, Response)]
        if good and all(abs(g.log_gain[300].real - good[0].log_gain[300].real) < 0.1 for g in good):
            return good[0]
        sought = f"{seed_id} at {utc_text(time_s)}"
        if good:
            files = " and ".join(sorted({channel.source for channel in channels}))
            raise Rejected(f"no response: {files} disagree on {sought}; remove one")
        if results:
            raise Rejected(f"no response: that of {sought} {results[0]}")
        nearby = self._at_station.get(seed_id.split(".")[1], [])
        nearby = [c for c in nearby if c.seed_id[-3:] == seed_id[-3:]] or nearby
        there = [f"{c.seed_id} {utc_text(c.start_s)} to {utc_text(c.end_s)}" for c in nearby[:4]]
        raise Rejected(
            f"no response: sought {sought}; the metadata hold {', '.join(there) or 'none for it'}"
        )
