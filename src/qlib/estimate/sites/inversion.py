"""Split spectra into event, station and path terms, one frequency at a time."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from qlib.base.arrays import Array
from qlib.base.errors import require_velocity
from qlib.base.measurements import Measurements
from qlib.base.rejections import reject, why_unusable
from qlib.estimate.q.decay import stations_separable
from qlib.estimate.q.pooled import inverse_q_from_slope, require_method
from qlib.estimate.sites.result import SiteResult, no_sites, site_result, with_horizontals
from qlib.estimate.statistics.regression import codes_of, solve_terms
from qlib.estimate.statistics.resample import jackknife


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


def _one_frequency(
    band: pd.DataFrame, reference: str, seed: int
) -> tuple[pd.DataFrame, pd.Series, pd.Series, float]:
    """Station terms with intervals, each record's own value of them, event terms and the slope."""
    names, events, stations = (
        sorted(set(band.station)),
        codes_of(band.event),
        codes_of(band.station),
    )
    y = band.y.to_numpy()
    x = band[["x_km"]].to_numpy() if "x_km" in band else np.empty((len(y), 0))
    no_penalty, base = (
        np.zeros((len(names), len(names))),
        [names.index(reference)] if reference else slice(None),
    )
    full = solve_terms(y, x, events, stations)
    level = full.level_terms[base].mean()

    def terms(keep: Array) -> Array:
        if not keep.any():
            return np.full(len(names), np.nan)
        found = solve_terms(y[keep], x[keep], events[keep], stations[keep], no_penalty).level_terms
        found[np.bincount(stations[keep], None, len(names)) == 0] = np.nan
        shift = (found - full.level_terms)[base]
        return found - level - (np.nanmean(shift) if np.isfinite(shift).any() else np.nan)

    replicates, counts = jackknife(terms, band, seed, ("event",)), np.bincount(stations)
    rows = []
    for i, name in enumerate(names):
        # Other stations' events move the term a little, but say nothing of its own scatter.
        estimate = replicates.estimate(i)
        estimate = estimate._replace(dof=min(estimate.dof, counts[i] - 1))
        rows.append(
            [name, counts[i], *np.exp(np.clip([estimate.value, *estimate.interval], -50, 50))]
        )
    table = pd.DataFrame(rows, columns=["station", "events", "amplification", "low", "high"])
    own = pd.Series(full.residuals + full.level_terms[stations] - level, band.index)
    sources = pd.Series(np.exp(full.group_terms + level), sorted(set(band.event)))
    return table[table.station != reference], own, sources, float(full.coefficients.sum())


def station_terms(
    measured: Measurements, rows: pd.DataFrame, reference: str, seed: int = 0
) -> SiteResult:
    """Fit ``y`` with event and station terms, and a slope in ``x_km`` if that column is there."""
    tables, owns, sources, slopes = [], [], {}, {}
    for frequency_hz, offered in rows[rows.reason == ""].groupby("frequency_hz"):
        band = linked(offered, reference)
        if band.empty or ("x_km" in band and not stations_separable(band)[0]):
            continue
        table, own, sources[frequency_hz], slopes[frequency_hz] = _one_frequency(
            band, reference, seed
        )
        tables.append(table.assign(frequency_hz=frequency_hz))
        owns.append(own)
    if not tables:
        why = "No frequency has enough events that stations share, at different enough distances."
        why = why if "x_km" in rows else "No two stations share a usable event."
        return no_sites(measured, rows, why if (rows.reason == "").any() else why_unusable(rows))
    rows = rows.assign(log_ratio=pd.concat(owns))
    rows = reject(
        rows, rows.log_ratio.isna(), "not resolved: too few shared events at this frequency"
    )
    table = pd.concat(tables).sort_values(["station", "frequency_hz"], ignore_index=True)
    details = {
        "ratios": rows[rows.reason == ""],
        "sources": pd.concat(sources, names=["frequency_hz", "event"]).reset_index(
            name="amplitude"
        ),
        "path": pd.DataFrame({"frequency_hz": slopes.keys(), "slope_per_km": slopes.values()}),
    }
    notes = (
        [] if reference else ["No reference is given, so the geometric mean of all stations is 1."]
    )
    return site_result(measured, rows, table.assign(reference=reference or "mean"), notes, details)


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
    return result
