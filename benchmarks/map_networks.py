"""Do maps find known bodies, and are none drawn where Q is uniform?

Usage: python benchmarks/map_networks.py OUT [NULL NETWORKS]
Evidence: synthetic; `amplitude_table` says what is assumed.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import qlib
from qlib.simulate import paths


def measurements(table: pd.DataFrame) -> qlib.Measurements:
    """A simulated table, as `measure` would give it."""
    record = table.groupby(["event", "station"]).ngroup()
    rows = table.assign(
        site=table.station, epicentral_km=table.distance_km, record=record, reason=""
    )
    return qlib.Measurements("lg_decay", "recommended", "synthetic", (), rows)


def null_network(seed: int) -> dict[str, float]:
    """Uniform Q, with 8 to 30 clusters of 2 to 8 events, and 12 to 30 stations."""
    generator = np.random.default_rng([25, seed])
    sizes = (int(generator.integers(*span)) for span in ((8, 31), (12, 31), (2, 9)))
    table = paths.amplitude_table(generator, (), *sizes, bands_hz=[3])
    return qlib.q_map(measurements(table)).tests.iloc[0].to_dict()


def known_network(seed: int) -> dict[str, float]:
    """Four bodies, of 25 to 60 km, that raise or lower 1/Q by 40 to 80%."""
    generator = np.random.default_rng([26, seed])
    draw = generator.uniform
    bodies = [
        (draw(44.3, 46.3), draw(1.6, 4.4), draw(25, 60), s * draw(0.4, 0.8)) for s in (1, -1) * 2
    ]
    result = qlib.q_map(measurements(paths.amplitude_table(generator, bodies, bands_hz=[3])))
    nodes = result.table[result.table.resolved]
    true = paths.relative_loss(bodies)(nodes.latitude, nodes.longitude) / (
        paths.Q0 * 3**paths.Q_EXPONENT
    )
    true = pd.Series(true, nodes.index)
    return {
        "supported": len(nodes) > 0,
        "correlation": true.corr(nodes.inverse_q),
        "coverage": true.between(nodes.inverse_q_low, nodes.inverse_q_high).mean(),
        "half_width_over_error": ((nodes.inverse_q_high - nodes.inverse_q) ** 2).mean() ** 0.5
        / ((nodes.inverse_q - true) ** 2).mean() ** 0.5,
    }


def main(out: Path, networks: int) -> None:
    """Print the figures, and fail if one misses its target."""
    null, known = (
        pd.DataFrame(Parallel(-1)(map(delayed(one), range(count))))
        for one, count in ((null_network, networks), (known_network, networks // 10))
    )
    out.mkdir(parents=True, exist_ok=True)
    null.to_csv(out / "maps_null.csv", index=False)
    known.to_csv(out / "maps_known.csv", index=False)
    testable = (null.clusters >= 8).sum()
    print(
        f"Uniform Q: {null.supported.sum()} maps in {len(null)} networks; {testable} had 8 clusters"
    )
    print(known.astype(float).agg(["min", "median", "mean"]).round(2))
    if (
        null.supported.mean() > 0.05
        or known.correlation.mean() < 0.8
        or known.coverage.mean() < 0.85
    ):
        sys.exit("The maps miss a target.")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 200)
