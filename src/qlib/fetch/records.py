"""Responses and waveforms for a list of events, one small file at a time."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from obspy import UTCDateTime
from obspy.geodetics import gps2dist_azimuth, kilometers2degrees

from qlib.base.paths import write_whole
from qlib.fetch.service import Service, Unavailable
from qlib.read.model import Event
from qlib.read.pairing import CODA_S, NOISE_S

_SLOWEST_KM_S = 3.2
DONE, NO_DATA = "done", "no data"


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
        write_whole(path, reply[0])
    return path.exists()


def fetch_event(
    service: Service, event: Event, span_s: tuple[float, float], wanted: Selection, out: Path
) -> Iterator[tuple[str, str]]:
    """Each station near an event, and DONE, NO_DATA or why it failed."""
    origin, codes = UTCDateTime(event.time_s), {"location": "*", "channel": wanted.channel}
    where = {
        "latitude": event.latitude,
        "longitude": event.longitude,
        "maxradius": kilometers2degrees(wanted.max_distance_km),
    }
    try:
        reply = service.get(
            "stations", network=wanted.network, station=wanted.station, **codes, **where,
            starttime=origin, endtime=origin + 1, level="station",
        )  # fmt: skip
    except Unavailable as error:
        yield "the station list", f"failed: {error}"
        return
    stations = {(n.code, s.code): s for n in (reply[1] if reply else []) for s in n}
    if not stations:
        yield "any station", NO_DATA
    for (network, code), station in sorted(stations.items()):
        name, query = f"{network}.{code}", {"network": network, "station": code, **codes}
        km = (
            gps2dist_azimuth(event.latitude, event.longitude, station.latitude, station.longitude)[
                0
            ]
            / 1000
        )
        window = {
            "starttime": origin - NOISE_S,
            "endtime": origin + 2 * km / _SLOWEST_KM_S + CODA_S,
        }
        epoch = {"starttime": UTCDateTime(span_s[0]), "endtime": UTCDateTime(span_s[1] + 1)}
        try:
            file = out / "waveforms" / _file_name(event.name) / f"{_file_name(name)}.mseed"
            if not _save(service, "waveforms", file, **query, **window):
                yield name, NO_DATA
            elif _save(
                service,
                "stations",
                out / "stations" / f"{_file_name(name)}.xml",
                **query,
                **epoch,
                level="response",
            ):
                yield name, DONE
            else:
                yield name, "failed: the provider has no response for it"
        except Unavailable as error:
            yield name, f"failed: {error}"
