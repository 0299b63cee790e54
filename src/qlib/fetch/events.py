"""The events to fetch: from a user's catalogue, or from a provider's."""

import csv
import io
import tempfile
from dataclasses import replace
from math import isnan
from pathlib import Path
from typing import Any

from obspy import UTCDateTime

from qlib.base.errors import InputError
from qlib.fetch.service import Service, Unavailable
from qlib.read.bulletin import merge_events
from qlib.read.model import Event, Found, Pick, utc_text
from qlib.read.scan import add_file

_LOOKUP_DEG = 0.5
_LOOKUP_MAGNITUDES = 0.5


def from_file(path: Path, date_order: str) -> Found:
    """Any catalogue that a data folder may hold."""
    if not path.is_file():
        raise InputError(f"The event table {path} does not exist.")
    found = Found()
    add_file(path, path.name, date_order, found)
    if not found.events:
        raise InputError(
            f"{path.name} holds no events: {found.files[0]['problem'] or 'it is no catalogue'}."
        )
    return replace(found, events=merge_events(found)[0])


def from_provider(service: Service, **query: Any) -> Found:
    """The provider's events that match a query."""
    try:
        reply = service.get("events", **query)
    except Unavailable as error:
        raise InputError(f"The event service failed: {error}") from None
    found = Found()
    with tempfile.TemporaryDirectory() as scratch:
        if reply:
            Path(scratch, "reply").write_bytes(reply[0])
            add_file(Path(scratch, "reply"), "the provider's catalogue", "auto", found)
    return replace(found, events=merge_events(found)[0])


def with_seconds(event: Event, service: Service) -> Event | str:
    """The event with the origin of the one catalogued event in its minute; else why not."""
    start = UTCDateTime(event.time_s)
    where = {"latitude": event.latitude, "longitude": event.longitude, "maxradius": _LOOKUP_DEG}
    matches = from_provider(service, starttime=start, endtime=start + 59.999, **where).events
    if len(matches) > 1:
        matches = [
            m for m in matches if abs(m.magnitude - event.magnitude) <= _LOOKUP_MAGNITUDES
        ] or matches
    if len(matches) != 1:
        return f"{len(matches) or 'no'} catalogued events fit its minute; give its seconds"
    # Origin time and depth trade off, so the whole origin is taken from one source.
    match = matches[0]
    magnitude = match.magnitude if isnan(event.magnitude) else event.magnitude
    depth_km = event.depth_km if isnan(match.depth_km) else match.depth_km
    return replace(match, name=event.name, magnitude=magnitude, depth_km=depth_km)


def _cell(value: str | float) -> str | float:
    if isinstance(value, str):  # the apostrophe keeps a spreadsheet from running it
        return f"'{value}" if value.startswith(tuple("=+-@")) else value
    return "" if isnan(value) else value


def _csv(heading: str, rows: list[list[Any]]) -> bytes:
    text = io.StringIO()
    cells = [[_cell(value) for value in row] for row in rows]
    csv.writer(text, lineterminator="\n").writerows([heading.split(), *cells])
    return text.getvalue().encode()


def events_csv(events: list[Event]) -> bytes:
    """The events as a data folder's table."""
    rows = [
        [e.name, utc_text(e.time_s), e.latitude, e.longitude, e.depth_km, e.magnitude, e.kind]
        for e in events
    ]
    return _csv("event origin_time latitude longitude depth_km magnitude type", rows)


def picks_csv(picks: list[Pick]) -> bytes:
    """The picks as a data folder's table."""
    rows = [[p.event, p.network, p.station, p.phase, utc_text(p.time_s)] for p in picks]
    return _csv("event network station phase time", rows)
