"""The studies' way to a Q: single fits, some of them dropped, and the rest averaged."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qlib.core.measurements import Measurements
from qlib.core.q.power_law import fit_power_law
from qlib.core.q.result import QResult, make_result, q_row, q_row_between
from qlib.core.rejections import usable
from qlib.core.statistics.interval import Estimate, mean_estimate


def _band_row(frequency_hz: float, fits: pd.DataFrame, mean: str, records: int) -> dict[str, Any]:
    inverse_q = fits.inverse_q.to_numpy()
    if len(fits) == 1:
        line = fits.iloc[0]
        estimate = Estimate(line.inverse_q, line.inverse_q_se, line.points - 2)
    elif mean == "inverse" or fits.empty:
        estimate = mean_estimate(inverse_q)
    elif mean == "arithmetic":
        q = mean_estimate(1 / inverse_q)
        estimate = Estimate(1 / q.value, q.error / q.value**2, q.dof)
    else:
        centre, low, high = mean_estimate(np.log(inverse_q)).exponential()
        return q_row_between(frequency_hz, centre, low, high, records)
    return q_row(frequency_hz, estimate, records)


def averaged_result(
    measured: Measurements,
    rows: pd.DataFrame,
    fits: pd.DataFrame,
    mean: str,
    notes: Sequence[str] = (),
    details: dict[str, pd.DataFrame] | None = None,
) -> QResult:
    """Average the single fits whose ``kept`` is true.

    ``mean`` is "arithmetic" (of Q), "geometric" or "inverse" (of 1/Q). The interval takes the
    fits to be independent; a band with one fit takes that fit's own error. A geometric mean goes
    with a power law through the single values (those ``in_law``, if that column is there), the
    others with one through the means.
    """
    kept = fits[fits.kept]
    records = rows[usable(rows)].groupby("frequency_hz").record.nunique()
    q_rows = [
        _band_row(f_hz, kept[kept.frequency_hz == f_hz], mean, int(records.get(f_hz, 0)))
        for f_hz in sorted(set(fits.frequency_hz))
    ]
    if mean == "geometric":
        chosen = kept[kept.in_law] if "in_law" in kept else kept
        law = fit_power_law(chosen.frequency_hz, 1 / chosen.inverse_q)
    else:
        resolved = [row for row in q_rows if row["status"] == "ok"]
        bands_hz = np.array([row["frequency_hz"] for row in resolved])
        law = fit_power_law(bands_hz, np.array([row["q"] for row in resolved]))
    result = make_result(measured, rows, q_rows, law, notes, {"fits": fits, **(details or {})})
    if not fits.frequency_hz.duplicated().any():
        return result.taking("the 95% interval of each band's one line")
    words = "mean 1/Q" if mean == "inverse" else f"{mean} mean Q"
    return result.taking(f"the {words} of the single fits, with 95% intervals from their scatter")
