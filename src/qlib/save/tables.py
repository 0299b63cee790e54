"""The standard tables of a result folder, and how tables are written."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from qlib.estimate.moments import SOURCE_COLUMNS
from qlib.estimate.result import Q_COLUMNS, QResult, Result, power_laws
from qlib.estimate.site_result import SITE_COLUMNS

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
    """q, power_law, site, sources, measurements and rejected, from the results of a run."""
    q_results = [result for result in results if isinstance(result, QResult)]
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in COLUMNS if name != "claims"}
    logged = set()
    for result in results:
        kind = "q" if isinstance(result, QResult) else "sources" if "mw" in result.table else "site"
        parts[kind].append(result.table)
        if (result.method, result.estimator) not in logged:  # one log serves several references
            logged.add((result.method, result.estimator))
            rows = result.rows.assign(method=result.method, estimator=result.estimator)
            internal = _INTERNAL.split() + list(rows.filter(regex=r"^coda_\d"))
            used = rows[rows.reason == ""].drop(columns=internal, errors="ignore")
            parts["measurements"].append(used)
            parts["rejected"].append(rows.loc[rows.reason != "", COLUMNS["rejected"]])
    tables = {name: stack(parts[name], COLUMNS[name]) for name in parts}
    return {
        "q": _with_shared_cautions(tables.pop("q")),
        "power_law": power_laws(q_results),
        **tables,
    }


def write_csv(table: pd.DataFrame, path: Path, digits: int = 6) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    columns = {}
    for name in table.columns:
        if table[name].dtype.kind == "O":
            risky = [v for v in table[name].unique() if isinstance(v, str) and _FORMULA.match(v)]
            if risky:
                columns[name] = table[name].replace({value: f"'{value}" for value in risky})
    path.parent.mkdir(parents=True, exist_ok=True)
    table.assign(**columns).to_csv(
        path, index=False, float_format=f"%.{digits}g", lineterminator="\n"
    )
