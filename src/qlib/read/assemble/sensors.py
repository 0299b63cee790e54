"""Sort waveform segments into sensors, and tell each sensor's components apart."""

from collections import Counter, defaultdict
from math import isnan
from typing import NamedTuple

import numpy as np

from qlib.read.model import Segment, split_id

LOWEST_RATE_HZ = 2.0
OBLIQUE = "UVW"
_NOT_GROUND_MOTION = "ACDEIKMQ"  # SEED instrument codes: tilt, pressure, mass position, health
_BAND_CODES = "FGDCESHBM"
# L and G are left out, since networks use them for both kinds of sensor.
_SENSES = {"H": "velocity", "P": "velocity", "N": "acceleration"}
_LEVEL_DEG = 5.0
_HORIZONTAL = "NE12RT"


class Sensor(NamedTuple):
    network: str
    station: str
    location: str
    prefix: str  # the channel less its last letter
    variant: str = ""  # tells apart sensors that record under one id


def why_unusable(segment: Segment) -> str:
    """Why a channel can hold no record; empty if it can."""
    (*_, prefix), code = split_id(segment.seed_id)
    if not code:
        return "have no channel name or orientation"
    if prefix[1:2] and prefix[1].upper() in _NOT_GROUND_MOTION:
        return "are not ground motion, by their channel code"
    if segment.rate_hz < LOWEST_RATE_HZ:
        return (
            f"have a sampling rate of {segment.rate_hz:g} Hz, under the {LOWEST_RATE_HZ:g} needed"
        )
    return ""


def sensed_by_code(seed_id: str) -> str:
    """What a SEED channel code says that its sensor measures; empty if it does not say."""
    channel = seed_id.split(".")[3].upper()
    return _SENSES.get(channel[1], "") if len(channel) == 3 and channel[0] in _BAND_CODES else ""


def _variants(held: list[Segment]) -> list[str]:
    """A name for each segment, if rate or instrument shows two sensors recording at once."""
    rates = False
    instruments = False
    last: dict[str, Segment] = {}
    for segment in held:
        other = last.setdefault(segment.seed_id, segment)
        if other.end_s - segment.start_s > 1:
            rates |= abs(other.rate_hz / segment.rate_hz - 1) > 0.01
            instruments |= "" != other.instrument != segment.instrument != ""
        last[segment.seed_id] = max(other, segment, key=lambda s: s.end_s)
    names = []
    for segment in held:
        name = segment.instrument if instruments else ""
        if rates:
            name += f"{segment.rate_hz:.0f}Hz"
        names.append(name)
    return names


def by_sensor(segments: list[Segment]) -> dict[Sensor, list[Segment]]:
    """The usable segments of each sensor, in time order."""
    by_id = defaultdict(list)
    for segment in sorted(segments, key=lambda s: (s.start_s, s.seed_id, s.digest)):
        if not why_unusable(segment):
            by_id[split_id(segment.seed_id)[0]].append(segment)
    sensors = defaultdict(list)
    for codes, held in by_id.items():
        for variant, segment in zip(_variants(held), held):
            sensors[Sensor(*codes, variant)].append(segment)
    return dict(sorted(sensors.items()))


def labels(sensors: list[Sensor]) -> dict[Sensor, str]:
    """NET.STA, with as many more codes as it takes to tell a station's sensors apart."""
    counts = Counter(sensor[:parts] for sensor in sensors for parts in (2, 3, 4, 5))
    names = {}
    for sensor in sensors:
        codes = next(sensor[:parts] for parts in (2, 3, 4, 5) if counts[sensor[:parts]] == 1)
        names[sensor] = ".".join(codes).strip(".")
    return names


def direction(azimuth_deg: float, dip_deg: float) -> list[float]:
    """The unit vector of a component: north, east and up."""
    azimuth, dip = np.radians([azimuth_deg, dip_deg])
    return [np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth), -np.sin(dip)]


def roles(angles_deg: dict[str, tuple[float, float]]) -> dict[str, str]:
    """What each component is, from its azimuth and dip by its letter.

    Z is vertical, N, E, 1, 2, R and T are level, U, V and W are oblique and ? is unknown. Letters
    count only where dips are missing, or cannot be those of one sensor: headers often hold zeros
    for unknown, or count from the other axis.
    """
    tilt_deg = {
        c: abs((dip + 90) % 180 - 90) for c, (_, dip) in angles_deg.items() if not isnan(dip)
    }
    upright = [code for code, tilt in tilt_deg.items() if tilt > 90 - _LEVEL_DEG]
    level = [code for code, tilt in tilt_deg.items() if tilt < _LEVEL_DEG]
    if len(tilt_deg) == len(angles_deg) == 3 and len(upright + level) < 3:
        axes = np.nan_to_num([direction(*angles) for angles in angles_deg.values()])
        if abs(np.linalg.det(axes)) > 0.7:
            return dict(zip(angles_deg, OBLIQUE))
    if len(upright) > 1 or ("Z" in level and not upright):
        upright = []
        level = []
    vertical = (upright or ["Z"])[0]
    free = [code for code in "12" if code not in angles_deg or code == vertical]
    found = {}
    for code in angles_deg:
        sloping = code in "12" and _LEVEL_DEG <= tilt_deg.get(code, 0) <= 90 - _LEVEL_DEG
        if code == vertical:
            found[code] = "Z"
        elif code in _HORIZONTAL and not sloping:
            found[code] = code
        else:
            found[code] = free.pop(0) if code in level and free else "?"
    return found
