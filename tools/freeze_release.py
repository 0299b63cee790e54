"""Keep what a release promises its users in tests/promises/COMMIT, where the tests hold us to it.

Usage: python tools/freeze_release.py COMMIT
The release is taken from git, and described by its own code in this Python's environment.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat

ROOT = Path(__file__).resolve().parents[1]
PROMISES = ROOT / "tests" / "promises"
MODEL = "ground_motion_model.json"


def write_json(path: Path, content: object) -> None:
    path.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def copy_without_outputs(source: Path, target: Path) -> None:
    notebook = nbformat.read(source, 4)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    notebook.metadata.pop("widgets", None)
    nbformat.write(notebook, target)


def keep_model(release: Path, frozen: Path) -> None:
    """Fit the twin, and keep the model with what it predicts inside the range that was fitted."""
    import interface

    import qlib

    out = release / "fitted"
    command = ["run", "ground_motion", "--data", "twin", "--jobs", "1", "--out", str(out)]
    subprocess.run([sys.executable, "-m", "qlib", *command], check=True)
    shutil.copy(out / MODEL, frozen)
    model = qlib.MotionModel.load(frozen / MODEL)
    stations = sorted(model.stations)
    cases = []
    for fraction, station in ((0.5, ""), (0.1, stations[0]), (0.9, stations[-1])):
        mw, distance_km = (
            round(low + fraction * (high - low), 1)
            for low, high in (model.mw_range, model.distance_range_km)
        )
        cases.append({"mw": mw, "distance_km": distance_km, "station": station})
    write_json(frozen / "predictions.json", interface.predictions(model, cases))


def describe(release: Path, frozen: Path) -> None:
    """Write the promises of the unpacked release, whose qlib must be the one that is imported."""
    import interface

    import qlib

    if not Path(qlib.__file__).is_relative_to(release):
        sys.exit(f"qlib was imported from {qlib.__file__}, and not from the release.")
    notebooks = sorted((release / "notebooks").glob("*.ipynb"))
    (frozen / "notebooks").mkdir(parents=True)
    for path in notebooks:
        copy_without_outputs(path, frozen / "notebooks" / path.name)
    promised = {
        "names": interface.public_names(qlib),
        "commands": interface.commands(),
        "make_targets": interface.make_targets(release),
        "parameters": {path.stem: interface.notebook_parameters(path) for path in notebooks},
    }
    write_json(frozen / "interface.json", promised)
    if "MotionModel" in qlib.__all__:
        keep_model(release, frozen)


def git(*arguments: str) -> str:
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"git {' '.join(arguments)}: {done.stderr.strip()}")
    return done.stdout.strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit", help="the release: a commit or a tag")
    commit = git("rev-parse", "--verify", f"{parser.parse_args().commit}^{{commit}}")
    target = PROMISES / commit[:7]
    if target.exists():
        sys.exit(f"{target} exists. To freeze that release again, remove it first.")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        release, frozen = scratch / "release", scratch / "frozen"
        git("archive", "--output", str(scratch / "release.zip"), commit)
        shutil.unpack_archive(scratch / "release.zip", release)
        # The commands and the notebook's kernel are other processes, and need the release too.
        paths = [str(release / "src"), str(PROMISES)]
        sys.path[:0] = paths
        os.environ.update(PYTHONPATH=os.pathsep.join(paths), QLIB_CACHE=str(scratch / "cache"))
        describe(release, frozen)
        shutil.move(frozen, target)
    print(f"Frozen in {target.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
