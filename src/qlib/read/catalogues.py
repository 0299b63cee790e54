"""Events and picks from QuakeML and from the other catalogue formats of ObsPy."""

import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from lxml import etree

from qlib.read.model import Event, Found, Pick, or_nan, time_name
from qlib.read.plugins import plugin

_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def _last_part(public_id: str) -> str:
    if query := re.search(r"(?:eventid|evid)=([^&;]+)", public_id, re.I):
        return query[1]
    return public_id.rstrip("/").rsplit("/", 1)[-1]


def _text(element: Any, path: str) -> str:
    return (element.findtext("/".join("{*}" + tag for tag in path.split("/"))) or "").strip()


def _time_s(element: Any) -> float:
    moment = datetime.fromisoformat(_text(element, "time/value"))
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _preferred(event: Any, tag: str) -> Any:
    wanted = _text(event, f"preferred{tag.capitalize()}ID")
    candidates = event.findall("{*}" + tag)
    return next((c for c in candidates if c.get("publicID") == wanted), (candidates or [None])[0])


def _add_quakeml_event(event: Any, source: str, found: Found) -> None:
    name, origin = _last_part(event.get("publicID", "")), _preferred(event, "origin")
    if origin is None or not all(_text(origin, f"{t}/value") for t in ("time", "latitude")):
        found.notes.append(f"{source}: event {name} has no located origin and was left out.")
        return
    name = name or time_name(_time_s(origin))
    size = _preferred(event, "magnitude")
    found.events.append(
        Event(
            name,
            _time_s(origin),
            float(_text(origin, "latitude/value")),
            float(_text(origin, "longitude/value")),
            or_nan(_text(origin, "depth/value")) / 1000,
            or_nan(None if size is None else _text(size, "mag/value")),
            _text(event, "type") or "earthquake",
            source=source,
        )
    )
    phases = {_text(a, "pickID"): _text(a, "phase") for a in origin.iterfind("{*}arrival")}
    for pick in event.iterfind("{*}pick"):
        codes = pick.find("{*}waveformID")
        if codes is None or _text(pick, "evaluationStatus") == "rejected":
            continue
        phase = phases.get(pick.get("publicID")) or _text(pick, "phaseHint")
        network, station = codes.get("networkCode", ""), codes.get("stationCode", "")
        found.picks.append(Pick(name, network, station, phase, _time_s(pick), source))


def add_quakeml(path: Path, source: str, found: Found) -> None:
    """Stream a QuakeML file: ObsPy's objects cost too much time and memory for a large bulletin."""
    with path.open("rb") as file:
        for _, event in etree.iterparse(file, tag="{*}event", resolve_entities=False):
            _add_quakeml_event(event, source, found)
            event.clear()


def add_catalogue(path: Path, format: str, source: str, found: Found) -> None:
    """Read Nordic, hypoDD and the rest through ObsPy."""
    for event in plugin("event", format, "readFormat")(str(path)):
        origin = event.preferred_origin() or (event.origins or [None])[0]
        if origin is None or None in (origin.time, origin.latitude, origin.longitude):
            found.notes.append(f"{source}: an event has no located origin and was left out.")
            continue
        name = _last_part(str(event.resource_id))
        if _UUID.fullmatch(name):  # made up by ObsPy, and different on every reading
            name = time_name(origin.time.timestamp)
        size = event.preferred_magnitude() or (event.magnitudes or [None])[0]
        found.events.append(
            Event(
                name,
                origin.time.timestamp,
                float(origin.latitude),
                float(origin.longitude),
                or_nan(origin.depth) / 1000,
                or_nan(size.mag if size else None),
                str(event.event_type or "earthquake"),
                source=source,
            )
        )
        phases = {str(arrival.pick_id): arrival.phase for arrival in origin.arrivals}
        for pick in event.picks:
            if pick.waveform_id and pick.time and pick.evaluation_status != "rejected":
                phase = str(phases.get(str(pick.resource_id)) or pick.phase_hint or "")
                codes = pick.waveform_id.network_code or "", pick.waveform_id.station_code or ""
                found.picks.append(Pick(name, *codes, phase, pick.time.timestamp, source))
