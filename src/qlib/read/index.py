"""Keep what was read from a folder, until any of its files is changed, added or removed."""

import hashlib
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from qlib.core import cache
from qlib.core.paths import code_digest, file_stamp
from qlib.core.rejections import kind_of
from qlib.read.dataset import Dataset
from qlib.read.scan import list_files

_SETTLED_NS = 2 * 10**9  # some disks keep times no finer, so a later change could go unseen
_SPLIT_FORMATS = {"CSS", "NNSA_KB_CORE"}  # their samples may lie outside the folder
_FIELDS = ("name", "evidence", "credit", "pairs", "notes")


def _state(folder: Path) -> tuple[str, int]:
    """A fingerprint of all files, and the time of the last change to any.

    The time at which a file's status changed also moves when a program puts the other time back.
    """
    digest = hashlib.sha256()
    last_ns = 0
    for path in list_files(folder):
        own = os.stat(path) if os.path.exists(path) else os.lstat(path)
        facts = str(path), own.st_size, own.st_mtime_ns, own.st_ctime_ns, own.st_ino
        digest.update(ascii(facts).encode())
        last_ns = max(last_ns, own.st_ctime_ns)
    return digest.hexdigest(), last_ns


def _unpacked_are_there(dataset: Dataset) -> bool:
    segments = (s for pair in dataset.pairs for c in pair.components for s in c.segments)
    for path, stamp in {s.path: s.stamp for s in segments if "!" in s.source}.items():
        if not path.exists() or file_stamp(path) != stamp:
            return False
        cache.mark_used(path.parents[1])
    return True


def indexed(folder: Path, settings: str, read: Callable[[], Dataset]) -> Dataset:
    """What ``read`` gives for a folder under some settings; from the cache if nothing changed."""
    code = code_digest()
    key = hashlib.sha256(ascii((str(folder), settings, code)).encode()).hexdigest()
    start_ns = time.time_ns()
    state, last_ns = _state(folder)
    stored_state, fields = cache.load("indexes", key) or ("", dict[str, Any]())
    if stored_state == state:
        dataset = Dataset(**fields | {"files": pd.DataFrame(fields["files"])})
        if _unpacked_are_there(dataset):
            return dataset
    dataset = read()
    # A file that could not be opened, or unpacked, may do better next time.
    unreadable = (dataset.files.problem.map(kind_of) == "unreadable").any()
    split = dataset.files.format.isin(_SPLIT_FORMATS).any()
    settled = start_ns - last_ns > _SETTLED_NS
    same_code = code_digest() == code  # reading may have imported more of it
    if settled and same_code and not unreadable and not split:
        fields = {name: getattr(dataset, name) for name in _FIELDS}
        cache.store("indexes", key, (state, fields | {"files": dataset.files.to_dict("list")}))
    cache.prune()
    return dataset
