"""Do real maps hold between halves of the events, and under harmless choices?

Usage: python benchmarks/real_maps.py
Evidence: recorded. Each figure is over the nodes that both maps resolve.
"""

from dataclasses import replace

import numpy as np
from real_data import halves
from scipy.spatial import KDTree

import qlib

BANDS_HZ = {"us-lg-amplitudes": 1.5, "yellowstone-amplitudes": 1.25}


def compared(first: qlib.MapResult, second: qlib.MapResult, both_intervals: bool) -> str:
    """How many nodes agree within their intervals, and the correlation of the two maps."""
    a, b = (one.details["nodes"] for one in (first, second))
    place = ["latitude", "longitude"]
    b = b.iloc[KDTree(b[place]).query(a[place])[1]].set_axis(a.index)
    a, b = (nodes[a.resolved & b.resolved] for nodes in (a, b))
    half_a, half_b = (nodes.decay_high - nodes.decay_per_km for nodes in (a, b))
    agree = (a.decay_per_km - b.decay_per_km).abs() <= np.hypot(half_a, both_intervals * half_b)
    return f"{agree.mean():.0%} of {len(a)} agree, r = {a.decay_per_km.corr(b.decay_per_km):.2f}"


def main() -> None:
    for name, f_hz in BANDS_HZ.items():
        dataset = qlib.read_data(name)
        (measured,) = qlib.measure(dataset, [qlib.map_recipe(dataset)()])
        measured = replace(measured, rows=measured.rows[measured.rows.frequency_hz == f_hz])
        whole = qlib.q_map(measured)
        for unit in ("event", "site"):
            a, b = map(qlib.q_map, halves(measured, unit, 0))
            print(f"{name}, halves by {unit}: {compared(a, b, True)}")
        cell_km = whole.grid.cell_km
        other = qlib.q_map(measured, cell_km=1.5 * cell_km, correlation_km=3 * cell_km)
        print(f"{name}, larger cells and a shorter prior: {compared(whole, other, False)}")


if __name__ == "__main__":
    main()
