"""Time whole commands, on one core.

Usage: python benchmarks/commands.py [FOLDER OF ridgecrest-2019]
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from speed import example

from qlib.simulate.folder import write_folder
from qlib.simulate.networks import local_network

AGAIN = ("-p", "spreading_exponent", "0.9")
ROUNDS = 3  # since a shared machine's speed drifts


class Cost(NamedTuple):
    time_s: float
    peak_mb: float


def timed(cache: Path, *arguments: Any, cores: int = 1, status: int = 0, others: Any = ()) -> Cost:
    """Seconds that a command takes, and the peak memory in MB of it and other processes."""
    own = {"QLIB_CACHE": str(cache), "QLIB_PROGRESS": "0"}
    pin: Callable[[], None] | None = None
    if hasattr(os, "sched_setaffinity"):
        pin = lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])  # noqa: E731
    with tempfile.TemporaryFile() as log:
        start_s = time.perf_counter()
        peak_bytes = 0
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
        return Cost(time.perf_counter() - start_s, peak_bytes / 1e6)


def simulated(folder: Path, events: int, stations: int, **changes: Any) -> Path:
    """Three-component records of every event at every station, within 200 km."""
    settings = {"pairs": None, "rate_hz": 100, "crossover_km": 100} | changes
    write_folder(local_network(np.random.default_rng(0), events, stations, 100, **settings), folder)
    return folder


def _report(name: str, times_s: list[float]) -> None:
    spread = f"{min(times_s):.2f} to {max(times_s):.2f}"
    print(f"{name}: {np.median(times_s):.2f} s ({spread})", flush=True)


def _time_compare(data: Path, scratch: Path) -> None:
    """From an empty cache, and then again with another spreading exponent."""
    cold_s, again_s = [], []
    for turn in range(ROUNDS):
        own = scratch / f"{data.name}-{turn}"
        command = "run", "compare", "--data", data, "--out", own / "out"
        cold_s.append(timed(own / "cache", *command).time_s)
        again_s.append(timed(own / "cache", *command, *AGAIN).time_s)
    _report(f"{data.name}, cold", cold_s)
    _report(f"{data.name}, again", again_s)


def _time_check(data: Path, scratch: Path) -> None:
    caches = [scratch / f"check-{turn}" for turn in range(ROUNDS)]
    _report(f"qlib check {data.name}", [timed(cache, "check", data).time_s for cache in caches])


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for words, status in (("--help", 0), ("run compare --dat-a x", 2)):
            times_s = [timed(scratch, *words.split(), status=status).time_s for _ in range(ROUNDS)]
            _report(f"qlib {words}", times_s)
        if real := example("ridgecrest-2019", sys.argv[1:]):
            _time_check(real, scratch)
            _time_compare(real, scratch)
        _time_compare(simulated(scratch / "1000-simulated", 50, 20), scratch)


if __name__ == "__main__":
    main()
