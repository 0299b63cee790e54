"""Open a data folder, a twin or an example data set by name."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from qlib.core.errors import InputError, require_choice
from qlib.core.paths import TABLE_SUFFIXES, examples, find_folder
from qlib.read.amplitudes import read_amplitudes
from qlib.read.assemble.pairing import Model
from qlib.read.dataset import Dataset, read_folder
from qlib.read.index import indexed
from qlib.read.tables.exclusions import Exclusions, read_exclusions

_GRSN_FILES = ("example_data.mseed", "example_events.xml", "example_inventory.xml")


def _read(folder: Path, *settings: Any) -> Dataset:
    return indexed(folder, repr(settings), lambda: read_folder(folder, *settings))


def _amplitude_files(path: Path, pattern: str, has_columns: bool, study: str) -> list[Path]:
    """The tables of amplitudes that a path stands for; none if it is a folder of recordings."""
    if path.is_file():
        return [path]
    if pattern:
        if not (found := sorted(path.glob(pattern))):
            raise InputError(f"{path} lacks {pattern}: run `qlib download {path.name}`.")
        return found
    if not (has_columns or study == "tomography"):
        return []
    entries = [p for p in sorted(path.iterdir()) if not p.name.lower().startswith((".", "readme"))]
    tables = [p for p in entries if p.is_file() and p.suffix.lower() in TABLE_SUFFIXES]
    # Recordings may be text files too, but then the events have a table of their own.
    return tables if tables == entries and all(p.stem != "events" for p in tables) else []


def read_data(
    data: str | Path,
    *,
    study: str = "slovenia",
    vs_km_s: float = 3.5,
    vp_km_s: float = 6.06,
    default_depth_km: float = 10.0,
    units: str = "auto",
    date_order: str = "auto",
    seed: int = 0,
    columns: str = "",
    exclude: str | Path = "",
    heed_audit: bool = True,
) -> Dataset:
    """Read a folder of recordings, and pair its events with its stations.

    Parameters
    ----------
    data : str or Path
        A folder in any arrangement, "twin" for a simulated twin, or the
        name of an example such as "grsn". A table with the columns event,
        station, distance_km, frequency_hz and amplitude serves the decay fits; with coordinates,
        it serves maps too. It may be a folder of such tables.
    study, seed : str, int
        Whose twin it is, and the draw of it.
    vs_km_s, vp_km_s : float
        Velocities, in km/s, that give arrival times where there are no picks.
    default_depth_km : float
        Depth of events that have none, in km.
    units : str
        The unit of samples that are already ground motion, such as "nm/s". Both "auto" and
        "counts" take them for counts, but "auto" asks where a SAC header says otherwise.
    date_order : str
        "dmy", "mdy" or "ymd", for tables whose dates could be read either way.
    columns : str
        Other headings of such a table, as in "amplitude=Amp, distance_km=R". A number in place of
        the heading of frequency_hz holds for all rows. For a table without headings, list its
        columns in order, with "-" for those not wanted.
    exclude : str or Path
        A table of records to leave out, with the columns event, station, reason and perhaps
        frequency_hz. An empty cell stands for all. `browse` writes such a table.
    heed_audit : bool
        If False, what `audit_data` finds by comparing records is reported, but not left out.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> dataset = qlib.read_data("grsn")
    >>> len(dataset.events), len(dataset.stations)
    (5, 5)
    """
    model = Model(vp_km_s, vs_km_s, default_depth_km)
    exclusions = read_exclusions(exclude) if exclude else Exclusions()
    choices: dict[str, Any] = {"exclusions": exclusions, "heed_audit": heed_audit}
    if data == "twin":
        from qlib.simulate.twins import TWINS, twin_folder  # real data need no simulator

        require_choice("study", study, [*TWINS, "tomography"])
        folder = twin_folder(study, seed)
        truth = json.loads((folder / ".truth.json").read_text())
        credit = (
            "Simulated twin: it tests the method and does not reproduce the study. "
            f"{truth['about']}"
        )
        laws = {name: law for name in ("qs", "qp", "qc", "qi", "qsc") if (law := truth.get(name))}
        credit += "".join(f" True Q{k[1:]} = {v['q0']:g} f^{v['n']:g}." for k, v in laws.items())
        table = folder / "amplitudes.csv"
        dataset = read_amplitudes([table]) if table.exists() else _read(folder, model)
        dataset = replace(dataset, truth=truth, evidence="synthetic")
        return replace(dataset, name="twin", credit=credit, **choices)
    path = find_folder(data)
    only = _GRSN_FILES if data == "grsn" else ()
    name = "grsn" if data == "grsn" else path.stem if path.is_file() else path.name
    example = examples().get(name, {})
    if tables := _amplitude_files(path, example.get("table", ""), bool(columns), study):
        dataset = read_amplitudes(
            tables, columns or example.get("columns", ""), study != "tomography"
        )
    else:
        dataset = _read(path, model, units, date_order, only)
    notes = (example["note"], *dataset.notes) if "note" in example else dataset.notes
    credit = f"Credit: {example['credit']}" if example else dataset.credit
    return replace(dataset, name=name, credit=credit, notes=notes, **choices)


def read_comparison(path: str | Path, dataset: Dataset, *columns: str) -> pd.DataFrame:
    """Another program's results, from a CSV file that has these columns.

    If it has a ``data`` column, only the rows of this data set are kept.

    Parameters
    ----------
    path : str or Path
        The CSV file.
    dataset : Dataset
    *columns : str
        The headings that it must have.

    Returns
    -------
    pandas.DataFrame
    """
    try:
        table = pd.read_csv(
            Path(path).expanduser(), dtype=dict.fromkeys(("data", "event", "station"), str)
        )
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as CSV: {error}") from None
    if missing := [name for name in columns if name not in table]:
        raise InputError(f"{path} lacks the columns {', '.join(missing)}.")
    table = table[table.pop("data") == dataset.name] if "data" in table else table
    for name in table.columns.difference(["event", "station"]):
        if table[name].dtype.kind not in "if":
            raise InputError(f"{path}: the column {name} holds more than numbers.")
    return table
