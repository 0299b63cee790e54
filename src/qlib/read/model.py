"""What the readers find. Times are seconds since 1970 in UTC; NaN means unknown."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cache
from math import inf, isnan, nan
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from obspy.geodetics import gps2dist_azimuth

# The types and statuses by which catalogues withdraw an event or a pick.
DELETED = re.compile(r"not[ _]existing|deleted|duplicate|fake|rejected", re.I)
# The user's own tables, as files or as the sheets of a workbook.
_OWN_TABLE = re.compile(
    r"(?:^|[/!])(events|stations|picks)\.(?:csv|tsv|txt|xlsx?)(?: \[.*\])?$"
    r"| \[(events|stations|picks)\]$",
    re.I,
)
NO_SAC_ORIGIN = (
    "SAC headers give a hypocentre but no origin time, since the header o is unset; set it, or "
    "give the origin in events.csv"
)
# Phase name -> wave and rank; the lowest rank present is used. Head waves are left out for S,
# because the S and coda windows belong to the crustal wave.
PHASES = {"P": ("P", 0), "Pg": ("P", 0), "Pn": ("P", 0), "Pb": ("P", 0), "P*": ("P", 0)}
PHASES |= {"Sg": ("S", 0), "S": ("S", 1), "Sb": ("S", 2), "S*": ("S", 2), "Lg": ("S", 3)}
SWITCHED_OFF = "switched off"
# Bulletins print an onset before the phase, and a polarity and a weight after it: iPg, EPU0.
_PRINTED = re.compile(
    r"[+-]?(?P<onset>[ieq])?(?P<phase>[ps][gnb*]?|lg)(?(onset)[ucd]?)[+-]?(?P<weight>[0-4])?", re.I
)


@dataclass(frozen=True)
class Event:
    name: str
    time_s: float
    latitude: float
    longitude: float
    depth_km: float = nan  # below sea level
    magnitude: float = nan
    kind: str = "earthquake"
    to_the_minute: bool = False
    source: str = field(default="", repr=False)
    reviewed: bool = False


@dataclass(frozen=True, slots=True)
class Pick:
    event: str
    network: str
    station: str
    phase: str
    time_s: float
    source: str = ""
    time_of_day: bool = False  # time_s counts from some midnight; the event supplies the date
    waveform_file: str = ""  # CodaNorm catalogues name a file in place of a station
    automatic: bool = False
    score: float = 0.0  # an automatic picker's confidence
    in_header: bool = False  # of the waveform file itself, so surely meant for that recording


@dataclass(frozen=True)
class Place:
    """The position during an epoch of a station, or of one ``sensor`` of it, such as 00.HH."""

    network: str
    station: str
    latitude: float
    longitude: float
    source: str
    start_s: float = -inf
    end_s: float = inf
    from_header: bool = False
    elevation_m: float = nan  # of the sensor, so less its burial
    sensor: str = ""
    burial_m: float = nan  # where a table gives it


@dataclass(frozen=True)
class PolesZeros:
    """Counts per unit of ground motion; poles and zeros in rad/s."""

    poles: tuple[complex, ...]
    zeros: tuple[complex, ...]
    constant: float
    units: str
    output: str = ""


@dataclass(frozen=True)
class Tabulated:
    """Counts per metre, as amplitude and phase at rising frequencies."""

    frequency_hz: tuple[float, ...]
    amplitude: tuple[float, ...]
    phase_deg: tuple[float, ...]


class Sensitivity(NamedTuple):
    """A stated gain in counts per unit. Without a frequency it is that of the pass band."""

    value: float
    frequency_hz: float
    units: str
    called: str = "stated sensitivity"
    output: str = ""


@dataclass(frozen=True, eq=False)
class Channel:
    """One epoch of one channel's metadata."""

    seed_id: str
    source: str
    start_s: float = -inf
    end_s: float = inf
    azimuth_deg: float = nan
    dip_deg: float = nan
    depth_m: float = 0.0
    response: Any = None  # an ObsPy Response, PolesZeros or Tabulated
    sensitivity: Sensitivity | None = None
    rate_hz: float = nan
    samples_are: str = ""  # what a header says they are, if not counts
    until_replaced: bool = False  # the epoch ends where the channel's next one starts


@dataclass(frozen=True, slots=True)
class Segment:
    """A stretch of one channel in one file. The path stays out of cache keys."""

    path: Path = field(repr=False)
    name: str = field(repr=False)  # of the file, or of the archive that held it
    stamp: tuple[int, int] = field(repr=False)
    format: str
    digest: str
    seed_id: str
    start_s: float
    end_s: float
    rate_hz: float
    instrument: str = ""  # as its header names it
    source: str = field(default="", repr=False)


