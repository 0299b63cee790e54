"""One HTTP request, repeated as patiently as a public server asks."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import TypeVar

import requests

ATTEMPTS = 3
PAUSE_S = 1.0  # doubled after each attempt
_ASKED_WAITS, _LONGEST_WAIT_S = 6, 600.0
T = TypeVar("T")


class Unavailable(Exception):
    """A request failed for good, or kept failing. ``status`` is 0 if no HTTP error came."""

    def __init__(self, cause: str, status: int = 0) -> None:
        super().__init__(cause)
        self.status = status


def _reason(reply: requests.Response) -> str:
    """The status with the server's own words, less the lines that FDSN adds to every error."""
    text = next(reply.iter_content(20_000), b"").decode(errors="replace")
    text = re.sub(r"(?is)<(script|style|head)\b.*?</\1>|<[^>]*>", " ", text)
    text = re.split(r"Usage details are|Request:|Request Submitted:", text)[0]
    words = "".join(filter(str.isprintable, " ".join(text.split())))[:300].rstrip(".")
    return f"the server answered {reply.status_code}" + f" ({words})" * bool(words)


def _asked_wait_s(reply: requests.Response) -> float | None:
    value = reply.headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d*)?", value):
        return float(value)
    with suppress(ValueError):
        return max(0.0, parsedate_to_datetime(value).timestamp() - time.time())
    return None


def request(url: str, take: Callable[[requests.Response], T]) -> T | None:
    """What ``take`` makes of the reply; None if the server has no data.

    ``take`` raises ValueError for a reply that is not what was asked for. That, a broken transfer
    and a server's passing trouble are tried again.
    """
    failures, waits = 0, 0
    while True:
        status, wait_s = 0, None
        try:
            with requests.get(
                url, timeout=120, stream=True, headers={"User-Agent": "qlib"}
            ) as reply:
                if reply.status_code == 204:
                    return None
                if reply.ok:
                    return take(reply)
                status, wait_s, cause = reply.status_code, _asked_wait_s(reply), _reason(reply)
        except requests.RequestException as error:
            cause = f"the transfer failed ({type(error).__name__})"
        except ValueError as error:
            cause = str(error)
        if wait_s is not None and wait_s > _LONGEST_WAIT_S:
            raise Unavailable(f"{cause}, and asks for a wait of {wait_s / 60:.0f} minutes", status)
        if wait_s is None or waits == _ASKED_WAITS:
            failures += 1
            lasting = status == 501 or (400 <= status < 500 and status not in (408, 429))
            if lasting or failures == ATTEMPTS or waits == _ASKED_WAITS:
                raise Unavailable(cause, status)
        else:
            waits += 1
        time.sleep(PAUSE_S * 2 ** (failures - 1) if wait_s is None else wait_s)
