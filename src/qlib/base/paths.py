"""Where bundled files live, and how content is fingerprinted."""

import hashlib
import uuid
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

PACKAGE = Path(__file__).resolve().parents[1]
STUDIES = (
    "slovenia", "virginia", "baikal", "ionian",
    "compare", "scattering", "ground_motion", "tomography",
)  # fmt: skip
_CACHED_STAGES = ("base", "read", "audit", "records", "measuring", "transfer", "simulate")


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
    """For each source file on which the cache depends, facts that any write to it changes."""
    stamps: dict[str, tuple[int, ...]] = {}
    for stage in _CACHED_STAGES:
        for path in (PACKAGE / stage).rglob("*.py"):
            with suppress(OSError):  # an editor's lock, or a file that a pull is replacing
                status = path.stat()
                name = path.relative_to(PACKAGE).as_posix()
                stamps[name] = status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return stamps


_STAMPS_AT_IMPORT = _source_stamps()  # `import qlib` comes here before any of those is loaded
_THIS_PROCESS = uuid.uuid4().hex


def code_digest(*stages: str) -> str:
    """Fingerprint of the running code of some stages, and of the numerical libraries under them.

    Modules are imported when first used. So once a file has changed since `import qlib`, this
    process may hold the old code, the new, or some of each. Its fingerprint is then its own, and
    it shares no entry of the cache with another process.
    """
    if unknown := set(stages) - set(_CACHED_STAGES):
        raise ValueError(f"add {unknown} to the stages that are watched for changes")

    def of_stages(stamps: dict[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
        return {n: stamps[n] for n in sorted(stamps) if n.split("/")[0] in ("base", *stages)}

    at_import = of_stages(_STAMPS_AT_IMPORT)
    parts = [import_module(name).__version__ for name in ("numpy", "scipy", "obspy")]
    with suppress(FileNotFoundError):  # the stamps show that, too
        parts += [_source_digest(name) for name in at_import]
    # The stamps are read last, so that they vouch for the content that was hashed.
    now = of_stages(_source_stamps())
    if now != at_import:
        parts = [_THIS_PROCESS, repr(now)]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


@cache
def _source_digest(name: str) -> str:
    return file_digest(PACKAGE / name)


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
