"""Evaluate each channel's response once, as counts per m/s on a fixed grid."""

import copy
import hashlib
import re
import warnings
from dataclasses import dataclass, field, replace
from functools import cache
from math import inf
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qlib.core.arrays import Array
from qlib.core.errors import InputError
from qlib.read.model import PolesZeros, Sensitivity, Tabulated

NYQUIST_SHARE = 0.8  # anti-alias filters cut in above this
LOWEST_HZ = 0.05
_USABLE_SHARE = 0.05  # of the pass-band gain; below it, deconvolution mostly lifts noise
MID_BAND = 300  # the point of the grid at a fifth of Nyquist
_VOLTS = re.compile(r"m?v(olts?)?", re.I)
_MOST_VOLTS_PER_M_S = 1e6
# By SEED band code: a broadband sensor has its corner at 10 s or more.
_FLAT_FROM_HZ = dict.fromkeys("FCHB", 0.2) | dict.fromkeys("GDES", 2.0)
QUANTITIES = ("displacement", "velocity", "acceleration")  # by the order of the time derivative
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}


@dataclass(frozen=True)
class Response:
    """ln(counts per m/s), complex with unwrapped phase, on `grid_hz(rate_hz)`."""

    digest: str
    rate_hz: float = field(compare=False)
    usable_hz: tuple[float, float] = field(compare=False)
    log_gain: Array = field(compare=False, repr=False)
    remark: str = field(default="", compare=False, repr=False)  # what had to be assumed


@cache
def grid_hz(rate_hz: float) -> Array:
    """Log-spaced for the sensor's corners, and evenly spaced for the digitiser's filters."""
    nyquist_hz = rate_hz / 2
    low = np.geomspace(min(0.01, nyquist_hz / 100), nyquist_hz / 5, MID_BAND, endpoint=False)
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


def _in_own_units(response: Any, frequency_hz: Array) -> tuple[Array, str, list[str]]:
    """The complex gain, the unit that goes in, and the units that come out of each stage."""
    if isinstance(response, PolesZeros):
        s = 2j * np.pi * frequency_hz[:, None]
        ratio = np.prod(s - np.array(response.zeros), 1) / np.prod(s - np.array(response.poles), 1)
        return response.constant * ratio, response.units, [response.output]
    if isinstance(response, Tabulated):
        logs = np.log(response.amplitude) + 1j * np.unwrap(np.radians(response.phase_deg))
        return np.exp(np.interp(np.log(frequency_hz), np.log(response.frequency_hz), logs)), "m", []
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
    return gain, units, [stage.output_units or "" for stage in response.response_stages]


def _usable_hz(frequency_hz: Array, gain: Array) -> tuple[float, float]:
    """Where the sensor responds, judged in the quantity to which it is flattest."""
    inside = frequency_hz <= NYQUIST_SHARE * frequency_hz[-1] * 1.01
    f_hz = frequency_hz[inside]
    widths = np.gradient(np.log(frequency_hz))[inside]
    shapes = [np.abs(gain[inside]) * f_hz**power for power in (0, -1, 1)]
    flat = [np.abs(np.gradient(np.log(shape), np.log(f_hz))) < 0.3 for shape in shapes]
    best = int(np.argmax([widths[mask].sum() for mask in flat]))
    level = np.median(shapes[best][flat[best]]) if flat[best].any() else shapes[best].max()
    usable = f_hz[shapes[best] >= _USABLE_SHARE * level]
    return max(LOWEST_HZ, float(usable[0])), float(usable[-1])


def _per_m_s(gain: Any, units: str, frequency_hz: Any) -> Array:
    metres, order = parse_units(units)
    return gain / metres * (2j * np.pi * frequency_hz) ** (order - 1)


def evaluate(response: Any, rate_hz: float, within_hz: tuple[float, float] = (0, inf)) -> Response:
    """Tabulate an ObsPy response, poles and zeros or a table, or raise ValueError."""
    frequency_hz = grid_hz(rate_hz)
    gain, units, outputs = _in_own_units(response, frequency_hz)
    gain = _per_m_s(gain, units, frequency_hz)
    if not np.isfinite(gain).all() or not np.abs(gain).max() > 0:
        raise ValueError("its gain is zero or not finite")
    remark = ""
    last = next((unit for unit in reversed(outputs) if unit), "")
    if _VOLTS.fullmatch(last) and not any("count" in unit.lower() for unit in outputs):
        if abs(gain[MID_BAND]) < _MOST_VOLTS_PER_M_S:
            raise ValueError("it ends in volts, and the samples are counts; add the digitiser")
        remark = "Responses that end in volts, with a gain that only counts can have, are used"
    if isinstance(response, Tabulated):
        within_hz = response.frequency_hz[0], response.frequency_hz[-1]
    gain = np.where(gain == 0, 1e-300, gain)
    low_hz, high_hz = _usable_hz(frequency_hz, gain)
    usable_hz = max(low_hz, within_hz[0]), min(high_hz, within_hz[1])
    if usable_hz[0] >= usable_hz[1]:
        raise ValueError(f"it is not known at any frequency that {rate_hz:g} samples/s resolve")
    log_gain = np.log(np.abs(gain)) + 1j * np.unwrap(np.angle(gain))
    digest = hashlib.sha256(log_gain.tobytes() + repr((rate_hz, usable_hz)).encode()).hexdigest()
    return Response(digest, rate_hz, usable_hz, log_gain, remark)


