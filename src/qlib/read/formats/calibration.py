"""The response files of a SEISAN database, in its own format and in GSE2's."""

import re
from datetime import UTC, datetime, timedelta
from math import inf, nan, pi
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qlib.core.arrays import Array
from qlib.read.model import Channel, Found, Place, PolesZeros, Sensitivity, Tabulated
from qlib.read.text import decode

_GRAVITY_M_S2 = 9.8
_SCALED_TO_ONE = 0.025  # SEISAN's tolerance
_HEAD = re.compile(
    r"\A(?P<station>\w[\w ]{4})(?P<component>[\w ]{4})(?P<century>[01 ])(?P<year>[ \d]\d) [ \d]{3} "
    r"(?P<month>[ \d]\d) (?P<day>[ \d]\d) (?P<hour>[ \d]\d) (?P<minute>[ \d]\d) [ \d]{2}\.\d{3}"
)
_REAL = r"[+-]?(?:\d+\.\d*|\.\d+)(?:[eEdD][+-]?\d\d)?"


def is_seisan_response(text: str) -> bool:
    """Whether the text starts as SEISAN's own response files do."""
    return bool(_HEAD.match(text))


def _seed_id(station: str, component: str) -> str:
    """A four-letter component has a location code in third place, as in the waveform files."""
    if len(component := component.strip()) == 4:
        return f".{station.strip()}.{component[2].strip()}.{component[:2]}{component[3]}"
    return f".{station.strip()}..{component}"


def _fields(line: str, width: int, count: int) -> list[float]:
    cells = (line[i * width : (i + 1) * width].strip() for i in range(count))
    return [float(cell or 0) for cell in cells]


def _complex_pairs(values: list[float], count: int) -> list[complex]:
    """So many roots, each given as its real and then its imaginary part."""
    return [complex(*values[2 * i : 2 * i + 2]) for i in range(count)]


class _Constants(NamedTuple):
    """Lines 3 and 4 of a SEISAN response file."""

    period_s: float
    damping: float
    generator: float  # V per m/s, or V per g for an accelerometer
    amplifier_db: float
    counts_per_volt: float
    counts_per_m_at_1_hz: float
    filters: list[tuple[float, float]]  # corner in Hz and order, which is negative for a high-pass


def _read_constants(lines: list[str]) -> _Constants:
    values = _fields(lines[2], 8, 10) + _fields(lines[3], 8, 10)
    period_s, damping, generator, amplifier_db, counts_per_volt, at_1_hz, *rest = values
    filters = list(zip(rest[::2], rest[1::2]))
    return _Constants(period_s, damping, generator, amplifier_db, counts_per_volt, at_1_hz, filters)


def _from_constants(constants: _Constants, accelerometer: bool) -> PolesZeros:
    """Counts per metre: the sensor, times the amplifier, the recorder and Butterworth filters.

    A seismometer gives G s³ / (s² + 2 h ω₀ s + ω₀²), and an accelerometer G s² / g.
    """
    gain = constants.generator * 10 ** (constants.amplifier_db / 20) * constants.counts_per_volt
    if accelerometer:
        gain /= _GRAVITY_M_S2
        poles = []
        zeros_at_origin = 2
    else:
        poles = list(np.roots([1, 2 * constants.damping, 1]) * 2 * pi / constants.period_s)
        zeros_at_origin = 3
    for corner_hz, order in constants.filters:
        count = round(abs(order))
        if not (corner_hz and count):
            continue
        angles = pi * (2 * np.arange(count) + count + 1) / (2 * count)
        poles += list(2 * pi * corner_hz * np.exp(1j * angles))
        if order > 0:
            gain *= (2 * pi * corner_hz) ** count
        else:
            zeros_at_origin += count
    return PolesZeros(tuple(poles), (0j,) * zeros_at_origin, gain, "m")


def _from_poles_and_zeros(lines: list[str]) -> PolesZeros:
    pole_count = int(lines[2][1:6])
    zero_count = int(lines[2][6:11])
    numbers = " ".join([lines[2][11:], *lines[3:]])
    values = [float(value) for value in re.findall(_REAL, numbers)]
    roots = _complex_pairs(values[1:], pole_count + zero_count)
    return PolesZeros(tuple(roots[:pole_count]), tuple(roots[pole_count:]), values[0], "m")


def _from_table(lines: list[str], counts_per_m_at_1_hz: float) -> Tabulated:
    """Three blocks, each a line of frequencies, of amplitudes relative to 1 Hz, and of phases."""
    rows = []
    for first in (4, 7, 10):
        block = [_fields(line, 8, 10) for line in lines[first : first + 3]]
        for frequency_hz, relative, phase_deg in zip(*block):
            if frequency_hz and relative:
                rows.append((frequency_hz, relative * counts_per_m_at_1_hz, phase_deg))
    return Tabulated(*zip(*sorted(rows)))


