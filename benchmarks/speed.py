"""Time qlib, a plain ObsPy script and the unavoidable work, side by side on one core.

Usage: python benchmarks/speed.py [FOLDER]
"""

import multiprocessing
import os
import platform
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import plain_obspy
from obspy.io.mseed.core import _read_mseed
from scipy import fft
from threadpoolctl import threadpool_limits

import qlib
from qlib.core.paths import download_folder
from qlib.simulate.twins import twin_folder

KEYS = ["event", "station", "frequency_hz"]
AGREEMENT = 0.05  # the median relative difference allowed


def ours(folder: Path) -> dict[str, pd.Series]:
    """Read, check and measure, without the cache."""
    bands_hz = plain_obspy.BANDS_HZ.tolist()
    recipes = [
        qlib.SDecay(bands_hz=bands_hz),
        qlib.CodaNormS(bands_hz=bands_hz, lapse_s=plain_obspy.LAPSE_S),
        qlib.CodaSpectral(bands_hz=bands_hz),
    ]
    s, norm, coda = (
        m.used.set_index(KEYS) for m in qlib.measure(qlib.read_data(folder), recipes, cache=False)
    )
    return {
        "s_decay": s.amplitude,
        "coda_norm_s": norm.amplitude / norm.coda_amplitude,
        "coda_spectral": coda.inverse_q,
    }


def floor(folder: Path) -> None:
    """Metadata, decoding, each response once, and one FFT round trip a trace."""
    files = plain_obspy.sort_files(folder)
    seen = set()
    inventory = plain_obspy.read_metadata(files)[0]
    for trace in (trace for path in files["waveforms"] for trace in _read_mseed(str(path))):
        if trace.id not in seen:
            seen.add(trace.id)
            response = inventory.get_response(trace.id, trace.stats.starttime)
            f_hz = np.linspace(0.01, trace.stats.sampling_rate / 2, 500)
            response.get_evalresp_response_for_frequencies(
                f_hz, hide_sensitivity_mismatch_warning=True
            )
        fft.irfft(fft.rfft(trace.data.astype(float), fft.next_fast_len(len(trace), real=True)))


def _timed(work: Callable[[Path], Any], folder: Path) -> tuple[float, Any]:
    import obspy.signal  # noqa: F401  (all three need it for responses; imports are not timed)

    with threadpool_limits(1), tempfile.TemporaryDirectory() as os.environ["QLIB_CACHE"]:
        start_s = time.perf_counter()
        result = work(folder)
        return time.perf_counter() - start_s, result


def best_of(runs: int, work: Callable[[Path], Any], folder: Path) -> tuple[float, Any]:
    """The quickest of some runs, each in a new process so that nothing is remembered."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return min(
            (pool.apply(_timed, (work, folder)) for _ in range(runs)), key=lambda run: run[0]
        )


def differences(mine: dict[str, pd.Series], script: pd.DataFrame) -> dict[str, tuple[float, int]]:
    """The median relative difference of each method's measurements, and their number."""
    theirs = script.drop_duplicates(KEYS).set_index(KEYS)
    gaps = {method: (values / theirs[method] - 1).abs().dropna() for method, values in mine.items()}
    return {method: (gap.median(), len(gap)) for method, gap in gaps.items()}


def example(name: str, given: list[str]) -> Path | None:
    """The folder given, or else an example set if it is at hand."""
    places = [*map(Path, given), download_folder() / name, Path("../shared/recordings", name)]
    return next((place for place in places if place.is_dir()), None)


def main() -> None:
    folder = example("friuli-2019", sys.argv[1:]) or twin_folder("compare", 0)
    print(f"{folder.name}; {platform.machine()}, one of {os.cpu_count()} cores")
    our_s, mine = best_of(3, ours, folder)
    floor_s, _ = best_of(3, floor, folder)
    script_s, script = best_of(1, plain_obspy.measure_folder, folder)
    print(f"qlib {our_s:.2f} s, plain script {script_s:.2f} s, floor {floor_s:.2f} s")
    print(f"{script_s / our_s:.1f} times faster than the script")
    print(f"{our_s / floor_s:.1f} times the floor")
    for method, (gap, count) in (found := differences(mine, script)).items():
        print(f"{method}: {count} measurements differ from the script's by {gap:.1%} in the median")
    if not all(gap < AGREEMENT for gap, _ in found.values()):
        sys.exit("qlib and the script disagree.")


if __name__ == "__main__":
    main()
