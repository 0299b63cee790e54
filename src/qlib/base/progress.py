"""Progress on standard error. QLIB_PROGRESS=0 turns it off."""

import os
import sys
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Show a bar once the loop has lasted a second."""
    quiet = os.environ.get("QLIB_PROGRESS") == "0"
    return tqdm(
        items, desc=label, total=total, disable=quiet, delay=1, mininterval=1, file=sys.stderr
    )
