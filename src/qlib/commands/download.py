"""`qlib download`: the example data sets, from pinned sources, with their hashes checked."""

import hashlib
import logging
import tarfile
import tempfile
from pathlib import Path, PurePosixPath
from urllib.parse import quote

import pooch
import requests

from qlib.base.errors import InputError, require_choice
from qlib.base.paths import bundled, file_digest, write_whole
from qlib.base.progress import progress
from qlib.datasets import download_folder, examples

_HOST = "https://raw.githubusercontent.com"
_ATTEMPTS = 3


def registry(name: str) -> dict[str, str]:
    """A data set's files and their SHA-256."""
    lines = bundled("data", "registry", f"{name}.sha256").read_text().splitlines()
    return {line[66:]: line[:64] for line in lines}


def _retrieve(url: str, digest: str | None, target: Path) -> None:
    """Pooch writes to a temporary file, and moves it into place only if its hash is right."""
    pooch.get_logger().setLevel(logging.ERROR)
    for _ in range(_ATTEMPTS):
        try:
            pooch.retrieve(
                url, digest, target.name, target.parent, downloader=pooch.HTTPDownloader(timeout=60)
            )
            return
        except requests.RequestException as error:
            status = getattr(error.response, "status_code", None)
            cause = (
                f"the server answered {status}"
                if status
                else f"the transfer failed ({type(error).__name__})"
            )
        except ValueError:
            cause = "what arrived has the wrong hash"
    raise InputError(f"Cannot download {url}: {cause}. Run the command again to resume.")


def _from_tar(url: str, wanted: dict[str, str], folder: Path) -> None:
    """Take the wanted members by name; each is checked, so the archive needs no hash itself."""
    by_name = {PurePosixPath(file).name: file for file in wanted}
    with tempfile.TemporaryDirectory() as scratch:
        _retrieve(url, None, archive := Path(scratch, "archive"))
        try:
            with tarfile.open(archive) as tar:
                for member in tar:
                    file = by_name.get(PurePosixPath(member.name).name)
                    if file and member.isfile() and (stream := tar.extractfile(member)):
                        content = stream.read()
                        if hashlib.sha256(content).hexdigest() == wanted[file]:
                            write_whole(folder / file, content)
        except tarfile.TarError:
            raise InputError(
                f"Cannot download {url}: what arrived is not a whole archive."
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
    wanted = {file: digest for file, digest in files.items() if not (folder / file).exists()}
    base = f"{host}/{source['repository']}"
    if wanted and "archive" in source:
        _from_tar(f"{base}/{source['commit']}/{source['archive']}", wanted, folder)
        return len(wanted)
    for file in progress(wanted, folder.name):
        commit = source.get(f"commit:{file}", source["commit"])
        _retrieve(
            f"{base}/{commit}/{quote(source.get('folder', '') + file)}", wanted[file], folder / file
        )
    return len(wanted)


def download(names: list[str]) -> None:
    """Fetch the named sets, or all, into the download folder."""
    sets = {name: entry for name, entry in examples().items() if "source" in entry}
    for name in names:
        require_choice("The data set", name, sets)
    for name in names or sets:
        folder = download_folder() / name
        count = download_set(registry(name), sets[name]["source"], folder)
        for file, text in sets[name].get("added", {}).items():
            if not (folder / file).exists():
                write_whole(folder / file, text.encode())
        print(f"{folder}: complete, {count} files downloaded. Credit: {sets[name]['credit']}")
