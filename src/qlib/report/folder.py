"""Replace the files of a result folder only when their successors are complete."""

import json
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from qlib.core.errors import InputError
from qlib.core.paths import write_whole

FORMAT, FORMAT_VERSION = "qlib-run", 1
_PENDING = ".qlib-files.json"  # lists our files while run.json is away
_STAGE_PREFIX = ".qlib-partial-"
_ABANDONED_S = 86400
STAGE_VARIABLE = "QLIB_STAGE"  # set by `qlib run`, which adds the notebook and then publishes


def default_out(study: str, name: str) -> Path:
    """Where results go unless told otherwise."""
    return Path("results", study, name)


def _our_files(out: Path) -> set[str]:
    names: set[str] = set()
    for listing in ("run.json", _PENDING):
        with suppress(OSError, ValueError, TypeError, KeyError):
            run = json.loads((out / listing).read_text(encoding="utf-8"))
            if run["format"] == FORMAT:
                names |= {listing, *run["files"]}
    return {name for name in names if (out / name).resolve().is_relative_to(out.resolve())}


def require_free(out: Path, names: Iterable[str]) -> None:
    """Refuse to overwrite a file that no run of ours wrote."""
    ours = _our_files(out)
    for name in sorted(names):
        if (out / name).exists() and name not in ours:
            raise InputError(
                f"{out / name} exists and was not written by qlib. Move it, or choose another out."
            )


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """A hidden folder inside ``out``, on the same disk, in which results are assembled."""
    made = [path for path in (out, *out.parents) if not path.exists()]
    try:
        out.mkdir(parents=True, exist_ok=True)
        for old in out.glob(f"{_STAGE_PREFIX}*"):
            if time.time() - old.stat().st_mtime > _ABANDONED_S:
                shutil.rmtree(old, ignore_errors=True)
        stage = Path(tempfile.mkdtemp(prefix=_STAGE_PREFIX, dir=out)).resolve()
    except OSError as error:
        raise InputError(f"Cannot write results to {out}: {error.strerror}.") from None
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        with suppress(OSError):  # after a failure, the folders made for it are empty
            for path in made:
                path.rmdir()


def publish(stage: Path, out: Path, run: dict[str, Any]) -> None:
    """Move staged files into place. run.json marks a whole run: it leaves first, returns last."""
    names = {p.relative_to(stage).as_posix() for p in stage.rglob("*") if p.is_file()}
    names.discard("run.json")
    require_free(out, {*names, "run.json"})
    old = _our_files(out) - {"run.json", _PENDING}
    write_whole(
        out / _PENDING, json.dumps({"format": FORMAT, "files": sorted(old | names)}).encode()
    )
    (out / "run.json").unlink(missing_ok=True)
    for name in names:
        (out / name).parent.mkdir(exist_ok=True)
        (stage / name).replace(out / name)
    for name in old - names:
        (out / name).unlink(missing_ok=True)
    run = {"format": FORMAT, "format_version": FORMAT_VERSION, **run, "files": sorted(names)}
    write_whole(out / "run.json", json.dumps(run, indent=1, ensure_ascii=False).encode())
    if not run.get("failures"):  # make deletes the run.json of a run that failed in part
        (out / _PENDING).unlink()
