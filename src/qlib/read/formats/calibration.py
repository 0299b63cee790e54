"""The response files of a SEISAN database, in its own format and in GSE2's."""

import re
from datetime import UTC, datetime, timedelta
from math import inf, nan, pi
from pathlib import Path

import numpy as np

from qlib.read.model import Channel, Found, Place, PolesZeros, Sensitivity, Tabulated
from qlib.read.text import decode

_GRAVITY_M_S2 = 9.8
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


def _from_constants(constants: list[float], accelerometer: bool) -> PolesZeros:
    period_s, damping, generator, decibels, recorder = constants[:5]
    gain, poles = generator * 10 ** (decibels / 20) * recorder, []
    if accelerometer:
        gain, zeros = gain / _GRAVITY_M_S2, 2
    else:
        poles, zeros = list(np.roots([1, 2 * damping, 1]) * 2 * pi / period_s), 3
    for corner_hz, order in zip(constants[6::2], constants[7::2]):
        # Butterworth filters; a negative order marks a high-pass.
        if corner_hz and (count := round(abs(order))):
            angles = pi * (2 * np.arange(count) + count + 1) / (2 * count)
            poles += list(2 * pi * corner_hz * np.exp(1j * angles))
            gain *= (2 * pi * corner_hz) ** count if order > 0 else 1
            zeros += count if order < 0 else 0
    return PolesZeros(tuple(poles), (0j,) * zeros, gain, "m")


def add_seisan_response(path: Path, source: str, found: Found) -> None:
    """Read constants, a table or poles and zeros, as column 78 of the first line says."""
    lines = [line.ljust(80) for line in decode(path.read_bytes()).split("\n")] + [" " * 80] * 13
    if not (head := _HEAD.match(lines[0])):
        raise ValueError("its first line names no channel")
    year = 1900 + 100 * int(head["century"].strip() or 0) + int(head["year"])
    start = datetime(year, int(head["month"]), int(head["day"]), tzinfo=UTC)
    start_s = (start + timedelta(hours=int(head["hour"]), minutes=int(head["minute"]))).timestamp()
    response: PolesZeros | Tabulated
    kind, stated = lines[0][77].upper(), None
    if kind == "P":
        poles, zeros = int(lines[2][1:6]), int(lines[2][6:11])
        values = [float(v) for v in re.findall(_REAL, " ".join([lines[2][11:], *lines[3:]]))]
        roots = [complex(*values[i : i + 2]) for i in range(1, 1 + 2 * (poles + zeros), 2)]
        response = PolesZeros(tuple(roots[:poles]), tuple(roots[poles:]), values[0], "m")
    else:
        constants = _fields(lines[2], 8, 10) + _fields(lines[3], 8, 10)
        if kind == "T":
            f_hz, shape, phase = (
                sum((_fields(lines[4 + 3 * block + row], 8, 10) for block in range(3)), [])
                for row in range(3)
            )
            rows = sorted((f, a * constants[5], p) for f, a, p in zip(f_hz, shape, phase) if f * a)
            response = Tabulated(*zip(*rows))
        else:
            response = _from_constants(constants, head["component"][0] == "A" or not constants[0])
            stated = Sensitivity(constants[5], 1.0, "m", "gain at 1 Hz") if constants[5] else None
    seed_id = _seed_id(head["station"], head["component"])
    found.channels.append(
        Channel(
            seed_id, source, start_s, response=response, sensitivity=stated, until_replaced=True
        )
    )
    latitude, longitude, height = (lines[0][a:b].strip() for a, b in ((51, 59), (60, 69), (70, 75)))
    if latitude and longitude and (float(latitude) or float(longitude)):
        where = head["station"].strip(), float(latitude), float(longitude), source
        found.places.append(Place("", *where, start_s, inf, True, float(height or nan)))


def gse2_sensitivity(calib_nm: float, period_s: float) -> Sensitivity | None:
    """What a GSE2 ``calib``, in nm a count, states. A value of one is only a placeholder."""
    if calib_nm in (0, 1) or not period_s > 0:
        return None
    return Sensitivity(1e9 / abs(calib_nm), 1 / period_s, "m", "GSE2 calib")


def _add_gse2_block(block: str, source: str, found: Found) -> None:
    head, *stages = re.split(r"(?m)^(?=(?:PAZ|FAP|GEN|DIG|FIR)2)", block)
    times = re.findall(r"(\d{4})/([ \d]\d)/([ \d]\d) ([ \d]\d):([ \d]\d)", head.split("\n")[0])
    epoch = [
        datetime(y, mo, d, h, m, tzinfo=UTC).timestamp()
        for y, mo, d, h, m in (map(int, t) for t in times)
    ]
    calib_nm, period_s = map(float, re.findall(_REAL, head[26:])[:2])
    gain, in_counts, table = 1.0, False, None
    poles: list[complex] = []
    zeros: list[complex] = []
    for stage in stages:
        first, _, rest = re.sub(r"(?m)^ *\(.*\n?", "", stage).partition("\n")
        values = [float(value) for value in re.findall(_REAL, rest)]
        in_counts |= first.startswith("DIG2") or first[8:9] == "C"
        if first.startswith("FAP2"):
            rows = np.array(rest.split(), float).reshape(-1, 3)
            table = rows.T
            continue
        gain *= float(re.findall(_REAL, first[7:])[0])
        if first.startswith("PAZ2"):
            count, more = (int(first[a : a + 4]) for a in (39, 43))
            roots = [complex(*values[i : i + 2]) for i in range(0, 2 * (count + more), 2)]
            poles, zeros = poles + roots[:count], zeros + roots[count:]
    stated = gse2_sensitivity(calib_nm, period_s)
    response: PolesZeros | Tabulated | None = None
    if table is not None:
        response = Tabulated(tuple(table[0]), tuple(table[1] * gain * 1e9), tuple(table[2]))
    elif poles or zeros:
        if not in_counts and stated:  # the stages then give the shape, and calib gives the gain
            s = 2j * pi / period_s
            gain = (
                float(abs(np.prod(s - np.array(poles)) / np.prod(s - np.array(zeros)))) / calib_nm
            )
        output = "" if in_counts or stated else "V"
        response = PolesZeros(tuple(poles), tuple(zeros), gain, "nm", output)
    found.channels.append(
        Channel(
            _seed_id(head[5:10], head[11:15]), source, (epoch or [-inf])[0], (*epoch, inf, inf)[1],
            response=response, sensitivity=stated, until_replaced=True,
        )
    )  # fmt: skip


def add_gse2_responses(path: Path, source: str, found: Found) -> None:
    """Read each CAL2 block of a response file or of a GSE2 waveform file."""
    text = decode(path.read_bytes())
    for block in re.findall(r"(?ms)^CAL2 .*?(?=^(?:CAL2 |WID2 |DATA_TYPE|STOP)|\Z)", text):
        _add_gse2_block(block, source, found)
