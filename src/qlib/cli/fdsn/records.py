"""Responses and waveforms for a list of events, one small file at a time."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from obspy import UTCDateTime
from obspy.geodetics import kilometers2degrees

from qlib.cli.fdsn.http import Unavailable
from qlib.cli.fdsn.service import Service
from qlib.core.paths import write_whole
from qlib.read.assemble.pairing import CODA_S, NOISE_S
from qlib.read.model import Event, separation_km

_SLOWEST_KM_S = 3.2
DONE = "done"
NO_DATA = "no data"
RESTRICTED = "restricted, so skipped"
_FORBIDDEN = (401, 403)


@dataclass(frozen=True)
class Selection:
    """Which sensors to fetch; the codes take FDSN wildcards and commas."""

    network: str
    station: str
    channel: str
    max_distance_km: float


def _file_name(name: str) -> str:
    safe = re.sub(r"[^\w.-]|^\.", "_", name)[:80]
    return safe if safe == name else f"{safe}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _save(service: Service, kind: str, path: Path, **query: Any) -> bool:
    """Whether the file is there now. One that is there already is not asked for."""
    if not path.exists() and (reply := service.get(kind, **query)):
        write_whole(path, reply.content)
    return path.exists()


def _open_stations(service: Service, **query: Any) -> list[tuple[str, Any]]:
    """Each station's network code and metadata, without restricted ones where that can be asked."""
    try:
        reply = service.get("stations", **query, includerestricted=False)
    except Unavailable as error:
        if error.status not in (400, 501):
            raise
        reply = service.get("stations", **query)
    if reply is None:
        return []
    return [(network.code, station) for network in reply.parsed for station in network]


def _save_waveforms(service: Service, path: Path, **query: Any) -> str:
    """Save a station's waveforms; if some of its channels are restricted, those of the others."""
    try:
        return DONE if _save(service, "waveforms", path, **query) else NO_DATA
    except Unavailable as error:
        if error.status not in _FORBIDDEN:
            raise
    listed = [
        channel
        for _, station in _open_stations(service, **query, level="channel")
        for channel in station
    ]
    channels = ",".join(sorted({c.code for c in listed if c.restricted_status != "closed"}))
    try:
        saved = channels and _save(service, "waveforms", path, **query | {"channel": channels})
    except Unavailable as error:
        if error.status not in _FORBIDDEN:
            raise
        return RESTRICTED
    return DONE if saved else RESTRICTED


def fetch_event(
    service: Service, event: Event, span_s: tuple[float, float], wanted: Selection, out: Path
) -> Iterator[tuple[str, str]]:
    """Each station near an event, and DONE, NO_DATA, RESTRICTED or why it failed."""
    origin = UTCDateTime(event.time_s)
    codes = {"location": "*", "channel": wanted.channel}
    radius_deg = kilometers2degrees(wanted.max_distance_km)
    try:
        stations = _open_stations(
            service,
            network=wanted.network,
            station=wanted.station,
            **codes,
            latitude=event.latitude,
            longitude=event.longitude,
            maxradius=radius_deg,
            starttime=origin,
            endtime=origin + 1,
            level="station",
        )
    except Unavailable as error:
        yield "the station list", f"failed: {error}"
        return
    if not stations:
        yield "any station", NO_DATA
    epoch = {"starttime": UTCDateTime(span_s[0]), "endtime": UTCDateTime(span_s[1] + 1)}
    for (network, code), station in sorted({(n, s.code): s for n, s in stations}.items()):
        name = f"{network}.{code}"
        query = {"network": network, "station": code, **codes}
        last_s = 2 * separation_km(event, station) / _SLOWEST_KM_S + CODA_S
        window = {"starttime": origin - NOISE_S, "endtime": origin + last_s}
        waveforms = out / "waveforms" / _file_name(event.name) / f"{_file_name(name)}.mseed"
        metadata = out / "stations" / f"{_file_name(name)}.xml"
        try:
            closed = station.restricted_status == "closed"
            outcome = (
                RESTRICTED if closed else _save_waveforms(service, waveforms, **query, **window)
            )
            if outcome == DONE and not _save(
                service, "stations", metadata, **query, **epoch, level="response"
            ):
                outcome = "failed: the provider has no response for it"
        except Unavailable as error:
            outcome = f"failed: {error}"
        yield name, outcome
