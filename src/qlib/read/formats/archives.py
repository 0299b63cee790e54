"""Unpack gzip, bzip2, xz, zip and tar files into the cache; the input folder is never written."""

import bz2
import gzip
import lzma
import re
import tarfile
import uuid
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from qlib.core.cache import cache_folder, mark_used
from qlib.core.paths import file_digest
from qlib.read.limits import ARCHIVE_BYTES, ARCHIVE_MEMBERS, require_size

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def is_archive(head: bytes) -> bool:
    """Whether a file starts as one of the archives that can be unpacked."""
    return head.startswith((*_STREAMS, b"PK\x03\x04")) or head[257:262] == b"ustar"


def _members(path: Path) -> Iterator[tuple[str, int, IO[bytes]]]:
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as zipped:
            for info in zipped.infolist():
                if not info.is_dir():
                    yield info.filename, info.file_size, zipped.open(info)
    elif tarfile.is_tarfile(path):
        with tarfile.open(path) as tar:
            for member in tar:
                if member.isfile() and (stream := tar.extractfile(member)):
                    yield member.name, member.size, stream
    else:
        opener = next(opener for magic, opener in _STREAMS.items() if head.startswith(magic))
        yield re.sub(r"\.(gz|bz2|xz)$", "", path.name), 0, opener(path)


def unpack(path: Path, digest: str, source: str) -> Iterator[tuple[str, Path]]:
    """Each member's name and its unpacked file. Names never decide where a file goes."""
    total = 0
    for number, (name, claimed, stream) in enumerate(_members(path)):
        base = name.replace("\\", "/").rsplit("/", 1)[-1]
        if number >= ARCHIVE_MEMBERS:
            raise ValueError(f"it has over {ARCHIVE_MEMBERS} members; unpack it first")
        require_size(total + claimed, ARCHIVE_BYTES, source, "an archive, unpacked")
        if base.startswith("."):
            continue
        target = cache_folder() / "unpacked" / digest[:24] / str(number) / (base[-120:] or "file")
        target.parent.mkdir(parents=True, exist_ok=True)
        mark_used(target.parents[1])
        partial = target.with_name(f".{uuid.uuid4().hex}.part")
        try:
            with stream, partial.open("wb") as file:
                while block := stream.read(1 << 22):
                    total += file.write(block)
                    require_size(total, ARCHIVE_BYTES, source, "an archive, unpacked")
            # An equal copy stays untouched, since another run may be reading it.
            if not target.exists() or file_digest(target) != file_digest(partial):
                partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
        yield name, target
