"""Progress on standard error, where somebody is watching. QLIB_PROGRESS=0 or 1 overrules that."""

import os
import sys
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")


def interactive() -> bool:
    """Whether a person runs this notebook. Papermill and its like allow the kernel no input."""
    from IPython import get_ipython  # the command line has to start quickly

    shell = get_ipython()
    return bool(getattr(getattr(shell, "kernel", None), "_allow_stdin", False))


def watched() -> bool:
    """Whether to show progress."""
    asked = os.environ.get("QLIB_PROGRESS")
    return asked != "0" if asked else sys.stderr.isatty() or interactive()


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Show a bar once the loop has lasted a second."""
    if not watched():
        return items
    from tqdm import tqdm

    return tqdm(items, label, total, leave=False, delay=1, mininterval=1, file=sys.stderr)