def add_seisan_response(path: Path, source: str, found: Found) -> None:
    """Read constants, a table or poles and zeros, as column 78 of the first line says."""
    lines = [line.ljust(80) for line in decode(path.read_bytes()).split("\n")] + [" " * 80] * 13
    if not (head := _HEAD.match(lines[0])):
        raise ValueError("its first line names no channel")
    year = 1900 + 100 * int(head["century"].strip() or 0) + int(head["year"])
    start = datetime(year, int(head["month"]), int(head["day"]), tzinfo=UTC)
    start_s = (start + timedelta(hours=int(head["hour"]), minutes=int(head["minute"]))).timestamp()
    response: PolesZeros | Tabulated
    stated = None
    kind = lines[0][77].upper()
    if kind == "P":
        response = _from_poles_and_zeros(lines)
    elif kind == "T":
        response = _from_table(lines, _read_constants(lines).counts_per_m_at_1_hz)
    else:
        constants = _read_constants(lines)
        accelerometer = head["component"].startswith("A") or not constants.period_s
        response = _from_constants(constants, accelerometer)
        if constants.counts_per_m_at_1_hz:
            stated = Sensitivity(constants.counts_per_m_at_1_hz, 1.0, "m", "gain at 1 Hz")
    seed_id = _seed_id(head["station"], head["component"])
    found.channels.append(
        Channel(
            seed_id, source, start_s, response=response, sensitivity=stated, until_replaced=True
        )
    )
    latitude = lines[0][51:59].strip()
    longitude = lines[0][60:69].strip()
    if latitude and longitude and (float(latitude) or float(longitude)):
        place = Place(
            network="",
            station=head["station"].strip(),
            latitude=float(latitude),
            longitude=float(longitude),
            source=source,
            start_s=start_s,
            from_header=True,
            elevation_m=float(lines[0][70:75].strip() or nan),
        )
        found.places.append(place)


def gse2_sensitivity(calib_nm: float, period_s: float) -> Sensitivity | None:
    """What a GSE2 ``calib``, in nm a count, states. A value of one is only a placeholder."""
    if calib_nm in (0, 1) or not period_s > 0:
        return None
    return Sensitivity(1e9 / abs(calib_nm), 1 / period_s, "m", "GSE2 calib")


def _fap_rows(text: str) -> Array:
    """Frequency in Hz, amplitude and phase in degrees, by rising frequency."""
    rows = np.array(re.findall(r"(?m)^ *([\d.]\S*) +(\S+) +(\S+) *$", text), float).reshape(-1, 3)
    rows = rows[(rows[:, 0] > 0) & (rows[:, 1] > 0)]
    return rows[rows[:, 0].argsort()]


def _gse2_response(stages: list[str], stated: Sensitivity | None) -> PolesZeros | Tabulated | None:
    """The product of the stages, whose input is in nanometres."""
    gain = 1.0
    in_counts = False
    tables = []
    poles: list[complex] = []
    zeros: list[complex] = []
    for stage in stages:
        first, _, rest = re.sub(r"(?m)^ *\(.*\n?", "", stage).partition("\n")
        in_counts |= first.startswith("DIG2") or first[8:9] == "C"
        if first.startswith("FAP2"):
            tables.append(_fap_rows(rest))
            continue
        gain *= float(re.findall(_REAL, first[7:])[0])
        if first.startswith("PAZ2"):
            pole_count = int(first[39:43])
            zero_count = int(first[43:47])
            values = [float(value) for value in re.findall(_REAL, rest)]
            roots = _complex_pairs(values, pole_count + zero_count)
            poles += roots[:pole_count]
            zeros += roots[pole_count:]
    if not (tables or poles or zeros):
        return None

    def shape(f_hz: float) -> complex:
        s = 2j * pi * f_hz
        value = np.prod(s - np.array(zeros)) / np.prod(s - np.array(poles))
        for table_hz, amplitude, phase_deg in (table.T for table in tables):
            logs = np.log(amplitude) + 1j * np.unwrap(np.radians(phase_deg))
            value *= np.exp(np.interp(np.log(f_hz), np.log(table_hz), logs))
        return complex(value)

    if stated:
        # Stages that stop short of counts, or that are scaled to 1 at the period of calib, give
        # only the shape. SEISAN writes its tables so.
        at_period = abs(shape(stated.frequency_hz))
        if not in_counts or abs(gain * at_period - 1) < _SCALED_TO_ONE:
            gain = stated.value / 1e9 / at_period
    if not tables:
        output = "" if in_counts or stated else "V"
        return PolesZeros(tuple(poles), tuple(zeros), gain, "nm", output)
    frequency_hz = tables[0][:, 0]
    per_m = np.array([1e9 * gain * shape(f_hz) for f_hz in frequency_hz])
    # Rounding undoes the last digit that the logarithms cost.
    amplitude = tuple(float(f"{value:.12g}") for value in np.abs(per_m))
    return Tabulated(tuple(frequency_hz), amplitude, tuple(np.angle(per_m, deg=True).round(9)))


def _add_gse2_block(block: str, source: str, found: Found) -> None:
    head, *stages = re.split(r"(?m)^(?=(?:PAZ|FAP|GEN|DIG|FIR)2)", block)
    times = re.findall(r"(\d{4})/([ \d]\d)/([ \d]\d) ([ \d]\d):([ \d]\d)", head.split("\n")[0])
    epoch = [
        datetime(y, mo, d, h, m, tzinfo=UTC).timestamp()
        for y, mo, d, h, m in (map(int, t) for t in times)
    ]
    calib_nm, period_s = map(float, re.findall(_REAL, head[26:])[:2])
    stated = gse2_sensitivity(calib_nm, period_s)
    channel = Channel(
        seed_id=_seed_id(head[5:10], head[11:15]),
        source=source,
        start_s=epoch[0] if epoch else -inf,
        end_s=epoch[1] if len(epoch) > 1 else inf,
        response=_gse2_response(stages, stated),
        sensitivity=stated,
        until_replaced=True,
    )
    found.channels.append(channel)


def add_gse2_responses(path: Path, source: str, found: Found) -> None:
    """Read each CAL2 block of a response file or of a GSE2 waveform file."""
    text = decode(path.read_bytes())
    for block in re.findall(r"(?ms)^CAL2 .*?(?=^(?:CAL2 |WID2 |DATA_TYPE|STOP)|\Z)", text):
        _add_gse2_block(block, source, found)