def flat_in(response: Response) -> tuple[str, ...]:
    """The quantities to which a response is flat over a factor of 2.5 in frequency, above 1 Hz.

    The one that is flat at the highest frequencies comes first. A seismometer's corner passes
    too quickly through the slope of an accelerometer to count as one.
    """
    top_hz = 0.7 * response.rate_hz / 2
    at_hz = top_hz / 2.5 ** (np.arange(40) / 5)
    at_hz = at_hz[at_hz >= min(1.0, top_hz / 4)]
    logs = np.interp(at_hz, grid_hz(response.rate_hz), response.log_gain.real)
    slopes = np.diff(logs) / np.diff(np.log(at_hz))
    found = []
    for five in sliding_window_view(slopes, 5):
        for order, quantity in enumerate(QUANTITIES):
            if np.abs(five - (order - 1)).max() < 0.35:  # the gain per m/s goes as f^(order - 1)
                found.append(quantity)
    return tuple(dict.fromkeys(found))


def differ(one: Response, other: Response) -> bool:
    """Whether two responses of one channel disagree in gain or in shape.

    The limit is 10%, and 40% at high frequencies, since one may omit the digitiser's filters.
    """
    frequency_hz = grid_hz(one.rate_hz)
    low_hz = max(0.1, one.usable_hz[0], other.usable_hz[0])
    high_hz = min(0.6 * frequency_hz[-1], one.usable_hz[1], other.usable_hz[1])
    compared = (low_hz <= frequency_hz) & (frequency_hz <= high_hz)
    compared[MID_BAND] = True
    limit = np.log(np.where(frequency_hz <= frequency_hz[MID_BAND], 1.105, 1.4))
    return bool((np.abs((one.log_gain - other.log_gain).real) > limit)[compared].any())


def from_sensitivity(stated: Sensitivity, channel: str, rate_hz: float) -> Response:
    """A flat response, in the bands where the channel's code says that its sensor is flat."""
    order = parse_units(stated.units)[1]
    f_hz = stated.frequency_hz
    band = channel[:1].upper()
    sensor = channel[1:2].upper()
    if order == 2 or (sensor == "N" and order == 0):
        units = "m/s**2"
        lowest_hz = LOWEST_HZ
    elif len(channel) == 3 and band in _FLAT_FROM_HZ and sensor in "HLP":
        units = "m/s"
        lowest_hz = _FLAT_FROM_HZ[band]
        # A short-period sensor's gain is stated above its corner, which may be high.
        lowest_hz = max(lowest_hz, f_hz) if lowest_hz > 1 else lowest_hz
    else:
        raise ValueError("it has a sensitivity but no stages, and its code names no kind of sensor")
    at_hz = f_hz if f_hz > 0 else 1.0
    gain = abs(_per_m_s(stated.value, stated.units, at_hz) / _per_m_s(1, units, at_hz))
    response = PolesZeros((), (), float(gain), units, stated.output)
    remark = (
        "Responses with a sensitivity and no stages are taken as flat in "
        f"{'velocity' if units == 'm/s' else 'acceleration'} from {lowest_hz:g} Hz up"
    )
    return replace(evaluate(response, rate_hz, (lowest_hz, inf)), remark=remark)


def ratio_to(response: Response, stated: Sensitivity) -> float:
    """A response's gain over a stated one; where no frequency is stated, where they are nearest."""
    frequency_hz = grid_hz(response.rate_hz)
    top_hz = NYQUIST_SHARE * frequency_hz[-1]
    if frequency_hz[0] <= stated.frequency_hz < top_hz:
        at_hz = np.array([stated.frequency_hz])
    else:
        at_hz = np.geomspace(min(0.5, top_hz / 2), top_hz, 60)
    logs = np.interp(at_hz, frequency_hz, response.log_gain.real)
    logs -= np.log(np.abs(_per_m_s(stated.value, stated.units, at_hz)))
    return float(np.exp(logs[np.abs(logs).argmin()]))
