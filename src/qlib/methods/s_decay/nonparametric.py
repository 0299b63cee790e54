"""Decay with distance as a free, smooth curve: ln U = source + site + ln A(f, R)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.errors import InputError
from qlib.core.measurements import Measurements, require_method
from qlib.core.q.decay import distance_spread_km
from qlib.core.statistics.regression import codes_of, solve_terms
from qlib.methods.s_decay.estimator import MIN_SPREAD_KM

_CURVE = ["frequency_hz", "distance_km", "attenuation", "records"]
_STATIONS = ["frequency_hz", "station", "log10_term", "records"]


def _penalty(count: int, records: int, smoothing: float, damping: float) -> Array:
    first = np.diff(np.eye(count), axis=0)
    if damping:
        roughness = damping * first.T @ first
    else:
        roughness = np.sqrt(smoothing * records / count) * np.diff(first, axis=0)
    return roughness.T @ roughness + 1e-9 * np.eye(count)


def _joined(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)


def attenuation_terms(
    measured: Measurements,
    *,
    nodes: int = 25,
    smoothing: float = 5.0,
    nodes_km: Sequence[float] = (),
    station_terms: bool = False,
    damping: float = 0.0,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nonparametric A(f, R), equal to 1 at the first node, and the station terms beside it.

    ln A is linear between ``nodes`` evenly spaced distances, or between ``nodes_km``, outside which
    records are left out. ``smoothing`` weighs its curvature against the mean number of records at a
    node, and so bridges empty nodes. A ``damping`` λ replaces that by the penalty λ² ‖ΔᵀΔ ln A‖² of
    Holt and others (2022), with Δ the difference between neighbouring nodes. The station terms sum
    to zero, and are positive where a station amplifies.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `SDecay`.
    nodes : int
        Number of evenly spaced distances.
    smoothing : float
        Weight of the penalty on curvature.
    nodes_km : sequence of float
        Hypocentral distances to use instead, in km.
    station_terms : bool
        Whether each station has a term.
    damping : float
        The penalty λ; 0 means that ``smoothing`` is used.

    Returns
    -------
    curve : pandas.DataFrame
        A by frequency and distance in km.
    stations : pandas.DataFrame
        The station terms; empty if none are fitted.
    """
    require_method(measured, "s_decay")
    if (len(nodes_km) or nodes) < 3 or not (np.diff(nodes_km) > 0).all():
        raise InputError(
            f"nodes_km needs three or more rising distances, not {nodes_km or nodes!r}."
        )
    used, curves, sites = measured.used, [], []
    grid_km = np.array(nodes_km, float)
    if not len(grid_km):
        grid_km = np.linspace(used.distance_km.min(), used.distance_km.max(), nodes)
    used = used[used.distance_km.between(grid_km[0], grid_km[-1])]
    for frequency_hz, band in used.groupby("frequency_hz"):
        if distance_spread_km(band.assign(x_km=band.distance_km), station_terms) < MIN_SPREAD_KM:
            continue
        shares = np.column_stack(
            [np.interp(band.distance_km, grid_km, unit) for unit in np.eye(len(grid_km))]
        )
        stations = codes_of(band.station) if station_terms else None
        penalty = _penalty(len(grid_km), len(band), smoothing, damping)[1:, 1:]
        y = np.log(band.amplitude.to_numpy())
        solution = solve_terms(y, shares[:, 1:], codes_of(band.event), stations, x_penalty=penalty)
        nearest = shares.argmax(axis=1)
        logs = np.append(0, solution.coefficients).clip(-50, 50)
        counts = np.bincount(nearest)  # the curve ends at the last node that has records
        values = frequency_hz, grid_km[: len(counts)], np.exp(logs[: len(counts)]), counts
        curves.append(pd.DataFrame(dict(zip(_CURVE, values))))
        if stations is not None:
            terms = (solution.level_terms - solution.level_terms.mean()) / np.log(10)
            own = frequency_hz, sorted(set(band.station)), terms, np.bincount(stations)
            sites.append(pd.DataFrame(dict(zip(_STATIONS, own))))
    return _joined(curves, _CURVE), _joined(sites, _STATIONS)


def attenuation_function(
    measured: Measurements,
    *,
    nodes: int = 25,
    smoothing: float = 5.0,
    nodes_km: Sequence[float] = (),
    station_terms: bool = False,
    damping: float = 0.0,
) -> pd.DataFrame:
    """The curve of `attenuation_terms` alone.

    Parameters
    ----------
    measured, nodes, smoothing, nodes_km, station_terms, damping
        As in `attenuation_terms`.

    Returns
    -------
    pandas.DataFrame
        A by frequency and distance in km.
    """
    curve, _ = attenuation_terms(
        measured,
        nodes=nodes,
        smoothing=smoothing,
        nodes_km=nodes_km,
        station_terms=station_terms,
        damping=damping,
    )
    return curve
