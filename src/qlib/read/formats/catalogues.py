"""Events and picks from QuakeML and from the other catalogue formats of ObsPy."""

import re
import zipfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from lxml import etree

from qlib.core.errors import InputError
from qlib.read.formats.plugins import plugin
from qlib.read.limits import METADATA_BYTES, require_size
from qlib.read.model import DELETED, Event, Found, Pick, or_nan, time_name
from qlib.read.text import require_place
from qlib.read.times import iso_time_s

_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_NORDIC_OFF = ("4", "5", "6", "7", "8")


class _Listed(NamedTuple):
    """A pick as its catalogue lists it."""

    id: str
    pick: Pick
    rejected: bool
    nordic_weight: str


# Pick id -> the phase that each of the origin's arrivals gives it, and whether it is weighted.
_Arrivals = dict[str, list[tuple[str, bool]]]


def _name(public_id: str) -> str:
    """The last part of an id that tells events apart; empty if ObsPy made the id up."""
    if query := re.search(r"(?:eventid|evid)=([^&;]+)", public_id, re.I):
        return query[1]
    name = public_id.rstrip("/").removesuffix("/event").rsplit("/", 1)[-1]
    return "" if _UUID.fullmatch(name) else name


def add_located(event: Event, found: Found) -> str:
    """Add an event with checked coordinates. Returns its name, which may be made up."""
    name = event.name or time_name(event.time_s)
    try:
        latitude, longitude = require_place(event.latitude, event.longitude)
    except ValueError as error:
        raise InputError(f"{event.source}, event {name}: {error}.") from None
    if not event.name and found.events and found.events[-1].name.startswith(name):
        name += f"_{len(found.events)}"  # another event in the same second
    found.events.append(replace(event, name=name, latitude=latitude, longitude=longitude))
    return name


def _is_reviewed(status: str | None, mode: str | None) -> bool:
    return status in ("reviewed", "final") or mode == "manual"


def _add_event(
    event: Event, status: str, picks: list[_Listed], arrivals: _Arrivals, found: Found
) -> None:
    """Add an event with the picks that its origin rests on, or all if it names none."""
    if DELETED.fullmatch(event.kind) or status == "rejected":
        found.remarks.append(("Deleted events are left out", event.name or time_name(event.time_s)))
        found.unused_picks += ["of deleted events"] * len(picks)
        return
    name = add_located(event, found)
    associated = any(listed.id in arrivals for listed in picks)
    for listed in picks:
        own = arrivals.get(listed.id, [])
        if listed.nordic_weight == "9":
            # The pick still marks the onset in its waveform, and is tested against the origin.
            what = (
                "Nordic picks of weight 9 doubt the clock, and are used where they fit the origin"
            )
            found.remarks.append((what, listed.pick.station))
        off = listed.rejected or listed.nordic_weight in _NORDIC_OFF
        if off or (own and not any(weighted for _, weighted in own)):
            found.unused_picks.append("switched off")
        elif associated and not own:
            found.unused_picks.append("that the preferred origin does not use")
        else:
            phase = next((phase for phase, weighted in own if phase and weighted), "")
            found.picks.append(replace(listed.pick, event=name, phase=phase or listed.pick.phase))


def _add_unlocated(name: str, source: str, picks: int, found: Found) -> None:
    found.remarks.append(("Events without a located origin are left out", name or source))
    found.unused_picks += ["of events without an origin"] * picks


def _text(element: Any, path: str) -> str:
    return (element.findtext("/".join("{*}" + tag for tag in path.split("/"))) or "").strip()


def _preferred(event: Any, tag: str) -> Any:
    wanted = _text(event, f"preferred{tag.capitalize()}ID")

    def rank(candidate: Any) -> tuple[bool, ...]:
        rejected = _text(candidate, "evaluationStatus") == "rejected"
        # A centroid lies seconds after the hypocentre, from which travel times count.
        return _text(candidate, "type") == "centroid", candidate.get("publicID") != wanted, rejected

    return min(event.findall("{*}" + tag), key=rank, default=None)


def _add_quakeml_event(event: Any, source: str, found: Found) -> None:
    name = _name(event.get("publicID", ""))
    origin = _preferred(event, "origin")
    picks = []
    for pick in event.iterfind("{*}pick"):
        if (codes := pick.find("{*}waveformID")) is not None and _text(pick, "time/value"):
            own = Pick(
                event="",
                network=codes.get("networkCode", ""),
                station=codes.get("stationCode", ""),
                phase=_text(pick, "phaseHint"),
                time_s=iso_time_s(_text(pick, "time/value")),
                source=source,
                automatic=_text(pick, "evaluationMode") == "automatic",
            )
            rejected = _text(pick, "evaluationStatus") == "rejected"
            weight = _text(pick, "nordic_pick_weight")
            picks.append(_Listed(pick.get("publicID"), own, rejected, weight))
    needed = ("time", "latitude", "longitude")
    if origin is None or not all(_text(origin, f"{tag}/value") for tag in needed):
        _add_unlocated(name, source, len(picks), found)
        return
    arrivals: _Arrivals = defaultdict(list)
    for arrival in origin.iterfind("{*}arrival"):
        weighted = or_nan(_text(arrival, "timeWeight")) != 0
        arrivals[_text(arrival, "pickID")].append((_text(arrival, "phase"), weighted))
    size = _preferred(event, "magnitude")
    status = _text(origin, "evaluationStatus")
    located = Event(
        name,
        iso_time_s(_text(origin, "time/value")),
        float(_text(origin, "latitude/value")),
        float(_text(origin, "longitude/value")),
        or_nan(_text(origin, "depth/value")) / 1000,
        or_nan(None if size is None else _text(size, "mag/value")),
        _text(event, "type") or "earthquake",
        source=source,
        reviewed=_is_reviewed(status, _text(origin, "evaluationMode")),
    )
    _add_event(located, status, picks, arrivals, found)


