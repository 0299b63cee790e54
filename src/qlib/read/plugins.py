"""ObsPy's format plug-ins, called directly.

``obspy.read`` spends most of its time guessing the format, expands ``*`` and ``[`` in file
names, and would unpickle a file just to see whether it is a pickle.
"""

import warnings
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from obspy.core.util.base import ENTRY_POINTS

# CSV is left to our own table reader; ZMAP accepts almost any block of numbers.
_NEVER = {"PICKLE", "CSV", "CSZ", "EVENTTXT", "ZMAP"}


@cache
def _installed() -> Any:
    return entry_points()


@cache
def plugin(group: str, format: str, name: str) -> Any:
    """A plug-in's ``isFormat`` or ``readFormat`` function, or None if it has none."""
    points = _installed().select(group=f"obspy.plugin.{group}.{format}", name=name)
    return next((point.load() for point in points), None)


def guess_format(group: str, path: Path) -> str:
    """The first waveform, inventory or event format that claims the file; empty if none does."""
    for format in ENTRY_POINTS[group]:
        if format in _NEVER or not (is_format := plugin(group, format, "isFormat")):
            continue
        try:
            with warnings.catch_warnings(action="ignore"):
                if is_format(str(path)):
                    return str(format)
        except Exception:  # a detector that chokes on a foreign file has said no
            continue
    return ""
