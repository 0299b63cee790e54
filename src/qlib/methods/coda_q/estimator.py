"""Coda Q for a data set, and by station, event or lapse time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.errors import InputError, require_choice
from qlib.core.measurements import Measurements, require_method
from qlib.core.q.checks import Contrast
from qlib.core.q.pooled import BandFit, InverseQ, averaged_result, pooled_result
from qlib.core.q.result import QResult, skip, tabulate
from qlib.core.rejections import reject, usable

_CODAQ_MIN_R, _CODAQ_RANGE = 0.5, (10, 10_000)
_ENDS = ["lapse_start_s", "lapse_end_s"]


def _mean(values: Array, weights: Array, masks: Array) -> Array:
    """The weighted mean under each mask. A record may have several values, along a last axis."""
    sums, totals = (
        each.reshape(len(values), -1).sum(axis=1) for each in (weights * values, weights)
    )
    return (masks @ sums) / (masks @ totals)


def _band_fit(band: pd.DataFrame, _: float) -> BandFit:
    """One slope through all records, each with a level of its own; and one each side of a time.

    That slope is the mean of the records' own, weighted by Σ (t - mean t)² of their windows.
    """
    weight, value = band.weight_s2.to_numpy(), band.inverse_q.to_numpy()
    if "first_s" not in band:
        return BandFit(lambda masks: InverseQ(_mean(value, weight, masks)))
    # By record, and by half of its coda.
    half_s = band[["first_s", "second_s"]].to_numpy()
    half_weight = band[["first_weight_s2", "second_weight_s2"]].to_numpy()
    half_value = band[["first_inverse_q", "second_inverse_q"]].to_numpy()
    middle_s = np.average(half_s, weights=half_weight)

    def inverse_q(masks: Array) -> InverseQ:
        early = _mean(half_value, half_weight * (half_s < middle_s), masks)
        late = _mean(half_value, half_weight * (half_s >= middle_s), masks)
        return InverseQ(_mean(value, weight, masks), [early], [late])

    before = f"before {middle_s:.0f} s"
    contrast = Contrast("Coda Q changes with lapse time", "lapse time", before, "after", 0.04)
    return BandFit(inverse_q, [contrast])


def _lapse_range_s(rows: pd.DataFrame) -> pd.Series:
    """The median start and end of the fitted windows."""
    return rows.reindex(columns=_ENDS)[usable(rows)].median()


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
    notes = [f"{fits.kept.sum()} of {len(fits)} single fits are kept."]
    if lowered:
        notes.append(
            "Keeping only well-correlated fits keeps the steep ones: it lowers Q "
            f"{', '.join(lowered)}."
        )
    return table, notes


def _averaged(measured: Measurements, min_r2: float) -> QResult:
    rows, codaq = measured.rows, measured.estimator == "codaq"
    min_r = _CODAQ_MIN_R if codaq else min_r2**0.5
    rows = reject(rows, ~(rows.inverse_q > 0), "no decay: the fit does not fall")
    rows = reject(rows, rows.r.abs() < min_r, f"low correlation: |r| under {min_r:.2f}")
    if codaq:
        rows = reject(rows, ~(1 / rows.inverse_q).between(*_CODAQ_RANGE), "Q out of range")
    fits = measured.rows.assign(kept=usable(rows))[usable(measured.rows)]
    selection, effects = _selection(fits)
    mean = "inverse" if codaq else "geometric"
    result = averaged_result(measured, rows, fits, mean, effects, {"selection": selection})
    return result.taking(f"only the fits that fell with |r| of {min_r:.2f} or more")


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
    if not usable(measured.rows).any():
        return skip(measured, measured.rows)
    if measured.estimator == "recommended":
        result = pooled_result(measured, measured.rows, _band_fit, seed)
    else:
        result = _averaged(measured, min_r2)
    if not usable(result.rows).any():
        return result
    spans = result.used.groupby("frequency_hz")[_ENDS].median()
    start_s, end_s = _lapse_range_s(result.rows)
    note = f"Lapse times {start_s:.0f} to {end_s:.0f} s (medians of the fitted windows)."
    result = replace(
        result, table=result.table.join(spans, "frequency_hz"), notes=(note, *result.notes)
    )
    if recipe := measured.recipe:
        start = f"{recipe.start_s:g} s" if recipe.start_s else "twice the S travel time"
        limited = measured.estimator == "recommended"
        length = f"at most {recipe.length_s:g} s of coda" if limited else "the coda"
        result = result.taking(
            f"{length} from {start} on",
            f"lapse times of {start_s:.0f} to {end_s:.0f} s (medians of the fitted windows)",
            f"spreading as lapse time to the power −{recipe.spreading_exponent:g}",
        )
    decaying = "spectra" if measured.method == "coda_spectral" else "band-passed envelopes"
    how = (
        f"Coda Q was found from the decay of {decaying} with lapse time, under single scattering "
        "(Aki and Chouet, 1975)."
    )
    if measured.estimator == "codaq":  # it has a limit on noise of its own, and not the recipe's
        return replace(result, how=how).taking("the settings of SEISAN's CODAQ")
    return result.described(measured, how)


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
        for key, group in rows[usable(rows)].groupby(column)
    }
    bands, laws = tabulate(results, column)
    spans = pd.DataFrame([_lapse_range_s(r.rows) for r in results.values()], columns=_ENDS)
    return bands, pd.concat([laws, spans], axis=1)
