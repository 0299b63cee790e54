"""The cache on disk. It may be deleted at any time, and keeps under a limit of size."""

import atexit
import io
import os
import pickle
import shutil
import tempfile
import time
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from qlib.core.errors import InputError
from qlib.core.paths import write_whole

_LIMIT_GB = 5.0
_FILES = ("measurements", "indexes", "crusts", "choices")  # only older versions wrote choices
_FOLDERS = ("twins", "unpacked")
_IN_USE_S = 3600  # a run goes on reading the waveforms in such a folder
# An entry may build these and nothing else, so that a cache that others can write runs no code.
_PLAIN = {
    "numpy": "dtype",
    "numpy._core.multiarray": "scalar",
    "numpy._core.numeric": "_frombuffer",
    "pathlib": "PosixPath WindowsPath",
    "pathlib._local": "PosixPath WindowsPath",
    "qlib.read.model": "Event Segment",
    "qlib.read.assemble.metadata": "Doubt",
    "qlib.read.assemble.pairing": "Component Pair",
    "qlib.read.assemble.responses": "Response",
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if name not in _PLAIN.get(module, "").split():
            raise pickle.UnpicklingError(f"{module}.{name} is not a plain value")
        return super().find_class(module, name)


def cache_folder() -> Path:
    """Where it is. If the home cannot be written to, it lasts only as long as this process."""
    if named := os.environ.get("QLIB_CACHE"):
        return Path(named)
    with suppress(OSError):
        if os.access(usual := platformdirs.user_cache_dir("qlib", ensure_exists=True), os.W_OK):
            return Path(usual)
    os.environ["QLIB_CACHE"] = own = tempfile.mkdtemp(prefix="qlib-")  # workers inherit it
    atexit.register(shutil.rmtree, own, ignore_errors=True)
    return Path(own)


def mark_used(path: Path | str) -> None:
    """Put an entry last in the order of dropping."""
    with suppress(OSError):
        os.utime(path)


def _path(kind: str, key: str) -> str:
    return os.path.join(cache_folder(), kind, key[:2], f"{key}.bin")


def _opened(kind: str, key: str, content: bytes) -> Any:
    """The value in an undamaged entry. If it cannot be built, every run would miss it: say so."""
    try:
        stored_key, value = _Unpickler(io.BytesIO(content)).load()
    except Exception as error:  # unpickling raises every kind
        warnings.warn(f"qlib's cache cannot keep one of its {kind}: {error}.", stacklevel=2)
        return None
    return value if stored_key == key else None


def load(kind: str, key: str) -> Any:
    """An entry, or None if it is absent, damaged, or belongs to another key."""
    try:
        with open(path := _path(kind, key), "rb") as file:
            checksum = file.read(4)
            content = file.read()
    except OSError:
        return None
    if not content or int.from_bytes(checksum) != zlib.crc32(content):
        return None
    mark_used(path)
    return _opened(kind, key, content)


def store(kind: str, key: str, value: Any) -> None:
    """Save plain values and contiguous arrays. A full or read-only disk costs only speed."""
    content = pickle.dumps((key, value), 5)
    if _opened(kind, key, content) is not None:
        with suppress(OSError):
            write_whole(Path(_path(kind, key)), zlib.crc32(content).to_bytes(4) + content)


def _files(folder: Path | str) -> list[tuple[float, int, str]]:
    found = []
    for root, _, names in os.walk(folder):
        for path in (os.path.join(root, name) for name in names):
            with suppress(OSError):  # another process may have dropped it
                status = os.lstat(path)
                found.append((status.st_mtime, status.st_size, path))
    return found


def prune() -> None:
    """Drop what was used longest ago, until the cache is within QLIB_CACHE_GB."""
    text = os.environ.get("QLIB_CACHE_GB") or str(_LIMIT_GB)
    if not text.replace(".", "", 1).isdecimal():
        raise InputError(f"QLIB_CACHE_GB must be a number of gigabytes, not {text!r}.")
    root = cache_folder()
    excess = -float(text) * 1e9
    entries = [entry for kind in _FILES for entry in _files(root / kind)]
    for folder in (folder for kind in _FOLDERS for folder in (root / kind).glob("*")):
        with suppress(OSError):
            used_s = folder.stat().st_mtime
            size = sum(size for _, size, _ in _files(folder))
            if time.time() - used_s > _IN_USE_S:
                entries.append((used_s, size, str(folder)))
            else:
                excess += size
    excess += sum(size for _, size, _ in entries)
    for _, size, path in sorted(entries):
        if excess <= 0:
            break
        excess -= size
        with suppress(OSError):
            if os.path.isdir(path):
                shutil.rmtree(path)
            else:
                os.unlink(path)
