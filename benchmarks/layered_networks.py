"""Bias and coverage of the layered fit, over random networks and media, in one band.

Usage: python benchmarks/layered_networks.py OUT [NETWORKS]
Envelopes are written down directly, from the library's own walk with other seeds and each event's
own depth. So this tests the fit and its intervals, and not the walk. Evidence: synthetic.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import qlib
from qlib.extras.layers.fit import in_windows
from qlib.extras.layers.green import LayeredGreen, Reach
from qlib.extras.layers.result import physical
from qlib.methods.envelopes.transfer.walk import Earth
from qlib.methods.envelopes.windows import BandEnvelopes, coda_columns

BAND_HZ, WINDOWS, EVENTS, STATIONS = 3.0, 42, 14, 10
# Mean free paths in km and absorptions in 1/s, from the upper crust down.
LEAST, MOST = np.log([15, 80, 200, 0.04, 0.03, 0.01]), np.log([70, 300, 800, 0.12, 0.07, 0.03])
COVERAGE = 0.85


def _geometry(generator: np.random.Generator) -> pd.DataFrame:
    """Events and stations in a disc of 60 km radius, with 15% of the records missing."""
    count = EVENTS + STATIONS
    places = 60 * generator.random(count) ** 0.5 * np.exp(2j * np.pi * generator.random(count))
    events, stations = np.indices((EVENTS, STATIONS)).reshape(2, -1)
    depth_km = generator.choice(generator.integers(3, 15, 6), EVENTS)[events].astype(float)
    epicentral_km = np.abs(places[events] - places[EVENTS + stations])
    rows = pd.DataFrame({"event": events, "site": stations, "epicentral_km": epicentral_km})
    rows = rows.assign(depth_km=depth_km, distance_km=np.hypot(epicentral_km, depth_km))
    rows = rows[generator.random(len(rows)) > 0.15].reset_index(drop=True)
    return rows.assign(station=rows.site.astype(str), record=rows.index)


def network(seed: int) -> tuple[qlib.Measurements, np.ndarray]:
    """Measurements in a random medium, and that medium's ln l and ln b."""
    generator = np.random.default_rng(seed)
    rows, true = _geometry(generator), generator.uniform(LEAST, MOST)
    reach = Reach(tuple(np.unique(rows.depth_km).tolist()), rows.distance_km.max(), 90.0)
    green = LayeredGreen.walked(Earth(3.5, 10.0, 30.0, 0.6), true, reach, 2_000_000, 1000 + seed)
    logs = in_windows(green, BandEnvelopes.of(rows, WINDOWS, 3.5)).value
    # Sources, sites and paths; the radiation pattern in S; and the scatter of overlapping windows.
    levels = (
        generator.normal(0, 2, EVENTS)[rows.event] + generator.normal(0, 0.6, STATIONS)[rows.site]
    )
    logs += (levels + generator.normal(0, 0.2, len(rows)))[:, None]
    logs[:, 0] += generator.normal(0, 0.8, len(rows))
    white = generator.normal(0, 0.3, (len(rows), WINDOWS + 1))
    logs[:, 1:] += (white[:, 1:] + 0.3 * white[:, :-1]) / np.hypot(1, 0.3)
    windows = generator.integers(15, 2 * WINDOWS, len(rows)).clip(max=WINDOWS)  # noise ends some
    logs[np.arange(1 + WINDOWS) > windows[:, None]] = np.nan
    rows = rows.join(pd.DataFrame(logs, columns=["direct_log", *coda_columns(WINDOWS)]))
    rows = rows.assign(frequency_hz=BAND_HZ, windows=windows, calibrated=0.0, reason="")
    recipe = qlib.Envelopes(bands_hz=[BAND_HZ], length_s=90)
    return qlib.Measurements("rt", "recommended", "synthetic", (BAND_HZ,), rows, {}, recipe), true


def one_network(seed: int) -> pd.DataFrame:
    """A row for each of the six values, beside its truth."""
    measured, true = network(seed)
    table = qlib.layers(measured, moho_km=30).table
    parts = [
        table[["layer", name + unit, f"{name}_low", f"{name}_high"]]
        .set_axis(["layer", "value", "low", "high"], axis=1)
        .assign(quantity=name)
        for name, unit in (("mean_free_path", "_km"), ("q_intrinsic", ""))
    ]
    return pd.concat(parts).assign(true=np.exp(physical(true, BAND_HZ)), seed=seed)


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Coverage is among the values and bounds that were given; the rest is of the values."""
    error = np.log(rows.value / rows.true)
    held = (rows.low <= rows.true) & ~(rows.high < rows.true)
    columns = {
        "resolved": rows.value.notna(),
        "bias": error,
        "rms": error**2,
        "half_width": np.log(rows.high / rows.value),
        "coverage": held.astype(float).where(rows.low.notna()),
    }
    table = (
        rows[["layer", "quantity"]]
        .assign(**columns)
        .groupby(["layer", "quantity"], sort=False)
        .mean()
    )
    return table.assign(rms=table.rms**0.5)


def main() -> None:
    out, networks = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 60
    rows = pd.concat(Parallel(-1)(map(delayed(one_network), range(networks))), ignore_index=True)
    out.mkdir(parents=True, exist_ok=True)
    rows.to_csv(out / "layered_networks.csv", index=False)
    print((table := summarise(rows)).round(2).to_string())
    if not (table.coverage["upper crust"] >= COVERAGE).all():
        sys.exit(f"The upper crust's intervals cover less than {COVERAGE:.0%}.")


if __name__ == "__main__":
    main()
