"""One band's map beside a plain script that calls lsqr for each fold and smoothing; and growth.

Usage: python benchmarks/map_speed.py [FOLDER OF us-lg-amplitudes]
"""

import resource
import sys
import time
from dataclasses import replace

import numpy as np
from map_networks import measurements
from scipy import sparse
from scipy.sparse.linalg import lsqr
from speed import example
from threadpoolctl import threadpool_limits

import qlib
from qlib.core.statistics.regression import codes_of
from qlib.extras.maps.folds import clusters_of, dealt
from qlib.simulate.paths import amplitude_table

SMOOTHINGS = np.geomspace(10, 1e4, 7)  # half as many as qlib tries


def plain_script(result: qlib.MapResult) -> float:
    """Seconds for the cross-validation alone, on qlib's own grid, kernel and folds."""
    paths = result.used
    kernel = sparse.diags_array(paths.x_km.to_numpy()) @ result.grid.path_shares(paths)
    terms = [
        sparse.csr_array((np.ones(len(paths)), (np.arange(len(paths)), codes_of(paths[name]))))
        for name in ("event", "station")
    ]
    design = sparse.hstack([kernel, paths.x_km.to_numpy()[:, None], *terms], "csr")
    scale = sparse.diags_array(1 / np.maximum(sparse.linalg.norm(design, axis=0), 1))
    rough = sparse.linalg.LaplacianNd(result.grid.shape, dtype=float).tosparse()
    rough = sparse.hstack(
        [rough, sparse.csr_array((rough.shape[0], design.shape[1] - rough.shape[0]))]
    )
    folds, start_s = dealt(clusters_of(paths), 10), time.perf_counter()
    for fold in np.unique(folds):
        known = folds != fold
        y = np.append(-paths.y[known], np.zeros(rough.shape[0]))
        for smoothing in SMOOTHINGS:
            lsqr(sparse.vstack([design[known], smoothing * rough], "csr") @ scale, y)
    return time.perf_counter() - start_s


def timed(measured: qlib.Measurements) -> tuple[float, qlib.MapResult]:
    start_s = time.perf_counter()
    result = qlib.q_map(measured)
    return time.perf_counter() - start_s, result


def main() -> None:
    if folder := example("us-lg-amplitudes", sys.argv[1:]):
        (measured,) = qlib.measure(qlib.read_data(folder), [qlib.LgDecay()])
        our_s, result = timed(replace(measured, rows=measured.rows.query("frequency_hz == 1.5")))
        print(
            f"US at 1.5 Hz: qlib {our_s:.1f} s, plain script {plain_script(result):.0f} s",
            flush=True,
        )
    for clusters in (27, 267):
        table = amplitude_table(np.random.default_rng(0), (), clusters, 500, 10, [3])
        our_s, _ = timed(measurements(table))
        peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{len(table):,} paths: {our_s:.1f} s, {peak_gb:.1f} GB at most so far")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
