"""One FDSN provider, through ObsPy's client, with retries and a check of what arrives."""

import io
import time
import warnings
from collections.abc import Callable
from typing import Any

import obspy
from obspy.clients.fdsn import Client, header

from qlib.base.errors import InputError

ATTEMPTS = 3
PAUSE_S = 1.0  # doubled after each attempt
_FINAL = (
    header.FDSNBadRequestException,
    header.FDSNUnauthorizedException,
    header.FDSNForbiddenException,
    header.FDSNRequestTooLargeException,
)


class Unavailable(Exception):
    """A request failed for good, or kept failing."""


def _whole_miniseed(content: bytes) -> Any:
    stream = obspy.read(io.BytesIO(content), "MSEED", headonly=True)
    if len(content) % min(trace.stats.mseed.record_length for trace in stream):
        raise ValueError("the miniSEED ends inside a record")
    return stream


_PARSERS: dict[str, Callable[[bytes], Any]] = {
    "events": lambda content: obspy.read_events(io.BytesIO(content), "QUAKEML"),
    "stations": lambda content: obspy.read_inventory(io.BytesIO(content), "STATIONXML"),
    "waveforms": _whole_miniseed,
}


class Service:
    """A provider, by ObsPy's short name or by its base address."""

    def __init__(self, provider: str) -> None:
        try:
            # Discovery would make one broken service at a centre block the others.
            self._client = Client(provider, timeout=120, _discover_services=False)
        except ValueError as error:
            raise InputError(
                f"{error} Give an address, or one of {', '.join(header.URL_MAPPINGS)}."
            ) from None

    def get(self, kind: str, **query: Any) -> tuple[bytes, Any] | None:
        """The reply of "events", "stations" or "waveforms", raw and parsed; None for no data."""
        cause = ""
        for attempt in range(ATTEMPTS):
            time.sleep(PAUSE_S * (2**attempt - 1))
            buffer = io.BytesIO()
            try:
                with warnings.catch_warnings(action="ignore"):
                    getattr(self._client, f"get_{kind}")(filename=buffer, **query)
                    content = buffer.getvalue()
                    return (content, _PARSERS[kind](content)) if content else None
            except header.FDSNNoDataException:
                return None
            except Exception as error:  # urllib, http.client and the parsers raise every kind
                what = "the reply is not data: " if buffer.getvalue() else ""
                cause = what + (" ".join(str(error).split())[:160] or type(error).__name__)
                if isinstance(error, _FINAL):
                    break
        raise Unavailable(cause)
