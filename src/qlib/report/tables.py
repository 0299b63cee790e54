"""The standard tables of a result folder, and how tables are written."""

import re
from collections.abc import Sequence
from functools import lru_cache
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qlib.core.q.result import LAW_COLUMNS, Q_COLUMNS
from qlib.core.rejections import usable
from qlib.core.result import SITE_COLUMNS, SOURCE_COLUMNS, Result

_KEYS = ["method", "estimator", "event", "station", "frequency_hz"]
COLUMNS = {
    "q": Q_COLUMNS,
    "power_law": LAW_COLUMNS,
    "site": SITE_COLUMNS,
    "sources": SOURCE_COLUMNS,
    "measurements": [*_KEYS, "distance_km"],
    "rejected": [*_KEYS, "component", "reason"],
    "claims": "where quantity printed recomputed verdict discrepancy note rests_on".split(),
}
_INTERNAL = (
    "record reason x_km y unshifted reduced fitted type azimuth_deg weight_s2 separation_km "
    "centre_s exposure early_s early_log late_s late_log late_inverse_q late_weight_s2 "
    "first_lapse_s first_s first_weight_s2 second_s second_weight_s2 path_kappa_s"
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
    """The tables q, power_law, site and sources, and those of any other results."""
    parts: dict[str, list[pd.DataFrame]] = {"q": [], "power_law": [], "site": [], "sources": []}
    for result in results:
        for name, table in result.tables().items():
            parts.setdefault(name, []).append(table)
    tables = {name: stack(own, COLUMNS.get(name) or list(own[0])) for name, own in parts.items()}
    return tables | {"q": _with_shared_cautions(tables["q"])}


def logs_of(results: Sequence[Result]) -> dict[tuple[str, str], pd.DataFrame]:
    """One log a method and estimator. A row is left out only if none of its results took it."""
    logs: dict[tuple[str, str], pd.DataFrame] = {}
    for result in results:
        key, rows = (result.method, result.estimator), result.rows
        first = logs.setdefault(key, rows)
        if rows is not first and first.reindex(columns=_KEYS).equals(rows.reindex(columns=_KEYS)):
            logs[key] = first.assign(reason=first.reason.mask(usable(rows), ""))
    return logs


def write_logs(results: Sequence[Result], folder: Path) -> dict[str, pd.DataFrame]:
    """Write measurements.csv and rejected.csv, a result at a time. Returns their first rows."""
    logs = logs_of(results)
    used = {key: usable(rows) for key, rows in logs.items()}
    measured = dict.fromkeys(name for key, rows in logs.items() if used[key].any() for name in rows)
    public = [n for n in measured if n not in _INTERNAL.split() and not re.match(r"coda_\d", n)]
    heads = {}
    for name, more, wanted in (("measurements", public, True), ("rejected", [], False)):
        path = folder / f"{name}.csv"
        columns = list(dict.fromkeys([*COLUMNS[name], *more]))
        write_csv(pd.DataFrame(columns=columns), path)
        first: list[pd.DataFrame] = []
        for (method, estimator), rows in logs.items():
            at = np.flatnonzero(used[method, estimator] == wanted)
            own = rows[[column for column in columns if column in rows]]
            for start in range(0, len(at), _ROWS_AT_ONCE):
                part = own.take(at[start : start + _ROWS_AT_ONCE])
                part = part.assign(method=method, estimator=estimator)
                write_csv(part.reindex(columns=columns), path, append=True)
                if not first:
                    first.append(part.head(20))
        heads[name] = stack(first, COLUMNS[name])
    return heads


@lru_cache(maxsize=4096)  # names and reasons repeat in row after row
def _harmless_text(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if _FORMULA.match(text):
        text = f"'{text}"
    return re.sub("\r\n?", "\n", text)  # a bare return would be left unquoted, and start a row


def _harmless(value: Any) -> Any:
    return _harmless_text(value) if isinstance(value, str) else value


def _as_written(column: pd.Series) -> pd.Series:
    """Safe texts, and numbers to six digits: pandas' own float_format is slower."""
    if column.dtype.kind == "O":
        column = column.map(_harmless)
    if column.dtype.kind != "f":
        return column
    numbers = column.to_numpy(float, na_value=np.nan).tolist()
    return pd.Series(["" if isnan(x) else f"{x:.6g}" for x in numbers], column.index, object)


def write_csv(table: pd.DataFrame, path: Path, append: bool = False) -> None:
    """Write a table, or append its rows, so that a spreadsheet can safely open it."""
    table = pd.DataFrame(table).reset_index(drop=True)
    # By position, since headings may repeat.
    safe = pd.DataFrame(
        {at: _as_written(column) for at, (_, column) in enumerate(table.items())}, table.index
    )
    safe.columns = table.rename(columns=_harmless).columns
    path.parent.mkdir(parents=True, exist_ok=True)
    safe.to_csv(
        path, mode="a" if append else "w", header=not append, index=False, lineterminator="\n"
    )
