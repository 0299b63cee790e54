"""`qlib fetch`: make a data folder from an FDSN provider."""

import json
from argparse import Namespace
from collections import Counter, defaultdict
from datetime import datetime
from pathlib import Path
from typing import Any

from obspy import UTCDateTime
from obspy.geodetics import kilometers2degrees

from qlib.cli.fdsn import events as catalogue
from qlib.cli.fdsn.records import DONE, NO_DATA, RESTRICTED, Selection, fetch_event
from qlib.cli.fdsn.service import Service
from qlib.core.errors import InputError, require_positive
from qlib.core.paths import file_digest, write_whole
from qlib.core.progress import progress
from qlib.core.words import counted, listed
from qlib.read.model import Found

_STATE = ".qlib-fetch.json"
_OURS = ("events.csv", "picks.csv", "stations", "waveforms")


def _time(text: str | None, flag: str) -> UTCDateTime:
    try:
        return UTCDateTime(datetime.fromisoformat(text or ""))
    except (ValueError, TypeError):
        raise InputError(
            f"--region needs {flag} as a UTC time such as 2020-01-31, not {text!r}."
        ) from None


def _wanted_events(given: Namespace, service: Service) -> tuple[Found, list[str]]:
    """The events with whole origins, and a line on each that had to be left out."""
    if given.region:
        latitude, longitude, radius_km = given.region
        if abs(latitude) > 90 or abs(longitude) > 180 or not radius_km > 0:
            raise InputError("--region takes a latitude, a longitude and a radius in km.")
        query = {"starttime": _time(given.start, "--start"), "endtime": _time(given.end, "--end")}
        query |= {
            "latitude": latitude,
            "longitude": longitude,
            "maxradius": kilometers2degrees(radius_km),
        }
        found = catalogue.from_provider(
            service, **query, minmagnitude=given.min_magnitude, picks=given.picks
        )
        return found, found.notes
    found = catalogue.from_file(given.events, given.date_order)
    whole = {
        e.name: catalogue.with_seconds(e, service) if e.to_the_minute else e for e in found.events
    }
    found.events = [event for event in whole.values() if not isinstance(event, str)]
    remarks = [
        f"Event {name} is left out: {why}." for name, why in whole.items() if isinstance(why, str)
    ]
    unused = Counter(found.unused_picks).items()
    return found, remarks + [f"Picks left out: {count} {why}." for why, count in unused]


def _prepare(given: Namespace, out: Path) -> list[str]:
    """Write the catalogue, unless this same request already has. Returns remarks on it."""
    request = {name: str(value) for name, value in vars(given).items() if name != "folder"}
    if given.events and given.events.is_file():
        request["events"] = file_digest(given.events)
    if (out / _STATE).exists():
        state = json.loads((out / _STATE).read_text())
        if state["request"] != request:
            raise InputError(
                f"{out} was made by another request. Repeat that one, or choose a new folder."
            )
        if (out / "events.csv").exists():
            return list(state["remarks"])
    elif taken := [name for name in _OURS if (out / name).exists()]:
        raise InputError(
            f"{out / taken[0]} exists and was not written by qlib fetch. Choose a new folder."
        )
    found, remarks = _wanted_events(given, Service(given.event_provider or given.provider))
    if not found.events:
        raise InputError(" ".join(["There is no event to fetch.", *remarks[:3]]))
    write_whole(out / _STATE, json.dumps({"request": request, "remarks": remarks}).encode())
    if found.picks:
        write_whole(out / "picks.csv", catalogue.picks_csv(found.picks))
    write_whole(out / "events.csv", catalogue.events_csv(found.events))
    return remarks


def fetch(**arguments: Any) -> bool:
    """Fetch what the folder still lacks. Returns whether it got records and nothing failed."""
    given = Namespace(**arguments)
    require_positive(max_distance_km=given.max_distance_km)
    service = Service(given.provider)
    out = given.folder
    remarks = _prepare(given, out)
    events = catalogue.from_file(out / "events.csv", "auto").events
    wanted = Selection(given.network, given.station, given.channel, given.max_distance_km)
    outcomes: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for event in progress(events, "fetching events"):
        for station, outcome in fetch_event(
            service, event, (events[0].time_s, events[-1].time_s), wanted, out
        ):
            outcomes[outcome][station].append(event.name)
    records = sum(map(len, outcomes.pop(DONE, {}).values()))
    for outcome, stations in outcomes.items():
        remarks += [
            f"{station}: {outcome}, for {counted(len(names), 'event')} ({listed(names)})."
            for station, names in stations.items()
        ]
    failed = set(outcomes) - {NO_DATA, RESTRICTED}
    advice = "Run the same command again to resume." if failed else f"Next: qlib check {out}"
    print(
        *remarks,
        f"{out} holds {counted(records, 'record')} of {counted(len(events), 'event')}. {advice}",
        sep="\n",
    )
    return bool(records) and not failed
