"""Site response from ratios of spectra: against a reference station, or H/V."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qlib.core.measurements import Measurements, require_method
from qlib.core.rejections import reject, usable, why_unusable
from qlib.core.words import counted
from qlib.methods.sites import lapse
from qlib.methods.sites.excitation import TRUSTED_KM
from qlib.methods.sites.inversion import station_terms
from qlib.methods.sites.result import (
    SiteResult,
    codas_taken,
    mean_ratios,
    no_sites,
    scaled,
    site_result,
    with_horizontals,
)

_KEYS = ["event", "frequency_hz"]
_OWN_QC = (
    "Each record is corrected with its own coda Q: their differences pass for site response, "
    "which can put a curve out by a factor of several. Compare with the recommended estimator."
)


def _weighted(measured: Measurements) -> bool:
    """Whether these are the recommended estimator's codas, which are weighed by their errors."""
    return measured.estimator == "recommended" and "scatter" in measured.rows


def _finished(measured: Measurements, result: SiteResult) -> SiteResult:
    """With its sentence for a paper, and the caution of ``paper``."""
    how = "Site response was found from spectra of S over those of the same event at a reference."
    if measured.method == "coda_factorisation":
        codas = "at the same lapse times" if _weighted(measured) else "corrected with their own Q"
        how = (
            f"Site response was found by comparing the spectra of an event's codas, {codas} (Sèbe "
            "and others, 2018; Grendas and others)."
        )
    result = result.described(measured, how, codas_taken(measured))
    if result.estimator != "paper" or result.skipped:
        return result
    return replace(
        result, table=result.table.assign(caution=_OWN_QC), notes=(*result.notes, _OWN_QC)
    )


def _against_the_mean(measured: Measurements, rows: pd.DataFrame) -> SiteResult:
    weighted = _weighted(measured) and bool(usable(rows).any())
    rows = rows.assign(y=np.log(rows.horizontal))
    if weighted:
        rows = rows.assign(**lapse.levels(rows[usable(rows)]))
    result = station_terms(measured, rows, "", weighted=weighted)
    distances_km = result.used.groupby("station").distance_km.median()
    if (spread_km := distances_km.max() - distances_km.min()) > TRUSTED_KM:
        note = (
            f"The stations' distances from the events differ by up to {spread_km:.0f} km. Where "
            "the coda weakens with distance, the far stations' curves lie too low."
        )
        result = replace(result, notes=(*result.notes, note))
    return _finished(measured, result)


def _from_ratios(
    measured: Measurements, rows: pd.DataFrame, reference: str, notes: list[str]
) -> SiteResult:
    ratios = rows[usable(rows) & (rows.station != reference)]
    if ratios.empty:
        why = "There is only the reference." if usable(rows).all() else why_unusable(rows)
        return no_sites(measured, rows, why)
    table = mean_ratios(ratios, _weighted(measured)).assign(reference=reference)
    if "separation_km" in ratios:
        table["separation_km"] = table.station.map(ratios.groupby("station").separation_km.median())
    return site_result(measured, rows, table, notes, {"ratios": ratios})


def _share_a_path(separation_km: Any, distance_km: Any) -> Any:
    return 10 * separation_km <= distance_km


def why_no_reference(measured: Measurements) -> str:
    """Why no station can be the reference of a spectral ratio of S; empty if one can."""
    rows = with_horizontals(measured.rows)
    if not usable(rows).any():
        return why_unusable(rows)
    for _, own in rows[usable(rows)].groupby("event"):
        records = own.drop_duplicates("station").sort_values("station")
        place_km = (records.epicentral_km * np.exp(1j * np.radians(records.azimuth_deg))).to_numpy()
        near = _share_a_path(np.abs(place_km[:, None] - place_km), records.distance_km.to_numpy())
        np.fill_diagonal(near, False)
        in_band = pd.crosstab(own.station, own.frequency_hz).to_numpy()
        if (near & (in_band @ in_band.T > 0)).any():
            return ""
    return "No two stations share an event that is ten times farther away than they are apart."


