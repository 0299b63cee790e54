"""Time and peak memory of `qlib run compare`, from cold, at 700, 1,000 and 10,000 records."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from qlib.simulate.folder import write_folder
from qlib.simulate.networks import local_network


def run(data: Path, scratch: Path, *more: str) -> tuple[float, float]:
    """Seconds, and the peak memory in MB of the command and its kernel together, on one core."""
    command = [
        sys.executable,
        "-m",
        "qlib",
        "run",
        "compare",
        "--data",
        data,
        "--out",
        scratch / "out",
        *more,
    ]
    environment = os.environ | {"QLIB_CACHE": str(scratch / "cache"), "QLIB_PROGRESS": "0"}
    start_s, peak_bytes = time.perf_counter(), 0
    process = psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    if hasattr(process, "cpu_affinity"):
        process.cpu_affinity(process.cpu_affinity()[:1])
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in family))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.1)
    if process.returncode:
        sys.exit("The run failed.")
    return time.perf_counter() - start_s, peak_bytes / 1e6


def main() -> None:
    for events, stations in ((35, 20), (50, 20), (250, 40)):
        with tempfile.TemporaryDirectory() as name:
            scratch, generator = Path(name), np.random.default_rng(0)
            scenario = local_network(
                generator, events, stations, 100, pairs=None, rate_hz=100, crossover_km=100
            )
            write_folder(scenario, scratch / "data")
            cold_s, peak_mb = run(scratch / "data", scratch)
            again_s = run(scratch / "data", scratch, "-p", "spreading_exponent", "0.9")[0]
        print(
            f"{events * stations} records: {cold_s:.0f} s, {peak_mb:.0f} MB; {again_s:.0f} s with "
            "another spreading",
            flush=True,
        )


if __name__ == "__main__":
    main()