@dataclass
class Found:
    """Everything gathered from a folder, before pairing."""

    events: list[Event] = field(default_factory=list)
    header_events: list[Event] = field(default_factory=list)
    unsigned_events: list[Event] = field(default_factory=list)  # their hemispheres are not given
    picks: list[Pick] = field(default_factory=list)
    unused_picks: list[str] = field(default_factory=list)  # the reason for each
    places: list[Place] = field(default_factory=list)
    channels: list[Channel] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    files: list[dict[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    remarks: list[tuple[str, str]] = field(default_factory=list)  # what holds, and of which item
    synthetic: bool = False

    def absorb(self, other: "Found") -> None:
        for name, value in vars(other).items():
            if isinstance(value, list):
                getattr(self, name).extend(value)
        self.synthetic |= other.synthetic

    def holds_data(self) -> bool:
        lists = self.events, self.unsigned_events, self.picks, self.places, self.channels
        return any((*lists, self.segments, self.files))


def own_table(source: str) -> str:
    """What the name of one of the user's own tables promises, such as "events"; else empty."""
    named = _OWN_TABLE.search(source)
    return (named[1] or named[2]).lower() if named else ""


def separation_km(a: Event | Place, b: Event | Place) -> float:
    """Distance along the ellipsoid."""
    if (a.latitude, a.longitude) == (b.latitude, b.longitude):
        return 0.0
    return float(gps2dist_azimuth(a.latitude, a.longitude, b.latitude, b.longitude)[0]) / 1000


def split_id(seed_id: str) -> tuple[tuple[str, str, str, str], str]:
    """Network, station, location and the channel less its last letter; and that letter."""
    network, station, location, channel = seed_id.split(".")
    if named := re.fullmatch(r"(NS|EW|UD)(\d?)", channel.upper()):  # K-NET and KiK-net
        code = {"NS": "N", "EW": "E", "UD": "Z"}[named[1]]
        return (network, station, location or named[2], ""), code
    return (network, station, location, channel[:-1]), channel[-1:].upper()


def sensor_of(seed_id: str) -> str:
    """What tells a channel's sensor from the others of its station: 00.HH."""
    return ".".join(split_id(seed_id)[0][2:])


def first_known(*values: float) -> float:
    """The first value that is not NaN."""
    return next((value for value in values if not isnan(value)), nan)


def utc_text(time_s: float) -> str:
    """ISO 8601 to the millisecond, or "open" for the end of an open epoch."""
    if abs(time_s) == inf:
        return "open"
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(time_s, 3))
    return moment.replace(tzinfo=None).isoformat(timespec="milliseconds")


def time_name(time_s: float) -> str:
    """A name for an event that has none: 20151117_083340."""
    return utc_text(time_s)[:19].replace("-", "").replace(":", "").replace("T", "_")


def or_nan(value: Any) -> float:
    """A float from an optional header value."""
    return nan if value is None or value == "" else float(value)


Dated = TypeVar("Dated", Place, Channel)


class EpochIndex(Generic[Dated]):
    """Find the epochs that hold a time. Headers give one a file, so short ones are filed by day."""

    def __init__(self) -> None:
        self.all: dict[str, list[Dated]] = defaultdict(list)
        self._filed: dict[tuple[str, int | None], list[Dated]] = defaultdict(list)

    def add(self, key: str, item: Dated) -> None:
        self.all[key].append(item)
        if item.end_s - item.start_s < 3 * 86400:
            for day in range(int(item.start_s // 86400), int(item.end_s // 86400) + 1):
                self._filed[key, day].append(item)
        else:
            self._filed[key, None].append(item)

    def at(self, key: str, time_s: float) -> list[Dated]:
        items = self._filed.get((key, None), []) + self._filed.get((key, int(time_s // 86400)), [])
        return [item for item in items if item.start_s <= time_s < item.end_s]


@cache
def plain_phase(name: str) -> str:
    """A phase as PHASES spells it, or SWITCHED_OFF for weight 4. Other names stay as they are."""
    if not (printed := _PRINTED.fullmatch(re.sub(r"[\s_()?]", "", name))):
        return name
    return SWITCHED_OFF if printed["weight"] == "4" else printed["phase"].capitalize()


def wave_of(name: str) -> str:
    """P or S; empty for a phase that is not used."""
    return PHASES.get(plain_phase(name), ("", 0))[0]
