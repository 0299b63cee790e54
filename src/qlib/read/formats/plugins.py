"""ObsPy's format plug-ins, called directly.

``obspy.read`` spends most of its time guessing the format, expands ``*`` and ``[`` in file
names, and would unpickle a file just to see whether it is a pickle.
"""

import warnings
from collections.abc import Iterator
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from obspy.core.util.base import ENTRY_POINTS

# Our own table reader is more tolerant than ObsPy's two.
_NEVER = {"PICKLE", "CSV", "EVENTTXT"}


@cache
def _installed() -> Any:
    return entry_points()


@cache
def plugin(group: str, format: str, name: str) -> Any:
    """A plug-in's ``isFormat`` or ``readFormat`` function, or None if it has none."""
    points = _installed().select(group=f"obspy.plugin.{group}.{format}", name=name)
    return next((point.load() for point in points), None)


def claiming_formats(group: str, path: Path) -> Iterator[str]:
    """Each waveform, inventory or event format that claims the file."""
    for format in ENTRY_POINTS[group]:
        if format in _NEVER or not (is_format := plugin(group, format, "isFormat")):
            continue
        try:
            with warnings.catch_warnings(action="ignore"):
                claimed = is_format(str(path))
        except Exception:  # a detector that chokes on a foreign file has said no
            continue
        if claimed:
            yield str(format)
