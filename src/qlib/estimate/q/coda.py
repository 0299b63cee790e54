"""Coda Q for a data set, and by station, event or lapse time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from qlib.base.errors import InputError, require_choice
from qlib.base.measurements import Measurements, by_band
from qlib.base.rejections import reject, usable
from qlib.estimate.q.checks import BandFit, Contrast
from qlib.estimate.q.pooled import averaged_result, pooled_result, require_method
from qlib.estimate.result import QResult, skip, tabulate

_CODAQ_MIN_R, _CODAQ_RANGE = 0.5, (10, 10_000)
_ENDS = ["lapse_start_s", "lapse_end_s"]


def _band_fit(band: pd.DataFrame, _: float) -> BandFit:
    """One slope through all records, each with a level of its own; and one each side of a time."""
    weights, values = [band.weight_s2.to_numpy()], [band.inverse_q.to_numpy()]
    contrasts = []
    if "first_s" in band:
        time_s, weight, value = (
            np.column_stack([band[f"{half}_{name}"].to_numpy() for half in ("first", "second")])
            for name in ("s", "weight_s2", "inverse_q")
        )
        middle_s = np.average(time_s, weights=weight)
        for side in (time_s < middle_s, time_s >= middle_s):
            weights.append((weight * side).sum(axis=1))
            values.append((weight * side * value).sum(axis=1) / np.maximum(weights[-1], 1e-9))
        sides = f"before {middle_s:.0f} s", "after"
        contrasts = [Contrast("Coda Q changes with lapse time", *sides, 0.04)]
    weight, weighted = np.transpose(weights), np.transpose(np.multiply(weights, values))
    return BandFit(lambda masks: (masks @ weighted) / (masks @ weight), contrasts)


def _lapse_range_s(rows: pd.DataFrame) -> dict[str, float]:
    sound = usable(rows)
    return {end: np.median(rows[end].to_numpy()[sound]) if sound.any() else np.nan for end in _ENDS}


def _selection(fits: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """By band, the mean 1/Q of all single fits and of those kept, and a note if they part."""
    table = (
        fits.assign(of_kept=fits.inverse_q.where(fits.kept))
        .groupby("frequency_hz", as_index=False)
        .agg(
            fits=("kept", "size"),
            kept=("kept", "sum"),
            inverse_q_all=("inverse_q", "mean"),
            inverse_q_kept=("of_kept", "mean"),
        )
    )
    lowered = [
        f"from {1 / row.inverse_q_all:.0f} to {1 / row.inverse_q_kept:.0f} "
        f"at {row.frequency_hz:g} Hz"
        for row in table.itertuples()
        if row.inverse_q_kept > 1.1 * row.inverse_q_all > 0
    ]
    note = (
        f"Keeping only well-correlated fits keeps the steep ones: it lowers Q {', '.join(lowered)}."
    )
    return table, [
        f"{fits.kept.sum()} of {len(fits)} single fits are kept.",
        *[note] * bool(lowered),
    ]


def coda_q(measured: Measurements, *, min_r2: float = 0.5, seed: int = 0) -> QResult:
    """Coda Q from `CodaSpectral` or `CodaEnvelope` measurements.

    ``paper`` keeps the fits whose R² reaches ``min_r2`` and averages ln Q. ``codaq`` keeps
    |r| ≥ 0.5 and 10 < Q < 10000, and averages 1/Q. For both, ``details["selection"]`` shows what
    that choice of fits does. ``recommended`` pools every fit. Coda Q grows with lapse time, so each
    band carries the median start and end of its windows.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `CodaSpectral` or `CodaEnvelope`.
    min_r2 : float
        ``paper`` drops single fits whose R² is lower.
    seed : int
        Groups events and stations for resampling.

    Returns
    -------
    QResult

    Examples
    --------
    >>> (measured,) = qlib.measure(qlib.read_data("grsn"), [qlib.CodaSpectral(bands_hz=[1.5, 3])])
    >>> qlib.coda_q(measured).table[["frequency_hz", "status"]].values.tolist()
    [[1.5, 'ok'], [3.0, 'ok']]
    """
    require_method(measured, "coda_spectral", "coda_envelope")
    rows = measured.rows
    if not usable(rows).any():
        return skip(measured, rows)
    if measured.estimator == "recommended":
        result = pooled_result(measured, rows, _band_fit, seed)
    else:
        codaq = measured.estimator == "codaq"
        min_r = _CODAQ_MIN_R if codaq else min_r2**0.5
        rows = reject(rows, ~(rows.inverse_q > 0), "no decay: the fit does not fall")
        rows = reject(rows, rows.r.abs() < min_r, f"low correlation: |r| under {min_r:.2f}")
        if codaq:
            rows = reject(rows, ~(1 / rows.inverse_q).between(*_CODAQ_RANGE), "Q out of range")
        fits = measured.rows.assign(kept=usable(rows))
        fits = fits[usable(fits)]
        selection, effects = _selection(fits)
        mean = "inverse" if codaq else "geometric"
        result = averaged_result(measured, rows, fits, mean, effects, {"selection": selection})
    if not (sound := usable(result.rows)).any():
        return result
    used, bands = {end: result.rows[end].to_numpy() for end in _ENDS}, by_band(result.rows, sound)
    spans = {
        end: [np.median(s[bands[f]]) if f in bands else np.nan for f in result.table.frequency_hz]
        for end, s in used.items()
    }
    note = "Lapse times {lapse_start_s:.0f} to {lapse_end_s:.0f} s (medians of the fitted windows)."
    notes = (note.format(**_lapse_range_s(result.rows)), *result.notes)
    return replace(result, table=result.table.assign(**spans), notes=notes)


def coda_q_by(
    measured: Measurements, by: str, *, min_r2: float = 0.5, seed: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Coda Q by band, and power laws, for each "station", "event" or "lapse" interval.

    Lapse intervals are fixed (from 15, 30, 50, 80, 120, 180 and 270 s) and use the whole coda.
    Only near stations have the early ones, and only large events the late ones.

    Parameters
    ----------
    measured : Measurements
    by : str
        "station", "event" or "lapse".
    min_r2 : float
        ``paper`` drops single fits whose R² is lower.
    seed : int
        Groups events and stations for resampling.

    Returns
    -------
    bands, laws : pandas.DataFrame
        As from `tabulate`.
    """
    require_choice("by", by, ("station", "event", "lapse"))
    if by == "lapse" and measured.estimator != "recommended":
        raise InputError("Coda Q by lapse time needs the recommended measurements.")
    rows, column = measured.rows, by
    if by == "lapse":
        column = "lapse_from_s"
        rows = measured.tables.get("lapse", rows.iloc[:0].assign(lapse_from_s=np.nan))
    results = {
        key: coda_q(replace(measured, rows=group), min_r2=min_r2, seed=seed)
        for key, group in rows[rows.reason == ""].groupby(column)
    }
    bands, laws = tabulate(results, column)
    spans = pd.DataFrame([_lapse_range_s(r.rows) for r in results.values()], columns=_ENDS)
    return bands, pd.concat([laws, spans], axis=1)
