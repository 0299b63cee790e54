"""The events to fetch: from a user's catalogue, or from a provider's."""

import csv
import io
import re
import tempfile
from dataclasses import replace
from math import isnan
from pathlib import Path
from typing import Any

from obspy import UTCDateTime

from qlib.cli.fdsn.http import Unavailable
from qlib.cli.fdsn.service import Service
from qlib.core.errors import InputError
from qlib.core.progress import progress
from qlib.core.words import counted, listed
from qlib.read.assemble.bulletin import Bulletin
from qlib.read.formats.hypo71 import settle_hemispheres
from qlib.read.model import Event, Found, Pick, utc_text
from qlib.read.scan import add_file

_LOOKUP_DEG = 0.5
_LOOKUP_MAGNITUDES = 0.5
_TOO_MANY = re.compile(r"limit|exceed|too (many|large|much)", re.I)
_NOT_OFFERED = (400, 413, 501)
_NO_EVENT = Event("", 0, 0, 0)


def _merged(found: Found) -> Found:
    """Each event once, and each pick with a full time and its event's final name."""
    bulletin = Bulletin(found)
    picks = []
    for pick in map(bulletin.dated, found.picks):
        if pick.time_of_day:
            found.unused_picks.append("with only a time of day, and no event in the table")
        else:
            picks.append(replace(pick, event=(bulletin.event_of(pick) or _NO_EVENT).name))
    return replace(found, events=bulletin.events, picks=picks)


def from_file(path: Path, date_order: str) -> Found:
    """Any catalogue that a data folder may hold."""
    if not path.is_file():
        raise InputError(f"The event table {path} does not exist.")
    found = Found()
    add_file(path, path.name, date_order, found)
    settle_hemispheres(found)
    if not found.events:
        raise InputError(
            f"{path.name} holds no events: {found.files[0]['problem'] or 'it is no catalogue'}."
        )
    return _merged(found)


def _ask(service: Service, **query: Any) -> Found:
    found = Found()
    if reply := service.get("events", **query):
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "reply").write_bytes(reply.content)
            add_file(Path(scratch, "reply"), "the provider's catalogue", "auto", found)
    return found


def _search(service: Service, starttime: Any, endtime: Any, **query: Any) -> Found:
    """The events of a time span, which is halved for as long as the provider finds too many."""
    try:
        return _ask(service, starttime=starttime, endtime=endtime, **query)
    except Unavailable as error:
        too_many = error.status == 413 or (error.status == 400 and _TOO_MANY.search(str(error)))
        if not too_many or endtime - starttime < 60:
            raise
    middle = starttime + (endtime - starttime) / 2
    found = _search(service, starttime, middle, **query)
    found.absorb(_search(service, middle, endtime, **query))
    return found


def _add_picks_singly(service: Service, found: Found) -> None:
    """Ask for each event that came without picks by its id, as many providers require."""
    picked = {pick.event for pick in found.picks}
    arrivals = True
    refusal = ""
    for event in progress([e for e in found.events if e.name not in picked], "fetching picks"):
        for asking in (True, None) if arrivals else (None,):
            try:
                own = _ask(service, eventid=event.name, includearrivals=asking)
            except Unavailable as error:
                refusal = f": {error}"
                if error.status in _NOT_OFFERED:
                    arrivals = False
                    continue
            else:
                found.picks += [replace(pick, event=event.name) for pick in own.picks]
            break
    picked = {pick.event for pick in found.picks}
    if lacking := [event.name for event in found.events if event.name not in picked]:
        found.notes.append(
            f"No picks came for {counted(len(lacking), 'event')} ({listed(lacking)}){refusal}."
        )


def from_provider(service: Service, picks: bool = False, **query: Any) -> Found:
    """The provider's events that match a query, and their picks if those are wanted."""
    try:
        try:
            found = _search(service, **query, includearrivals=picks or None)
        except Unavailable as error:
            if not (picks and error.status in _NOT_OFFERED):
                raise
            found = _search(service, **query)
    except Unavailable as error:
        message = f"The event service failed: {error}."
        if error.status in (404, 410):
            message += " If this provider has no event service, name one with --event-provider."
        raise InputError(message) from None
    found = _merged(found)
    if picks:
        _add_picks_singly(service, found)
    return found


def with_seconds(event: Event, service: Service) -> Event | str:
    """The event with the origin of the one catalogued event in its minute; else why not."""
    start = UTCDateTime(event.time_s)
    where: dict[str, Any] = {
        "latitude": event.latitude,
        "longitude": event.longitude,
        "maxradius": _LOOKUP_DEG,
    }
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
    rows = [
        [
            p.event,
            p.network,
            p.station,
            p.phase,
            utc_text(p.time_s),
            "automatic" if p.automatic else "",
            p.score,
        ]
        for p in picks
    ]
    return _csv("event network station phase time mode score", rows)
