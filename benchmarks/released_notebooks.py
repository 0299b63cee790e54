"""Run the notebooks of every release, as their users kept them, with today's qlib.

The data are friuli-2019 if QLIB_DATA holds it, and grsn otherwise. It prints a line for each
notebook, and its exit status is 1 if any of them failed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PROMISES = Path(__file__).resolve().parents[1] / "tests" / "promises"


def default_data() -> str:
    downloads = Path(os.environ.get("QLIB_DATA") or "data/raw")
    return "friuli-2019" if (downloads / "friuli-2019").is_dir() else "grsn"


def run_notebook(notebook: Path, data: str, out: Path, jobs: int = 1) -> str:
    """Why the notebook failed, or nothing if it wrote its whole result folder."""
    command = [sys.executable, "-m", "qlib", "run", str(notebook), "--data", data]
    command += ["--out", str(out), "--jobs", str(jobs)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        return f"exit status {done.returncode}: {done.stderr.strip()}"
    missing = [name for name in ("run.json", "report.html") if not (out / name).is_file()]
    return f"it wrote no {' and no '.join(missing)}" if missing else ""


def main() -> int:
    frozen = {
        f"{path.parents[1].name}/{path.stem}": path
        for path in sorted(PROMISES.glob("*/notebooks/*.ipynb"))
    }
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("only", nargs="*", help="releases, studies or RELEASE/STUDY (default: all)")
    add("--data", default=default_data(), help="default: %(default)s")
    add("--parallel", type=int, default=1, metavar="N", help="notebooks at a time (default: 1)")
    add("--out", type=Path, help="keep the results in OUT/RELEASE/STUDY (default: discard them)")
    arguments = parser.parse_args()
    if arguments.parallel < 1:
        parser.error("--parallel must be at least 1.")
    chosen = set()
    for word in arguments.only:
        matches = {name for name in frozen if word in (name, *name.split("/"))}
        if not matches:
            parser.error(f"No notebook matches {word}. There are {', '.join(frozen)}.")
        chosen |= matches
    names = sorted(chosen or frozen)
    if not names:
        parser.error(f"{PROMISES} holds no notebooks.")
    jobs = -1 if arguments.parallel == 1 else 1

    with tempfile.TemporaryDirectory() as scratch:
        out = arguments.out or Path(scratch)

        def fails(name: str) -> bool:
            start = time.monotonic()
            failure = run_notebook(frozen[name], arguments.data, out / name, jobs)
            verdict = f"FAILED, {' '.join(failure.split())}" if failure else "ok"
            seconds = time.monotonic() - start
            print(f"{name:<22} {arguments.data} {seconds:4.0f} s  {verdict}\n", end="", flush=True)
            return bool(failure)

        with ThreadPoolExecutor(arguments.parallel) as pool:
            failed = sum(pool.map(fails, names))
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
