"""Where bundled files and example data live, and how content is fingerprinted."""

import hashlib
import os
import tomllib
import uuid
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qlib.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PACKAGE = Path(__file__).resolve().parents[1]
STUDIES = (
    "slovenia", "virginia", "baikal", "ionian",
    "compare", "scattering", "ground_motion", "tomography",
)  # fmt: skip
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")


def bundled(*parts: str) -> Path:
    """A notebook or data file: inside the package if it came as a wheel, else in the checkout."""
    inside = PACKAGE / "_bundled"
    return (inside if inside.is_dir() else PACKAGE.parents[1]).joinpath(*parts)


def notebooks() -> dict[str, Path]:
    """The bundled notebooks, by study. A user's own may lie beside them."""
    return {study: bundled("notebooks", f"{study}.ipynb") for study in STUDIES}


def file_digest(path: Path) -> str:
    """SHA-256 of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_stamp(path: Path) -> tuple[int, int]:
    """Size and time of last change: a quick sign that a file was rewritten."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _source_stamps() -> dict[str, tuple[int, ...]]:
    """For each source file, facts that any write to it changes."""
    stamps: dict[str, tuple[int, ...]] = {}
    for folder, _, names in os.walk(PACKAGE):
        for path in (os.path.join(folder, name) for name in names if name.endswith(".py")):
            with suppress(OSError):  # an editor's lock, or a file that a pull is replacing
                status = os.stat(path)
                stamps[path] = status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return dict(sorted(stamps.items()))


_STAMPS_AT_IMPORT = _source_stamps()  # `import qlib` comes here before any of those is loaded
_THIS_PROCESS = uuid.uuid4().hex


def code_digest(*folders: str) -> str:
    """Fingerprint of the running code, and of the numerical libraries under it.

    It covers every source file, so that no new folder can be forgotten. A part that is known to
    import nothing else may name its ``folders``, whose own files alone then count.

    Modules are imported when first used. So once a file has changed since `import qlib`, this
    process may hold the old code, the new, or some of each. Its fingerprint is then its own, and
    it shares no entry of the cache with another process.
    """
    wanted = {str(PACKAGE / folder) for folder in folders}
    if gone := [folder for folder in wanted if not os.path.isdir(folder)]:
        raise ValueError(f"there is no folder {gone[0]}")

    def watched(stamps: dict[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
        return {p: s for p, s in stamps.items() if not wanted or os.path.dirname(p) in wanted}

    at_import = watched(_STAMPS_AT_IMPORT)
    parts = [import_module(name).__version__ for name in ("numpy", "scipy", "obspy")]
    with suppress(FileNotFoundError):  # the stamps show that, too
        parts += [_source_digest(path) for path in at_import]
    # The stamps are read last, so that they vouch for the content that was hashed.
    if (now := watched(_source_stamps())) != at_import:
        parts = [_THIS_PROCESS, repr(now)]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


@cache
def _source_digest(path: str) -> str:
    return file_digest(Path(path))


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that it is complete or absent, even if the process is killed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.part")
    partial.write_bytes(content)
    partial.replace(path)


def published_table(name: str) -> "pd.DataFrame":
    """One of the tables of numbers printed in the studies.

    Parameters
    ----------
    name : str
        Its name in data/published, without the suffix.

    Returns
    -------
    pandas.DataFrame
    """
    import pandas as pd  # the command line needs the rest of this module, and has to start quickly

    return pd.read_csv(bundled("data", "published", f"{name}.csv"))


def examples() -> dict[str, dict[str, Any]]:
    """The example data sets, by name."""
    return tomllib.loads(bundled("data", "datasets.toml").read_text(encoding="utf-8"))


def download_folder() -> Path:
    """Where downloaded example sets are kept."""
    return Path(os.environ.get("QLIB_DATA") or "data/raw")


def find_folder(data: str | Path) -> Path:
    """The folder, or the table of amplitudes, that a path or an example's name stands for."""
    if data == "grsn":
        spec = find_spec("qopen")  # importing it would be slow, and is not needed
        if not spec or not spec.origin:
            raise InputError("The grsn data come with Qopen: pip install qopen.")
        return Path(spec.origin).parent / "example"
    if not str(data).strip():
        raise InputError("data is empty: give a folder, twin or grsn.")
    folder = Path(data).expanduser()
    if not folder.exists() and data in examples():
        folder = download_folder() / data
        if not folder.is_dir():
            raise InputError(f"{data} is not downloaded: run `qlib download {data}`.")
    if folder.is_file() and folder.suffix.lower() not in TABLE_SUFFIXES:
        raise InputError(f"{folder} is a file; give the folder that holds it.")
    if not folder.exists():
        raise InputError(f"The data folder {folder} does not exist.")
    return folder.resolve()
