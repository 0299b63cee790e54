"""Time the envelope inversion beside Qopen, on the same records and bands, on one core.

Usage: python benchmarks/against_qopen.py [FOLDER OF ridgecrest-2019]
Qopen draws nothing, and has its author's settings (trichter/qopen_ridgecrest) but for the bands.
"""

import logging
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import obspy
from speed import best_of, example

import qlib

BANDS_HZ, VS_KM_S = [1.5, 3, 6, 12, 24], 3.2
SETTINGS: dict[str, Any] = {
    "v0": 1000 * VS_KM_S,
    "rho0": 2700,
    "free_surface": 4,
    "freqs": {"step": 1, "width": 1, "min": 1.4, "max": 24},
    "filter": {"corners": 2, "zerophase": True},
    "remove_response": "sensitivity",
    "use_picks": True,
    "request_window": [-50, 100],
    "request_window_tolerance": 30,
    "remove_noise": True,
    "noise_windows": [["OT-25s", "OT-20s"], ["OT-20s", "OT-10s"], ["OT-10s", "OT+0s"]],
    "bulk_window": ["S-1s", "S+3s"],
    "coda_window": ["S+3s", ["S+50s", "2SNR"]],
    "weight": [1, "bulkwindow"],
    "smooth": 1,
    "smooth_window": "flat",
    "cut_coda": {"smooth": 1, "ratio": 3},
    "skip": {"coda_window": 5, "num_pairs": 5},
    "optimize": {"method": "golden", "tol": 0.1},
    "g0_bounds": [1e-8, 1e-3],
    "b_bounds": [1e-3, 10],
    "mean": "robust",
    "seismic_moment_method": "robust_fit",
    "seismic_moment_options": {
        "fc": None,
        "n": None,
        "gamma": 2,
        "fc_lim": [0.5, 20],
        "num_points": 4,
    },
}


def qopen(folder: Path, **changes: Any) -> np.ndarray:
    """Qi and Qsc by band."""
    from qopen.core import invert_wrapper

    logging.disable()
    warnings.simplefilter("ignore")
    files = {path.name: path for path in (folder / "waveforms").iterdir()}
    events = [
        e
        for e in obspy.read_events(folder / "events56.csz")
        if str(e.resource_id).split("/")[-1] in files
    ]

    def waveforms(station: str, event: Any, **_: Any) -> Any:
        paths = sorted(files[str(event.resource_id).split("/")[-1]].glob(f"{station}.*"))
        return obspy.Stream([obspy.read(path, "MSEED")[0] for path in paths]) or None

    result = invert_wrapper(
        events=events, inventory=obspy.read_inventory(folder / "stations.xml"),
        get_waveforms=waveforms, njobs=1, **SETTINGS | changes,
    )  # fmt: skip
    turns = 2 * np.pi * np.array(result["freq"])
    return turns / np.array([result["b"], np.array(result["g0"], float) * SETTINGS["v0"]], float)


def ours(folder: Path, intervals: bool) -> np.ndarray:
    """The same, event by event, with sources and sites; reading included, and no cache."""
    dataset = qlib.read_data(folder, vs_km_s=VS_KM_S)
    (measured,) = qlib.measure(dataset, [qlib.Envelopes(bands_hz=BANDS_HZ)], cache=False)
    medium = qlib.scattering(measured, "by_event", vs_km_s=VS_KM_S, intervals=intervals)
    qlib.sources_and_sites(medium, density_kg_m3=2700)
    return 1 / np.array([part.table.inverse_q for part in medium.parts[:2]])


def main() -> None:
    if not (folder := example("ridgecrest-2019", sys.argv[1:])):
        print("Qopen is not timed: run `qlib download ridgecrest-2019` first.")
        return
    peer_s, theirs = best_of(1, qopen, folder)
    (bare_s, mine), (whole_s, _) = (
        best_of(2, partial(ours, intervals=i), folder) for i in (False, True)
    )
    print(f"Qopen {peer_s:.1f} s; qlib {bare_s:.1f} s, or {whole_s:.1f} s with intervals")
    print(
        f"{peer_s / bare_s:.1f} times faster (target 15), or {peer_s / whole_s:.1f} with intervals"
    )
    for name, q, peer in zip(("Qi", "Qsc"), mine, theirs):
        print(f"{name} at {BANDS_HZ} Hz: qlib {q.round().tolist()}, Qopen {peer.round().tolist()}")


if __name__ == "__main__":
    main()
