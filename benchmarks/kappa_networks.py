"""Bias and coverage of κ₀ over simulated networks of 12 events and 9 stations.

Usage: python benchmarks/kappa_networks.py OUT [NETWORKS]
Evidence: synthetic; `kappa_network` says what is assumed.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import qlib
from qlib.simulate.folder import write_folder
from qlib.simulate.networks import kappa_network

MOST_BIAS_MS, COVERAGE = 2.0, (90, 99)


def one_network(seed: int) -> pd.DataFrame:
    """The rows of kappa.csv, with the truth."""
    scenario = kappa_network(np.random.default_rng([24, seed]), 12, 9)
    with tempfile.TemporaryDirectory() as scratch:
        write_folder(scenario, Path(scratch), seed)
        recipes = [qlib.KappaS(), qlib.KappaCoda()]
        measured = qlib.measure(qlib.read_data(scratch), recipes, cache=False)
    table = pd.concat(qlib.kappa(one).table for one in measured)
    return table.assign(seed=seed, true_s=table.station.map(scenario.truth["kappa0_s"]))


def main(out: Path, networks: int) -> None:
    """Print each method's figures, and fail if one misses its target."""
    rows = pd.concat(Parallel(-1)(map(delayed(one_network), range(networks))), ignore_index=True)
    out.mkdir(parents=True, exist_ok=True)
    rows.to_csv(out / "kappa.csv", index=False)
    error_ms = 1e3 * (rows.kappa0_s - rows.true_s)
    figures = {
        "bias_ms": error_ms,
        "rms_ms": error_ms**2,
        "half_width_ms": 500 * (rows.kappa0_high - rows.kappa0_low),
        "coverage": 100 * rows.true_s.between(rows.kappa0_low, rows.kappa0_high),
        "cautioned": 100 * (rows.caution != ""),
    }
    table = pd.DataFrame(figures).groupby(rows.method).mean()
    table["rms_ms"] **= 0.5
    print(table.round(1))
    if (table.bias_ms.abs() > MOST_BIAS_MS).any() or not table.coverage.between(*COVERAGE).all():
        sys.exit("κ₀ misses its target.")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 100)
