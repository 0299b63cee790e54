"""Split spectra into event, station and path terms, one frequency at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from qlib.core.arrays import Array
from qlib.core.errors import require_velocity
from qlib.core.measurements import Measurements, require_method
from qlib.core.q.decay import path_taken, stations_separable
from qlib.core.q.terms import inverse_q_from_slope
from qlib.core.rejections import reject, usable, why_unusable
from qlib.core.statistics.interval import excess_variance
from qlib.core.statistics.regression import codes_of, solve_terms
from qlib.core.statistics.resample import Jackknife
from qlib.methods.sites.result import (
    SiteResult,
    amplifications,
    no_sites,
    site_result,
    with_horizontals,
)


def linked(band: pd.DataFrame, reference: str) -> pd.DataFrame:
    """The records that shared events tie to the reference, or else the largest such group."""
    band = band[band.groupby("event").station.transform("size") > 1]
    if band.empty or (reference and not (band.station == reference).any()):
        return band.iloc[:0]
    events, stations = codes_of(band.event), codes_of(band.station)
    size = events.max() + stations.max() + 2
    graph = sparse.coo_array((np.ones(len(band)), (events, size - 1 - stations)), (size, size))
    groups = sparse.csgraph.connected_components(graph, directed=False)[1][events]
    wanted = (
        groups[(band.station == reference).argmax()] if reference else np.bincount(groups).argmax()
    )
    return band[groups == wanted]


class _Frequency(NamedTuple):
    """Station terms with intervals, each record's own value of them, event terms and the slope."""

    sites: pd.DataFrame
    log_ratios: pd.Series
    sources: pd.Series
    slope_per_km: float


def _weights(y: Array, x_km: Array | None, events: Array, stations: Array, error: Array) -> Array:
    """1 / (a record's own variance + the variance that the terms leave beyond it)."""

    def misfit(excess: float) -> float:
        weights = 1 / (error**2 + excess)
        return float(
            weights @ solve_terms(y, x_km, events, stations, weights=weights).residuals ** 2
        )

    unknowns = len(set(events)) + len(set(stations)) - 1 + (x_km is not None)
    return 1 / (error**2 + excess_variance(misfit, len(y) - unknowns))


def _one_frequency(band: pd.DataFrame, reference: str, seed: int, weighted: bool) -> _Frequency:
    names = np.unique(band.station)
    events, stations = codes_of(band.event), codes_of(band.station)
    y = band.y.to_numpy()
    x_km = band.x_km.to_numpy() if "x_km" in band else None
    is_reference = names == reference if reference else np.ones(len(names), bool)
    weights = np.ones(len(y))
    if weighted:
        weights = _weights(y, x_km, events, stations, band.log_error.to_numpy())
    full = solve_terms(y, x_km, events, stations, weights=weights)
    level = full.level_terms[is_reference].mean()

    def terms(keep: Array) -> Array:
        found = solve_terms(y, x_km, events, stations, weights=keep * weights).level_terms
        # A reference station that is left without records must not move the others.
        shifts = (found - full.level_terms)[is_reference & np.isfinite(found)]
        return found - level - (shifts.mean() if len(shifts) else np.nan)

    table = amplifications(Jackknife.of(band, seed, ["event"]).apply(terms), band.station)
    return _Frequency(
        sites=table[table.station != reference],
        log_ratios=pd.Series(full.residuals + full.level_terms[stations] - level, band.index),
        sources=pd.Series(np.exp(full.group_terms + level), np.unique(band.event)),
        slope_per_km=float(full.coefficients.sum()),
    )


def station_terms(
    measured: Measurements,
    rows: pd.DataFrame,
    reference: str,
    seed: int = 0,
    weighted: bool = False,
) -> SiteResult:
    """Fit ``y`` with event and station terms, and a slope in ``x_km`` if that column is there.

    If ``weighted``, a record counts the less, the larger its ``log_error``.
    """
    found = {}
    for frequency_hz, offered in rows[usable(rows)].groupby("frequency_hz"):
        band = linked(offered, reference)
        if len(band) and ("x_km" not in band or stations_separable(band)):
            found[frequency_hz] = _one_frequency(band, reference, seed, weighted)
    if not found:
        why = "No frequency has enough events that stations share, at different enough distances."
        why = why if "x_km" in rows else "No two stations share a usable event."
        return no_sites(measured, rows, why if usable(rows).any() else why_unusable(rows))
    rows = rows.assign(log_ratio=pd.concat(one.log_ratios for one in found.values()))
    rows = reject(
        rows, rows.log_ratio.isna(), "not resolved: too few shared events at this frequency"
    )
    table = pd.concat(one.sites.assign(frequency_hz=f_hz) for f_hz, one in found.items())
    table = table.sort_values(["station", "frequency_hz"], ignore_index=True)
    sources = pd.concat({f_hz: one.sources for f_hz, one in found.items()})
    slopes = [(f_hz, one.slope_per_km) for f_hz, one in found.items()]
    details = {
        "ratios": rows[usable(rows)],
        "sources": sources.rename_axis(["frequency_hz", "event"]).reset_index(name="amplitude"),
        "path": pd.DataFrame(slopes, columns=["frequency_hz", "slope_per_km"]),
    }
    note = "No reference is given, so the geometric mean of all stations is 1."
    table = table.assign(reference=reference or "mean")
    return site_result(measured, rows, table, [] if reference else [note], details)


def generalised_inversion(
    measured: Measurements,
    reference: str = "",
    *,
    vs_km_s: float = 3.5,
    spreading_exponent: float = 1.0,
    seed: int = 0,
) -> SiteResult:
    """Sites from ln A + η ln R = source + site - π f R / (Q v), from `SSpectrum` measurements.

    The site term of ``reference``, or else the mean of all, is zero. ``details`` holds the
    "sources" (Fourier amplitude of velocity at 1 km) and the "path".

    Parameters
    ----------
    measured : Measurements
        Of the recipe `SSpectrum`.
    reference : str
        A station as NET.STA; empty means the mean of all.
    vs_km_s : float
        The S velocity, in km/s.
    spreading_exponent : float
        η in R^-η.
    seed : int
        Groups events and stations for resampling.

    Returns
    -------
    SiteResult
    """
    require_method(measured, "ssr")
    require_velocity(vs_km_s=vs_km_s)
    rows = with_horizontals(measured.rows)
    rows = rows.assign(
        x_km=rows.distance_km, y=np.log(rows.horizontal * rows.distance_km**spreading_exponent)
    )
    result = station_terms(replace(measured, method="git"), rows, reference, seed)
    if (path := result.details.get("path")) is not None:
        path["inverse_q"] = inverse_q_from_slope(path.slope_per_km, path.frequency_hz, vs_km_s)
    how = "Spectra of S were inverted for source, path and site together."
    return result.described(measured, how, *path_taken(rows, "S", vs_km_s, spreading_exponent))
