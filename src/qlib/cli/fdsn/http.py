"""One HTTP request, repeated as patiently as a public server asks.

urllib3's Retry stops watching once the headers have come, so it would not repeat a transfer that
breaks off, or an error page sent as data. It also shortens a long Retry-After without a word.
"""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import TypeVar

import requests

ATTEMPTS = 3
PAUSE_S = 1.0  # doubled after each attempt
_MOST_ASKED_WAITS = 6
_LONGEST_WAIT_S = 600.0
T = TypeVar("T")


class Unavailable(Exception):
    """A request failed. ``status`` is 0 if no HTTP error came."""

    def __init__(self, cause: str, status: int = 0, wait_s: float | None = None) -> None:
        super().__init__(cause)
        self.status = status
        self.wait_s = wait_s  # what the server's Retry-After asks for

    @property
    def lasting(self) -> bool:
        """Whether the same request would get the same answer."""
        if self.status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS):
            return False
        return 400 <= self.status < 500 or self.status == HTTPStatus.NOT_IMPLEMENTED


def _reason(reply: requests.Response) -> str:
    """The status with the server's own words, less the lines that FDSN adds to every error."""
    text = next(reply.iter_content(20_000), b"").decode(errors="replace")
    text = re.sub(r"(?is)<(script|style|head)\b.*?</\1>|<[^>]*>", " ", text)
    text = re.split(r"Usage details are|Request:|Request Submitted:", text)[0]
    words = "".join(filter(str.isprintable, " ".join(text.split())))[:300].rstrip(".")
    if words:
        return f"the server answered {reply.status_code} ({words})"
    return f"the server answered {reply.status_code}"


def _asked_wait_s(reply: requests.Response) -> float | None:
    value = reply.headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d*)?", value):
        return float(value)
    with suppress(ValueError):
        return max(0.0, parsedate_to_datetime(value).timestamp() - time.time())
    return None


def _attempt(url: str, take: Callable[[requests.Response], T]) -> T | None:
    try:
        with requests.get(url, timeout=120, stream=True, headers={"User-Agent": "qlib"}) as reply:
            if reply.status_code == HTTPStatus.NO_CONTENT:
                return None
            if not reply.ok:
                raise Unavailable(_reason(reply), reply.status_code, _asked_wait_s(reply))
            return take(reply)
    except requests.RequestException as error:
        raise Unavailable(f"the transfer failed ({type(error).__name__})") from None
    except ValueError as error:
        raise Unavailable(str(error)) from None


def request(url: str, take: Callable[[requests.Response], T]) -> T | None:
    """What ``take`` makes of the reply; None if the server has no data.

    ``take`` raises ValueError for a reply that is not what was asked for. That, a broken transfer
    and a server's passing trouble are tried again.
    """
    failures = 0
    asked_waits = 0
    while True:
        try:
            return _attempt(url, take)
        except Unavailable as error:
            if error.wait_s is not None and error.wait_s > _LONGEST_WAIT_S:
                cause = f"{error}, and asks for a wait of {error.wait_s / 60:.0f} minutes"
                raise Unavailable(cause, error.status) from None
            if asked_waits == _MOST_ASKED_WAITS:
                raise
            if error.wait_s is not None:
                asked_waits += 1
                time.sleep(error.wait_s)
            else:
                failures += 1
                if error.lasting or failures == ATTEMPTS:
                    raise
                time.sleep(PAUSE_S * 2 ** (failures - 1))
