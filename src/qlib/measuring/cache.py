"""Measurements on disk, keyed by everything that they depend on."""

import gzip
import hashlib
import json
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from qlib.base.paths import cache_folder, code_digest, write_whole
from qlib.measuring.recipe import Recipe
from qlib.read.pairing import Pair

Tables = dict[str, dict[str, list[Any]]]  # table -> column -> values


def pairs_digest(pairs: Sequence[Pair]) -> str:
    """Fingerprint of waveform content, responses, geometry and times, and of the code."""
    text = code_digest("read", "records", "measuring") + repr(list(pairs))
    return hashlib.sha256(text.encode()).hexdigest()


def key_of(digest: str, recipe: Recipe) -> str | None:
    """The key of one recipe on some pairs. A recipe from outside has none: its code is unknown."""
    if not type(recipe).__module__.startswith("qlib."):
        return None
    return hashlib.sha256((digest + repr(recipe)).encode()).hexdigest()


def _path(key: str) -> Path:
    return cache_folder() / "measurements" / key[:2] / f"{key}.json.gz"


def load(key: str) -> Tables | None:
    """An entry, or None if it is absent, fails gzip's checksum or belongs to another key."""
    try:
        stored_key, tables = json.loads(gzip.decompress(_path(key).read_bytes()))
    except (OSError, EOFError, ValueError, TypeError, zlib.error):
        return None
    return tables if stored_key == key else None


def store(key: str, tables: Tables) -> None:
    """Save an entry. A full or read-only disk costs only speed."""
    with suppress(OSError):
        write_whole(_path(key), gzip.compress(json.dumps([key, tables]).encode(), 1))
