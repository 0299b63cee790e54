"""`qlib download`: the example data sets, from pinned sources, with their hashes checked.

Pooch wants the hash of a whole archive, which GitHub does not keep fixed, and it replaces a file
that the user has changed.
"""

import hashlib
import sys
import tarfile
import tempfile
import zlib
from collections import defaultdict
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import quote

from qlib.cli.fdsn.http import Unavailable, request
from qlib.core.errors import InputError, require_choice
from qlib.core.paths import bundled, download_folder, examples, file_digest, write_whole
from qlib.core.words import counted

_HOST = "https://github.com"


def registry(name: str) -> dict[str, str]:
    """A data set's files and their SHA-256."""
    lines = bundled("data", "registry", f"{name}.sha256").read_text().splitlines()
    return {line[66:]: line[:64] for line in lines}


def _retrieve(url: str, wanted: dict[str, str], folder: Path, is_archive: bool) -> None:
    """Save the wanted files, from a reply that is one of them or a tar archive with them all.

    Each file is checked by its own hash: GitHub packs its archives anew, so theirs can change.
    """
    names = {PurePosixPath(file).name for file in wanted}
    by_digest = defaultdict(list)
    for file, digest in wanted.items():
        by_digest[digest].append(folder / file)

    def keep(content: bytes) -> None:
        for path in by_digest.pop(hashlib.sha256(content).hexdigest(), ()):
            write_whole(path, content)

    def take(reply: Any) -> None:
        if not is_archive:
            keep(reply.content)
            if by_digest:
                raise ValueError("what arrived has the wrong hash")
            return
        with tempfile.TemporaryFile() as file:
            file.writelines(reply.iter_content(1 << 20))
            file.seek(0)
            try:
                with tarfile.open(fileobj=file) as tar:
                    for member in tar:
                        named = member.isfile() and PurePosixPath(member.name).name in names
                        if named and (stream := tar.extractfile(member)):
                            keep(stream.read())
            except (tarfile.TarError, EOFError, zlib.error):
                raise ValueError("what arrived is not a whole archive") from None

    try:
        request(url, take)
    except Unavailable as error:
        raise InputError(
            f"Cannot download {url}: {error}. Run the command again to resume."
        ) from None
    if lacking := [file for file in wanted if not (folder / file).exists()]:
        raise InputError(f"{url} lacks {lacking[0]}, or it has the wrong hash.")


def download_set(
    files: dict[str, str], source: dict[str, str], folder: Path, host: str = _HOST
) -> int:
    """Complete a folder, and return how many files were fetched. Nothing is overwritten."""
    for file, digest in files.items():
        if (folder / file).exists() and file_digest(folder / file) != digest:
            raise InputError(
                f"{folder / file} has the wrong hash. Move it away to download it anew."
            )
    by_commit: dict[str, dict[str, str]] = defaultdict(dict)
    for file, digest in files.items():
        if not (folder / file).exists():
            by_commit[source.get(f"commit:{file}", source["commit"])][file] = digest
    base = f"{host}/{source['repository']}"
    for commit, wanted in by_commit.items():
        if "archive" in source:
            url = f"{base}/raw/{commit}/{quote(source['archive'])}"
            _retrieve(url, wanted, folder, is_archive=True)
        elif len(wanted) > 1:  # GitHub limits requests for single files
            _retrieve(f"{base}/archive/{commit}.tar.gz", wanted, folder, is_archive=True)
        else:
            (file,) = wanted
            url = f"{base}/raw/{commit}/{quote(source.get('folder', '') + file)}"
            _retrieve(url, wanted, folder, is_archive=False)
    return sum(map(len, by_commit.values()))


def download(names: list[str], host: str = _HOST) -> bool:
    """Fetch the named sets, or all, into the download folder. Returns whether all are complete."""
    sets = {name: entry for name, entry in examples().items() if "source" in entry}
    for name in names:
        require_choice("The data set", name, sets)
    complete = True
    for name in names or sets:
        folder = download_folder() / name
        try:
            count = download_set(registry(name), sets[name]["source"], folder, host)
            for file, text in sets[name].get("added", {}).items():
                if not (folder / file).exists():
                    write_whole(folder / file, text.encode())
        except (InputError, OSError) as error:
            print(f"qlib: {name}: {error}", file=sys.stderr)
            complete = False
        else:
            done = f"complete, {counted(count, 'file')} downloaded"
            print(f"{folder}: {done}. Credit: {sets[name]['credit']}")
    return complete
