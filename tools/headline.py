"""Keep results/headline, which is committed, in step with what the notebooks give.

Usage: python tools/headline.py update|check RESULTS
Differences of rounding between machines count as none, so that `make` leaves a clone clean.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

HEADLINE = Path(__file__).parents[1] / "results" / "headline"
FIGURES = {  # the README shows them; `make real` draws them
    "q.png": "compare/friuli-2019/figures/q.png",
    "q_map.png": "tomography/us-lg-amplitudes/figures/map.png",
}


def gather(results: Path, data: str, name: str) -> pd.DataFrame:
    """One standard table of every study's run on a data set."""
    paths = sorted(results.glob(f"*/{data}/tables/{name}.csv"))
    tables = {
        path.parents[2].name: pd.read_csv(path, dtype=str if name == "claims" else None)
        for path in paths
    }
    joined = pd.concat(
        {study: table for study, table in tables.items() if len(table)}, names=["study"]
    )
    return joined.reset_index("study").reset_index(drop=True)


def same_table(table: pd.DataFrame, path: Path) -> bool:
    try:
        pd.testing.assert_frame_equal(
            table, pd.read_csv(path, dtype=dict(table.dtypes)), rtol=2e-3, atol=1e-5
        )
    except (AssertionError, OSError, ValueError):
        return False
    return True


def same_figure(new: Path, old: Path) -> bool:
    if not old.exists():
        return False
    a, b = (np.asarray(Image.open(path).convert("L").reduce(4), float) for path in (new, old))
    return a.shape == b.shape and (np.abs(a - b) > 40).mean() < 2e-4


def main(action: str, results: Path) -> None:
    tables, stale = {}, []
    for data, evidence in (("twin", "synthetic"), ("grsn", "recorded")):
        if any(results.glob(f"*/{data}")):
            tables[f"power_law_{data}"] = gather(results, data, "power_law").assign(
                evidence=evidence
            )
            tables["claims"] = gather(results, data, "claims").assign(evidence="published")
    figures = {name: results / at for name, at in FIGURES.items() if (results / at).exists()}
    if not tables and not figures:
        sys.exit(f"{results} holds no runs.")
    HEADLINE.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        if not same_table(table, path := HEADLINE / f"{name}.csv"):
            stale.append(path.name)
            if action == "update":
                table.to_csv(path, index=False, float_format="%.4g", lineterminator="\n")
    for name, figure in figures.items():
        if not same_figure(figure, HEADLINE / name):
            stale.append(name)
            if action == "update":
                shutil.copyfile(figure, HEADLINE / name)
    if stale and action != "update":
        sys.exit(f"results/headline is out of date ({', '.join(stale)}): run make, and commit it.")
    print(f"results/headline: {', '.join(stale) + ' rewritten' if stale else 'current'}")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
