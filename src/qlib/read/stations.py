"""Positions, orientations and responses from station metadata files."""

import re
from math import inf, nan
from pathlib import Path
from typing import Any

from obspy import UTCDateTime

from qlib.read.model import Channel, Found, Place, PolesZeros, or_nan
from qlib.read.plugins import plugin
from qlib.read.text import decode

_MOST_ROOTS = 200
_PZ_NAMES = (
    r"SAC_PZs_(?P<NETWORK>[^_]*)_(?P<STATION>[^_]+)_(?P<CHANNEL>[^_]+)(_(?P<LOCATION>\w\w)(_|$))?",
    r"(SAC_?PZs?\.)?(?P<NETWORK>\w{0,2})\.(?P<STATION>\w+)\.(?P<LOCATION>[\w-]{0,2})\."
    r"(?P<CHANNEL>\w{3})\b",
)


def _epoch(node: Any) -> tuple[float, float]:
    start, end = node.start_date, node.end_date
    return start.timestamp if start else -inf, end.timestamp if end else inf


def add_inventory(path: Path, format: str, source: str, found: Found) -> None:
    """Read StationXML, SEED, RESP and the rest through ObsPy."""
    inventory = plugin("inventory", format, "readFormat")(str(path))
    found.synthetic |= "synthetic" in str(inventory.source).lower()
    located = format != "RESP"  # RESP has no geometry, and ObsPy fills in zeros
    for network in inventory:
        for station in network:
            codes = network.code, station.code
            if located:
                where = float(station.latitude), float(station.longitude)
                found.places.append(Place(*codes, *where, source, *_epoch(station)))
            for channel in station:
                found.channels.append(
                    Channel(
                        ".".join((*codes, channel.location_code.strip("- "), channel.code)),
                        source,
                        *_epoch(channel),
                        or_nan(channel.azimuth) if located else nan,
                        or_nan(channel.dip) if located else nan,
                        float(channel.depth or 0) if located else 0.0,
                        channel.response,
                    )
                )


def _add_pole_zero_block(block: str, name: str, source: str, found: Found) -> None:
    header = dict(re.findall(r"(?m)^\*\s*([A-Z][A-Z ]*?)\s*(?:\(\w+\))?\s*:[ \t]*(.*?)\s*$", block))
    header = {key: "" if value == "None" else value for key, value in header.items()}
    if "STATION" not in header:
        match = next(filter(None, (re.match(pattern, name, re.I) for pattern in _PZ_NAMES)), None)
        if not match:
            raise ValueError("it names no channel; call it SACPZ.NET.STA.LOC.CHA")
        header |= match.groupdict("")
    roots: dict[str, list[complex]] = {"ZEROS": [], "POLES": []}
    counts, section, constant = {"ZEROS": 0, "POLES": 0}, "", nan
    for words in (line.upper().split() for line in block.split("\n")):
        if not words or words[0][0] in "*#":
            continue
        if words[0] in roots:
            section = words[0]
            counts[section] = int(words[1])
        elif words[0] == "CONSTANT":
            constant = float(words[1])
        else:
            roots[section].append(complex(float(words[0]), float(words[1])))
    for section, count in counts.items():
        if not len(roots[section]) <= count <= _MOST_ROOTS:
            raise ValueError(f"it declares {count} {section} and lists {len(roots[section])}")
        roots[section] += [0j] * (count - len(roots[section]))  # SAC omits roots at the origin
    if not 0 < abs(constant) < inf:
        raise ValueError("its CONSTANT is missing or zero")
    codes = [header.get(key, "").strip("-_ ") for key in ("NETWORK", "STATION", "LOCATION")]
    start_s = UTCDateTime(header["START"]).timestamp if header.get("START") else -inf
    end_s = UTCDateTime(header["END"]).timestamp if header.get("END", "")[:1].isdigit() else inf
    units = header.get("INPUT UNIT") or "M"
    response = PolesZeros(tuple(roots["POLES"]), tuple(roots["ZEROS"]), constant, units)
    seed_id = ".".join((*codes, header.get("CHANNEL", "")))
    # DIP is skipped: writers differ on whether it counts from the horizontal or the vertical.
    azimuth_deg = or_nan(header.get("AZIMUTH"))
    found.channels.append(Channel(seed_id, source, start_s, end_s, azimuth_deg, response=response))
    if header.get("LATITUDE") and header.get("LONGITUDE"):
        where = float(header["LATITUDE"]), float(header["LONGITUDE"])
        found.places.append(Place(codes[0], codes[1], *where, source, start_s, end_s, True))


def add_pole_zero(path: Path, source: str, found: Found) -> None:
    """Read a SAC pole-zero file, which may hold several channels or epochs."""
    text = decode(path.read_bytes())
    # A block runs from its comments through its numbers, in whatever order those come.
    blocks = re.findall(r"(?:^[ \t]*(?:[*#].*)?\n)*(?:^[ \t]*[^*#\s].*\n\s*?)+", text + "\n", re.M)
    merged: list[str] = []
    for block in blocks:
        keywords = [
            set(re.findall("ZEROS|POLES|CONSTANT", b.upper())) for b in (block, *merged[-1:])
        ]
        if merged and not keywords[0] & keywords[1]:
            merged[-1] += block
        else:
            merged.append(block)
    for block in merged:
        _add_pole_zero_block(block, path.name, source, found)