def site_ratio(measured: Measurements, reference: str = "") -> SiteResult:
    """Horizontal spectra of each event over those at ``reference``, averaged geometrically.

    `CodaFactorisation` measurements give ``coda_factorisation``; without a reference they are
    referred to the mean of all stations. `SSpectrum` ones give ``ssr``, from the events that are
    ten times farther away than the two stations are apart.

    The recommended estimator compares codas at the same lapse times, so that no coda Q enters, and
    weighs records by their errors. ``paper`` divides spectra that each had their own coda Q and
    window, and carries a caution.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `CodaFactorisation` or `SSpectrum`.
    reference : str
        A station as NET.STA; empty means the mean of all.

    Returns
    -------
    SiteResult

    Examples
    --------
    >>> (measured,) = qlib.measure(qlib.read_data("grsn"), [qlib.CodaFactorisation()])
    >>> qlib.site_ratio(measured, "GR.BFO").table.reference.unique().tolist()
    ['GR.BFO']
    """
    require_method(measured, "coda_factorisation", "ssr")
    rows = with_horizontals(measured.rows)
    if not reference:
        if measured.method == "ssr":
            return no_sites(
                measured, rows, "The standard spectral ratio needs a reference station."
            )
        return _against_the_mean(measured, rows)
    own = rows[(rows.station == reference) & usable(rows)]
    if own.empty:
        return no_sites(measured, rows, f"The reference {reference} has no usable record.")
    base = rows[_KEYS].merge(own, how="left", on=_KEYS).set_axis(rows.index)
    angle = np.radians(rows.azimuth_deg - base.azimuth_deg)
    rows = rows.assign(
        log_ratio=np.log(rows.horizontal / base.horizontal),
        log_error=np.hypot(rows.get("log_error", np.nan), base.get("log_error", np.nan)),
        separation_km=np.abs(rows.epicentral_km * np.exp(1j * angle) - base.epicentral_km),
    )
    if _weighted(measured):
        rows = rows.assign(**lapse.ratios(rows[usable(rows)], reference))
    rows = reject(
        rows, rows.log_ratio.isna(), f"no reference: {reference} lacks this event or frequency"
    )
    notes = []
    if measured.method == "ssr":
        rows = reject(
            rows,
            ~_share_a_path(rows.separation_km, rows.distance_km),
            "too far from the reference: over a tenth of the path",
        )
    elif far := rows.station[usable(rows) & (rows.separation_km > TRUSTED_KM)].nunique():
        notes.append(
            f"{reference} is over {TRUSTED_KM:g} km from {counted(far, 'station')}. "
            "Scattering may differ there, which shifts a curve's level but hardly its shape."
        )
    if "windows" in rows and (apart := rows.record[usable(rows) & (rows.windows == 0)].nunique()):
        notes.append(
            f"In {counted(apart, 'record')} the coda shares no lapse time with the reference's. "
            "The event's mean decay bridges the gap."
        )
    return _finished(measured, _from_ratios(measured, rows, reference, notes))


def hvsr(measured: Measurements) -> SiteResult:
    """The RMS of the horizontals over the vertical, from coda or from S spectra.

    It finds a resonance's frequency. It is no amplification where the vertical is amplified too.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `CodaFactorisation` or `SSpectrum`.

    Returns
    -------
    SiteResult
    """
    require_method(measured, "coda_factorisation", "ssr")
    rows = with_horizontals(measured.rows)
    rows = rows.assign(log_ratio=np.log(rows.horizontal / rows.get("vertical", np.nan)))
    # Coda Q's error cancels. What is left is that of two horizontals and one vertical.
    rows["log_error"] = rows.get("scatter", np.nan) * np.sqrt(1 / 2 + 1)
    rows = reject(rows, rows.log_ratio.isna(), "no vertical component")
    wave = "S" if measured.method == "ssr" else "the coda"
    how = f"Horizontal spectra of {wave} were divided by vertical ones."
    result = _from_ratios(replace(measured, method="hvsr"), rows, "vertical", [])
    return result.described(measured, how, codas_taken(measured))


def _rescaled(result: SiteResult, source: SiteResult, station: str, power: int) -> SiteResult:
    """Curves times a power of one station's curve. The two errors add as if independent."""
    response = source.table[source.table.station == station].set_index("frequency_hz")
    table = result.table[result.table.frequency_hz.isin(response.index)]
    if table.empty:
        return replace(
            result, table=table, skipped=f"The response of {station} itself is not known."
        )
    base = response.loc[table.frequency_hz].set_axis(table.index)
    table = scaled(table, base.amplification**power, np.log(base.high / base.amplification))
    reference = base.reference if power > 0 else station
    return replace(
        result, table=table.assign(reference=reference, through=table.reference), details={}
    ).taking(f"curves {'multiplied' if power > 0 else 'divided'} by that of {station}")


def corrected_for_reference(result: SiteResult, own: SiteResult) -> SiteResult:
    """Multiply curves by their reference's own response, taken from another result.

    The curves are then against that result's reference. The two errors add as if independent.

    Parameters
    ----------
    result : SiteResult
        Curves against one station.
    own : SiteResult
        A result that holds that station's own curve.

    Returns
    -------
    SiteResult
    """
    if result.table.empty or own.skipped:
        return result if result.table.empty else own
    return _rescaled(result, own, result.table.reference.iloc[0], 1)


def referred_to(result: SiteResult, station: str, targets: Sequence[str]) -> SiteResult:
    """Divide the curves of ``targets`` by that of ``station``, a rock site beside them.

    The distant reference cancels, so they can be set beside the standard spectral ratio. Its share
    of the two errors cancels too, which leaves the interval on the wide side.

    Parameters
    ----------
    result : SiteResult
        Curves against a distant reference.
    station : str
        The rock site, as NET.STA.
    targets : sequence of str
        The stations beside it.

    Returns
    -------
    SiteResult
    """
    if result.skipped:
        return result
    chosen = replace(result, table=result.table[result.table.station.isin(targets)])
    return _rescaled(chosen, result, station, -1)
