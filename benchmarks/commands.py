"""Time whole commands beside an earlier commit's, in the same run, on one core.

Usage: python benchmarks/commands.py [FOLDER OF ridgecrest-2019]
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from speed import example

from qlib.simulate.folder import write_folder
from qlib.simulate.networks import local_network

EARLIER, ROOT = "2ad7770", Path(__file__).resolve().parents[1]
AGAIN = ("-p", "spreading_exponent", "0.9")
ROUNDS = 5  # the trees take turns, since a shared machine's speed drifts


def timed(
    tree: Path, cache: Path, *arguments: Any, cores: int = 1, status: int = 0, others: Any = ()
) -> tuple[float, float]:
    """Seconds that a tree's command takes, and the peak memory in MB of it and other processes."""
    own = {"PYTHONPATH": str(tree / "src"), "QLIB_CACHE": str(cache), "QLIB_PROGRESS": "0"}
    pin: Callable[[], None] | None = None
    if hasattr(os, "sched_setaffinity"):
        pin = lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])  # noqa: E731
    with tempfile.TemporaryFile() as log:
        start_s, peak_bytes = time.perf_counter(), 0
        process = subprocess.Popen(
            [sys.executable, "-m", "qlib", *map(str, arguments)],
            env=os.environ | own, stdout=log, stderr=log, preexec_fn=pin,
        )  # fmt: skip
        while others and process.poll() is None:
            with suppress(psutil.Error):
                family = [
                    p
                    for one in (psutil.Process(process.pid), *others)
                    for p in (one, *one.children(True))
                ]
                peak_bytes = max(peak_bytes, sum(p.memory_info().rss for p in family))
            time.sleep(0.2)
        if process.wait() != status:
            log.seek(0)
            sys.exit(f"qlib {arguments[0]} failed: {log.read().decode()}")
        return time.perf_counter() - start_s, peak_bytes / 1e6


def simulated(folder: Path, events: int, stations: int, **changes: Any) -> Path:
    """Three-component records of every event at every station, within 200 km."""
    settings = {"pairs": None, "rate_hz": 100, "crossover_km": 100} | changes
    write_folder(local_network(np.random.default_rng(0), events, stations, 100, **settings), folder)
    return folder


def _line(name: str, earlier_s: float, now_s: float, target: float, more: str = "") -> None:
    ratio = f"{earlier_s / now_s:.2f} times faster (target {target:g}{more})"
    print(f"{name}: {now_s:.2f} s, and {earlier_s:.2f} s at {EARLIER}; {ratio}", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        archive = subprocess.run(["git", "-C", ROOT, "archive", EARLIER], capture_output=True)
        if archive.returncode:
            sys.exit(f"This clone lacks commit {EARLIER}: run git fetch --unshallow.")
        subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
        trees = scratch, ROOT
        for tree in trees:  # as pip does on installing
            compileall.compile_dir(tree / "src", quiet=1)
        for words, status in (("--help", 0), ("run compare --dat-a x", 2)):
            times_s = [
                min(timed(tree, scratch, *words.split(), status=status)[0] for _ in range(4))
                for tree in trees
            ]
            _line(f"qlib {words}", *times_s, 8)
        real = example("ridgecrest-2019", sys.argv[1:])
        for data in filter(None, [real, simulated(scratch / "1000-simulated", 50, 20)]):
            times_s = np.zeros((ROUNDS, len(trees), 2))
            for turn, i in np.ndindex(times_s.shape[:2]):
                own = scratch / f"{data.name}-{turn}-{i}"
                run = trees[i], own / "cache", "run", "compare", "--data", data, "--out", own / "o"
                times_s[turn, i] = timed(*run)[0], timed(*run, *AGAIN)[0]
            medians_s, ratios = np.median(times_s, axis=0).T, (times_s[:, 0] / times_s[:, 1]).T
            for i, (label, target) in enumerate((("cold", 1.5), ("again", 2.5))):
                turns = f"; single turns gave {ratios[i].min():.2f} to {ratios[i].max():.2f}"
                _line(f"{data.name}, {label}", *medians_s[i], target, turns)


if __name__ == "__main__":
    main()
