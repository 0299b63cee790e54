"""The standard tables of a result folder, and how tables are written."""

import re
from collections.abc import Sequence
from itertools import repeat
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from qlib.estimate.result import Q_COLUMNS, QResult, Result, power_laws
from qlib.estimate.sites.result import SITE_COLUMNS
from qlib.estimate.sources.moments import SOURCE_COLUMNS

_KEYS = ["method", "estimator", "event", "station", "frequency_hz"]
COLUMNS = {
    "q": Q_COLUMNS,
    "site": SITE_COLUMNS,
    "sources": SOURCE_COLUMNS,
    "measurements": [*_KEYS, "distance_km"],
    "rejected": [*_KEYS, "component", "reason"],
    "claims": ["where", "quantity", "printed", "recomputed", "verdict", "discrepancy", "note"],
}
_INTERNAL = (
    "record reason x_km y unshifted reduced fitted type azimuth_deg weight_s2 separation_km "
    "centre_s exposure early_s early_log late_s late_log late_inverse_q late_weight_s2 "
    "first_s first_weight_s2 second_s second_weight_s2"
)
_ROWS_AT_ONCE = 50_000
_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]+(e[+-]?\d+)?$)")


def stack(tables: Sequence[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """Tables one under another, with the given columns first even if there are no rows."""
    filled = [table for table in tables if len(table)]
    joined = pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()
    return joined.reindex(columns=list(dict.fromkeys([*columns, *joined.columns])))


def _with_shared_cautions(q: pd.DataFrame) -> pd.DataFrame:
    """A method's other estimators assume the same model, so its recommended fit's cautions hold."""
    keys = ["method", "frequency_hz"]
    found = q[keys].merge(q.loc[q.estimator == "recommended", [*keys, "caution"]], "left").caution
    shared = (q.caution == "") & (found.fillna("") != "")
    return q.assign(
        caution=q.caution.mask(shared, "From the recommended fit. " + found.astype("str"))
    )


def standard_tables(results: Sequence[Result]) -> dict[str, pd.DataFrame]:
    """q, power_law, site and sources, from the results of a run."""
    q_results = [result for result in results if isinstance(result, QResult)]
    parts: dict[str, list[pd.DataFrame]] = {"q": [], "site": [], "sources": []}
    for result in results:
        kind = "q" if isinstance(result, QResult) else "sources" if "mw" in result.table else "site"
        parts[kind].append(result.table)
    tables = {name: stack(parts[name], COLUMNS[name]) for name in parts}
    return {
        "q": _with_shared_cautions(tables.pop("q")),
        "power_law": power_laws(q_results),
        **tables,
    }


def write_logs(results: Sequence[Result], folder: Path) -> dict[str, pd.DataFrame]:
    """Write measurements.csv and rejected.csv, a result at a time. Returns their first rows."""
    logs: dict[tuple[str, str], pd.DataFrame] = {}
    for result in results:  # one log serves several references
        logs.setdefault((result.method, result.estimator), result.rows)
    used = {key: np.asarray(rows.reason) == "" for key, rows in logs.items()}
    measured = dict.fromkeys(name for key, rows in logs.items() if used[key].any() for name in rows)
    public = [n for n in measured if n not in _INTERNAL.split() and not re.match(r"coda_\d", n)]
    heads = {}
    for name, more, wanted in (("measurements", public, True), ("rejected", [], False)):
        columns, first = list(dict.fromkeys([*COLUMNS[name], *more])), list[pd.DataFrame]()
        with _opened(folder / f"{name}.csv", columns) as file:
            for (method, estimator), rows in logs.items():
                at = np.flatnonzero(used[method, estimator] == wanted)
                own = rows[[column for column in columns if column in rows]]
                for start in range(0, len(at), _ROWS_AT_ONCE):
                    part = own.take(at[start : start + _ROWS_AT_ONCE])
                    part = part.assign(method=method, estimator=estimator)
                    file.write(_lines(part, columns, 6))
                    first = first or [part.head(20)]
        heads[name] = stack(first, COLUMNS[name])
    return heads


def _cell(value: Any) -> str:
    text = f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else str(value)
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\n\r]', text) else text


def _lines(table: pd.DataFrame, columns: Sequence[Any], digits: int) -> str:
    """CSV, several times sooner than pandas: each distinct value of a column is formatted once."""
    cells: list[Any] = []
    for name in columns:
        if name not in table:
            cells.append(repeat("", len(table)))
            continue
        codes, values = pd.factorize(np.asarray(table[name]))
        if values.dtype.kind == "f":
            texts = (f"%.{digits}g," * len(values) % tuple(values.tolist())).split(",")
        else:
            texts = [*map(_cell, values), ""]
        cells.append(np.array(texts, object)[codes].tolist())  # a missing value has the code -1
    return "\n".join([*map(",".join, zip(*cells)), ""])


def _opened(path: Path, columns: Sequence[Any]) -> TextIO:
    path.parent.mkdir(parents=True, exist_ok=True)
    file = path.open("w", encoding="utf-8", newline="")
    file.write(",".join(map(_cell, columns)) + "\n")
    return file


def write_csv(table: pd.DataFrame, path: Path, digits: int = 6) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    with _opened(path, list(table.columns)) as file:
        numbered = table.set_axis(range(table.shape[1]), axis=1)  # headings may repeat
        file.write(_lines(numbered, list(numbered.columns), digits))
