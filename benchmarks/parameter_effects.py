"""Change each parameter of each notebook: some output must change, or the run must say why not.

    python benchmarks/parameter_effects.py [--data grsn] [STUDY ...]

The cells run in this process, and a run ends at the first cell whose output differs.
"""

import argparse
import contextlib
import hashlib
import io
import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import qlib
from qlib.core.parameters import usual
from qlib.core.paths import notebooks

# `data` and `out` say where to read and write. The other two must change nothing.
NOT_VARIED = {"data", "out", "jobs", "scheduler"}
OTHER_VALUES = {
    "array_stations": "{station},{other_station}",
    "bands_hz": [2, 4],
    "bin_edges_km": [0, 100, 200, 300, 500],
    "breaks": "2002-01-01",
    "cell_km": 150,
    "coda_events": "{event}",
    "coda_length_s": 25,
    "coda_start_s": 100,
    "columns": "amplitude=amplitude",
    "correlation_km": 300,
    "crossover_km": 60,
    "damping": 5,
    "date_order": "dmy",
    "estimator": "paper",
    "exclude": "{folder}/exclude.csv",
    "frequency_hz": 1.5,
    "hinges_km": [150],
    "kappa_band_hz": [8, 25],
    "kappa_fit": "displacement",
    "known_event": "{event}",
    "known_mw": 5,
    "lapse_s": 90,
    "law_band_hz": [1, 7],
    "law_min_r2": 0.95,
    "map_frequency_hz": 1.5,
    "max_azimuth_deg": 40,
    "max_distance_km": 300,
    "min_correlation": 0.95,
    "min_distance_km": 200,
    "min_r2": 0.9,
    "min_site_events": 2,
    "min_snr": 20,
    "moho_km": 30,
    "nodes_km": [40, 150, 300, 500],
    "other_mw": "{folder}/mw.csv",
    "other_sites": "{folder}/sites.csv",
    "p_window_s": 2,
    "periods_s": [0.4, 1.5],
    "reference": "{other_station}",
    "required_band_hz": [0.3, 5],
    "s_window_s": 4,
    "sectors_deg": [[0, 180], [180, 360]],
    "seed": 1,
    "smoothing": 0.2,
    "units": "nm/s",
    "wave": "S",
}
COMPANIONS = {"known_event": {"known_mw": 5}}  # it is refused alone


def cells_of(study: str) -> list[str]:
    """The code cells; the first is that of the parameters."""
    cells = json.loads(notebooks()[study].read_text(encoding="utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


def _drawn(figure: Any) -> bytes:
    """The points, colours and words of a figure, which take less time than its pixels."""
    parts = []
    for ax in figure.axes:
        parts += [line.get_xydata() for line in ax.lines]
        parts += [each.get_array() for each in (*ax.collections, *ax.images)]
    numbers = b"".join(np.asarray(part, float).tobytes() for part in parts if part is not None)
    return numbers + " ".join(ax.get_title() for ax in figure.axes).encode()


def outputs(study: str, values: dict[str, Any], namespace: dict[str, Any]) -> Iterator[str]:
    """Run a notebook. After each cell, give a fingerprint of what its report has been given."""
    digest = hashlib.sha256()
    add = qlib.Report.add

    def table(_: Any, table: pd.DataFrame, *args: Any, **kwargs: Any) -> pd.DataFrame:
        digest.update(table.to_csv(float_format="%.6g").encode())
        return table

    def entered(report: qlib.Report, *results: qlib.Result) -> None:
        add(report, *results)
        for result in results:
            table(report, result.table)
            table(report, result.rows[["reason"]] == "")

    def figure(_: Any, figure: Any, *args: Any, **kwargs: Any) -> None:
        digest.update(_drawn(figure))

    parameters, *cells, _finish = cells_of(study)
    exec(parameters, namespace)
    namespace.update(values)
    for cell in cells:
        with (
            patch.multiple(qlib.Report, table=table, add=entered, figure=figure),
            patch("qlib.browse"),
            contextlib.redirect_stdout(io.StringIO()),
        ):
            exec(cell, namespace)
        yield digest.hexdigest()


def other_value(name: str, default: Any, words: dict[str, str]) -> Any:
    """A value that a user might try."""
    if name not in OTHER_VALUES:
        return not default if isinstance(default, bool) else round(default * 0.9, 3)
    value = OTHER_VALUES[name]
    return value.format(**words) if isinstance(value, str) else value


def effects(study: str, data: str, folder: Path, names: set[str] | None = None) -> dict[str, str]:
    """For each parameter "changes", "reported" or "silent"."""
    start = {"data": data, "out": str(folder / "out")}
    before = list(outputs(study, start, namespace := {}))
    records = namespace["dataset"].records
    event, (station, other_station) = records.event.iloc[-1], sorted(set(records.station))[:2]
    (folder / "exclude.csv").write_text(f"event,station,reason\n{event},,a test\n")
    (folder / "mw.csv").write_text(f"event,other\n{event},4.2\n")
    (folder / "sites.csv").write_text(f"station,frequency_hz,amplification\n{station},1,2\n")
    words = {"event": event, "station": station, "other_station": other_station, "folder": folder}
    found = {}
    for name, parameter in usual(study).items():
        if name in NOT_VARIED or (names and name not in names):
            continue
        values = start | COMPANIONS.get(name, {})
        values[name] = other_value(name, parameter.default, words)
        namespace = {}
        if any(a != b for a, b in zip(before, outputs(study, values, namespace))):
            found[name] = "changes"
        else:
            said = any(text.startswith(f"{name} = ") for text in namespace["run"]._warned())
            found[name] = "reported" if said else "silent"
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(notebooks()))
    parser.add_argument("--data", default="grsn")
    given = parser.parse_args()
    silent = 0
    for study in given.studies:
        with tempfile.TemporaryDirectory() as folder:
            found = effects(study, given.data, Path(folder))
        for verdict in ("changes", "reported", "silent"):
            if names := [name for name in found if found[name] == verdict]:
                print(f"{study}, {verdict}: {', '.join(names)}", flush=True)
        silent += list(found.values()).count("silent")
    return int(silent > 0)


if __name__ == "__main__":
    sys.exit(main())
