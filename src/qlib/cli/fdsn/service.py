"""One FDSN provider, through ObsPy's client, with a check of what arrives."""

import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import obspy
from lxml import etree
from obspy.clients.fdsn import Client, header

from qlib.cli.fdsn.http import request
from qlib.core.errors import InputError
from qlib.read.formats.waveforms import ends_inside_record


class Reply(NamedTuple):
    """What a provider sent, and what ObsPy makes of it if it is stations or waveforms."""

    content: bytes
    parsed: Any


class _Address(Exception):
    """Carries the address that ObsPy has built for a query."""


class _Addresser(Client):
    """ObsPy's client knows the providers and their queries, but hides Retry-After."""

    def _download(self, url: str, *_: Any, **__: Any) -> None:
        raise _Address(url)


def _whole_quakeml(content: bytes) -> None:
    root = etree.fromstring(content, etree.XMLParser(resolve_entities=False))
    if "quakeml" not in root.tag:
        raise ValueError("it is not QuakeML")


def _whole_miniseed(content: bytes) -> Any:
    stream = obspy.read(io.BytesIO(content), "MSEED", headonly=True)
    if not stream or ends_inside_record(io.BytesIO(content)):
        raise ValueError("the miniSEED ends inside a record")
    return stream


_PARSERS: dict[str, Callable[[bytes], Any]] = {
    "events": _whole_quakeml,
    "stations": lambda content: obspy.read_inventory(io.BytesIO(content), "STATIONXML"),
    "waveforms": _whole_miniseed,
}


class Service:
    """A provider, by ObsPy's short name or by its base address."""

    def __init__(self, provider: str) -> None:
        try:
            # Discovery would make one broken service at a centre block the others.
            self._client = _Addresser(provider, _discover_services=False)
        except ValueError as error:
            raise InputError(
                f"{error} Give an address, or one of {', '.join(header.URL_MAPPINGS)}."
            ) from None

    def get(self, kind: str, **query: Any) -> Reply | None:
        """The reply of "events", "stations" or "waveforms"; None for no data."""

        def take(reply: Any) -> Reply | None:
            content = reply.content
            try:
                with warnings.catch_warnings(action="ignore"):
                    return Reply(content, _PARSERS[kind](content)) if content else None
            except Exception as error:  # the parsers raise every kind
                cause = " ".join(str(error).split())[:160] or type(error).__name__
                raise ValueError(f"the reply is not data: {cause}") from None

        try:
            with warnings.catch_warnings(action="ignore"):
                getattr(self._client, f"get_{kind}")(**query)
        except _Address as address:
            return request(str(address), take)
        raise AssertionError("ObsPy's client no longer calls _download")
