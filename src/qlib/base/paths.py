"""Where bundled files live, and how content is fingerprinted."""

import hashlib
import uuid
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

PACKAGE = Path(__file__).resolve().parents[1]


def bundled(*parts: str) -> Path:
    """A notebook or data file: inside the package if it came as a wheel, else in the checkout."""
    inside = PACKAGE / "_bundled"
    return (inside if inside.is_dir() else PACKAGE.parents[1]).joinpath(*parts)


def notebooks() -> dict[str, Path]:
    """The bundled notebooks, by study."""
    return {path.stem: path for path in sorted(bundled("notebooks").glob("*.ipynb"))}


def file_digest(path: Path) -> str:
    """SHA-256 of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_stamp(path: Path) -> tuple[int, int]:
    """Size and time of last change: a quick sign that a file was rewritten."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@cache
def code_digest(*stages: str) -> str:
    """Fingerprint of the source of some stages and of the numerical libraries under them."""
    parts = [version(name) for name in ("numpy", "scipy", "obspy")]
    for stage in ("base", *stages):
        parts += [file_digest(path) for path in sorted((PACKAGE / stage).rglob("*.py"))]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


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