def add_quakeml(path: Path, source: str, found: Found) -> None:
    """Stream a QuakeML file: ObsPy's objects cost too much time and memory for a large bulletin."""
    with path.open("rb") as file:
        for _, event in etree.iterparse(file, tag="{*}event", resolve_entities=False):
            _add_quakeml_event(event, source, found)
            event.clear()


def _obspy_picks(event: Any, source: str) -> list[_Listed]:
    picks = []
    for pick in event.picks:
        if not (pick.waveform_id and pick.time):
            continue
        own = Pick(
            event="",
            network=pick.waveform_id.network_code or "",
            station=pick.waveform_id.station_code or "",
            phase=str(pick.phase_hint or ""),
            time_s=pick.time.timestamp,
            source=source,
            automatic=pick.evaluation_mode == "automatic",
        )
        weight = str(getattr(pick, "extra", {}).get("nordic_pick_weight", {}).get("value", ""))
        rejected = pick.evaluation_status == "rejected"
        picks.append(_Listed(str(pick.resource_id), own, rejected, weight.strip()))
    return picks


def _seisan_status(event: Any, path: Path, source: str) -> str:
    """What the place of a Nordic file in a SEISAN database says of its event.

    An S-file is named after its ID line, or lies under REA. There CAT holds copies, and the
    database DELET what was deleted. Any other Nordic file is some program's input or output.
    """
    folders = re.split("[/!]", source.upper())[:-1]  # a member of an archive has no path of its own
    if "DELET" in folders:
        return "rejected"
    own_id = str(getattr(event, "extra", {}).get("nordic_event_id", {}).get("value", ""))
    named = re.fullmatch(r"(\d\d)-(\d{4})-(\d\d)\w\.S(\d{6})", path.name, re.I)
    if named and own_id.startswith(named.expand(r"\4\1\2\3")):
        return "reviewed"
    return "reviewed" if "REA" in folders and "CAT" not in folders else ""


def _add_obspy_event(event: Any, path: Path, format: str, source: str, found: Found) -> None:
    picks = _obspy_picks(event, source)
    name = _name(str(event.resource_id))
    preferred = event.preferred_origin()
    origin = min(
        (o for o in event.origins if None not in (o.time, o.latitude, o.longitude)),
        key=lambda o: (o.origin_type == "centroid", o is not preferred),
        default=None,
    )
    if origin is None:
        _add_unlocated(name, source, len(picks), found)
        return
    arrivals: _Arrivals = defaultdict(list)
    # An S-file has one list of picks, and ObsPy makes arrivals only of those with a residual.
    for arrival in origin.arrivals if format != "NORDIC" else ():
        arrivals[str(arrival.pick_id)].append((str(arrival.phase or ""), arrival.time_weight != 0))
    size = event.preferred_magnitude() or (event.magnitudes or [None])[0]
    status = _seisan_status(event, path, source) if format == "NORDIC" else origin.evaluation_status
    located = Event(
        name,
        origin.time.timestamp,
        float(origin.latitude),
        float(origin.longitude),
        or_nan(origin.depth) / 1000,
        or_nan(size.mag if size else None),
        str(event.event_type or "earthquake"),
        source=source,
        reviewed=_is_reviewed(status, origin.evaluation_mode),
    )
    _add_event(located, status, picks, arrivals, found)


def add_catalogue(path: Path, format: str, source: str, found: Found) -> None:
    """Read Nordic, hypoDD and the rest through ObsPy."""
    if format == "CSZ":
        with zipfile.ZipFile(path) as archive:
            unpacked_bytes = sum(member.file_size for member in archive.infolist())
        require_size(unpacked_bytes, METADATA_BYTES, source, "a catalogue, unpacked")
    if format == "NLLOC_HYP" and re.search(rb"(?m)^TRANSFORM +NONE", text := path.read_bytes()):
        value = (re.findall(rb" Lat +(\S+)", text) or [b"its Lat"])[0].decode()
        raise InputError(
            f"{source}: {value} is no latitude, since under TRANSFORM NONE NonLinLoc gives grid "
            "kilometres. Give the origins in degrees in events.csv, and take this file out."
        )
    for event in plugin("event", format, "readFormat")(str(path)):
        _add_obspy_event(event, path, format, source, found)
