"""Time and peak memory of `qlib run compare` on a local Dask cluster, from cold, as data grow.

Usage: python benchmarks/scaling.py [THOUSANDS OF RECORDS]...
A set is 1,000 short simulated records, repeated on later days. Nothing is shared between repeats.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import obspy
import pandas as pd
import psutil
from commands import simulated, timed

CLUSTER = """
import sys
from distributed import LocalCluster
with LocalCluster(
    n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, local_directory=sys.argv[1],
) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""
REPEAT_S = 10 * 86400


def repeated(source: Path, folder: Path, times: int) -> Path:
    """A folder's events, again and again under new names."""
    (folder / "waveforms").mkdir(parents=True)
    shutil.copy(source / "stations.xml", folder)
    events, picks = [], []
    for event in obspy.read_events(source / "events.xml"):
        origin = event.origins[0]
        first = event.resource_id.id.split("/")[-1]
        stream = obspy.read(source / "waveforms" / f"{first}.mseed")
        for i in range(times):
            name = f"{first}-{i}"
            place = (origin.latitude, origin.longitude, origin.depth / 1000)
            events.append((name, origin.time + i * REPEAT_S, *place, event.magnitudes[0].mag))
            picks += [
                (name, p.waveform_id.station_code, p.phase_hint, p.time + i * REPEAT_S)
                for p in event.picks
            ]
            stream.write(folder / "waveforms" / f"{name}.mseed", "MSEED")
            for trace in stream:
                trace.stats.starttime += REPEAT_S
    columns = ["event", "time", "latitude", "longitude", "depth_km", "magnitude"]
    pd.DataFrame(events, columns=columns).to_csv(folder / "events.csv", index=False)
    columns = ["event", "station", "phase", "time"]
    pd.DataFrame(picks, columns=columns).to_csv(folder / "picks.csv", index=False)
    return folder


def on_a_cluster(data: Path, scratch: Path) -> tuple[float, float]:
    """Seconds, and the peak memory in MB of the command, its kernel and the cluster together."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", CLUSTER, scratch], **pipes) as cluster:
        address = cluster.stdout.readline().strip()
        run = "run", "compare", "--data", data, "--out", scratch / "out", "--scheduler", address
        return timed(scratch / "cache", *run, cores=2, others=[psutil.Process(cluster.pid)])


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        source = simulated(Path(name, "source"), 25, 40, rate_hz=50, before_s=15, coda_s=35)
        for times in map(int, sys.argv[1:] or (10, 100)):
            with tempfile.TemporaryDirectory(dir=name) as own:
                data = repeated(source, Path(own, "data"), times)
                time_s, peak_mb = on_a_cluster(data, Path(own))
                report_mb = Path(own, "out", "report.html").stat().st_size / 1e6
            sizes = f"{peak_mb:.0f} MB in all; the report is {report_mb:.1f} MB"
            print(f"{1000 * times} records: {time_s:.0f} s, {sizes}", flush=True)


if __name__ == "__main__":
    main()
