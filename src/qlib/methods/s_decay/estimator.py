"""Qβ from the decay of direct S with distance (Kastelic and others, 2010)."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from qlib.core.errors import InputError
from qlib.core.measurements import Measurements, require_method
from qlib.core.q.coda_share import without_coda
from qlib.core.q.decay import (
    distance_spread_km,
    keep_fits,
    line_fits,
    path_taken,
    pooled_decay,
    warn_of_guided_waves,
    without_spreading,
)
from qlib.core.q.pooled import averaged_result
from qlib.core.q.power_law import fit_power_law
from qlib.core.q.result import QResult, skip
from qlib.core.q.selection import with_weak
from qlib.core.rejections import reject, usable

REFERENCE_ML = 2.8
MIN_SPREAD_KM = 3.0
_BINS = 6
HOW = (
    "Q was found from the decay of the Fourier amplitude of direct S with hypocentral distance "
    "(Kastelic and others, 2010)."
)


def offered(
    measured: Measurements, exponent: float, max_distance_km: float, crossover_km: float = np.inf
) -> pd.DataFrame:
    require_method(measured, "s_decay")
    rows = without_spreading(measured.rows, exponent, crossover_km=crossover_km)
    rows = with_weak(rows) if measured.estimator == "recommended" else rows
    return reject(rows, rows.distance_km > max_distance_km, f"too far: over {max_distance_km:g} km")


def _bins(used: pd.DataFrame, edges_km: Sequence[float]) -> pd.Series:
    if len(edges_km):
        if len(edges_km) < 4 or not (np.diff(edges_km) > 0).all():
            raise InputError(f"bin_edges_km needs four or more rising distances: {edges_km!r}.")
        return pd.cut(used.epicentral_km, list(edges_km), labels=False, include_lowest=True)
    return pd.qcut(used.epicentral_km, _BINS, labels=False, duplicates="drop")


def _binned(
    measured: Measurements,
    rows: pd.DataFrame,
    vs_km_s: float,
    exponent: float,
    edges_km: Sequence[float],
) -> QResult:
    rows = reject(rows, rows.magnitude.isna(), "no magnitude: the study scales amplitudes by ML")
    used = rows[usable(rows)]
    if used.empty:
        return skip(measured, rows)
    used = used.assign(bin=_bins(used, edges_km))
    rows = reject(rows, used.bin.isna().reindex(rows.index, fill_value=False), "outside the bins")
    if used.bin.nunique() < 3 or used.distance_km.std() < MIN_SPREAD_KM:
        return skip(measured, rows, "The records fill fewer than three distinct distance bins.")
    # The study does not print its scaling. Ours is ML's own definition: tenfold a unit.
    used["log_amplitude"] = np.log(used.amplitude) + np.log(10) * (REFERENCE_ML - used.magnitude)
    bins = used.groupby(["frequency_hz", "bin"], as_index=False).agg(
        x_km=("distance_km", "mean"),
        y=("log_amplitude", "mean"),
        deviation=("log_amplitude", "std"),
        records=("record", "nunique"),
    )
    bins["y"] += exponent * np.log(bins.x_km)
    fits = line_fits(bins, [], vs_km_s).assign(kept=True)
    note = f"Amplitudes are scaled to ML {REFERENCE_ML} by 10^({REFERENCE_ML} - ML), then binned."
    return averaged_result(measured, rows, fits, "inverse", [note], {"bins": bins}).taking(
        f"amplitudes scaled to ML {REFERENCE_ML} and averaged in {bins.bin.nunique()} distance bins"
    )


def s_decay(
    measured: Measurements,
    *,
    vs_km_s: float = 3.4,
    spreading_exponent: float = 1.0,
    crossover_km: float = np.inf,
    terms: str = "auto",
    bin_edges_km: Sequence[float] = (),
    max_distance_km: float = np.inf,
    seed: int = 0,
    subtract_coda: bool = True,
) -> QResult:
    """Q from ln U + η ln R = source - π f R / (Q β), with R the hypocentral distance.

    ``paper`` measurements are scaled to ML 2.8, averaged in bins of epicentral distance (six of
    equal count unless ``bin_edges_km`` is given) and fitted. ``recommended`` ones are fitted
    together with a term for each event and, under ``terms="auto"``, a random effect for each
    station if the geometry allows. "event" has no station terms, and "event+station" free ones.
    Beyond ``crossover_km`` they are taken to spread as R^-0.5, as waves guided by the crust do.
    ``subtract_coda`` takes the coda's share out of their S windows.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `SDecay`.
    vs_km_s : float
        The S velocity, in km/s.
    spreading_exponent : float
        η in R^-η.
    crossover_km : float
        Beyond this distance, in km, S spreads as R^-0.5.
    terms : str
        "auto" for random station terms, "event" for none, "event+station" for free ones.
    bin_edges_km : sequence of float
        Edges of the bins of ``paper``, in epicentral km.
    max_distance_km : float
        Farther records are left out; hypocentral, in km.
    seed : int
        Groups events and stations for resampling.
    subtract_coda : bool
        Whether to take the coda's share out of the S window.

    Returns
    -------
    QResult

    Examples
    --------
    >>> twin = qlib.read_data("twin", vs_km_s=3.4, vp_km_s=5.9)
    >>> law = qlib.s_decay(*qlib.measure(twin, [qlib.SDecay()])).power_law
    >>> bool(law.q0_low < twin.truth["qs"]["q0"] < law.q0_high)
    True
    """
    crossover_km = np.inf if measured.estimator == "paper" else crossover_km
    rows = offered(measured, spreading_exponent, max_distance_km, crossover_km)
    if measured.estimator == "paper":
        result = _binned(measured, rows, vs_km_s, spreading_exponent, bin_edges_km)
    else:
        rows, notes = without_coda(rows) if subtract_coda else (rows, [])
        result = pooled_decay(measured, rows, vs_km_s, terms, MIN_SPREAD_KM, seed, notes)
    path = path_taken(result.rows, "S", vs_km_s, spreading_exponent, crossover_km)
    result = result.described(measured, HOW, *path)
    return warn_of_guided_waves(result, spreading_exponent, crossover_km)


def component_means(kept: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Mean and deviation of single Q values by component and band, and laws through the means."""
    each = pd.concat(
        [kept, kept.assign(component="both")] if kept.component.nunique() > 1 else [kept]
    )
    means = each.groupby(["component", "frequency_hz"], as_index=False).agg(
        q_mean=("q", "mean"), q_std=("q", "std"), fits=("q", "size")
    )
    laws = [
        {"component": component, **asdict(law)}
        for component, own in means.groupby("component")
        if (law := fit_power_law(own.frequency_hz, own.q_mean))
    ]
    return {"means": means, "laws": pd.DataFrame(laws)}


def s_decay_by_event(
    measured: Measurements,
    *,
    vs_km_s: float = 3.4,
    spreading_exponent: float = 1.0,
    min_correlation: float = 0.48,
) -> QResult:
    """The study's first answer: a line for each event, component and band, and the mean of Q.

    ``details`` holds the single "fits", and their "means" and "laws" by component, as in its
    Table 2. It states no threshold; 0.48 is the lowest correlation that the table keeps.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `SDecay`.
    vs_km_s : float
        The S velocity, in km/s.
    spreading_exponent : float
        η in R^-η.
    min_correlation : float
        Fits whose |r| is lower are dropped.

    Returns
    -------
    QResult
    """
    require_method(measured, "s_decay")
    rows = without_spreading(measured.rows, spreading_exponent)
    used = rows[usable(rows)]
    if used.empty:
        return skip(measured, rows)
    if distance_spread_km(used, False) < MIN_SPREAD_KM:
        return skip(measured, rows, "No event has records at different enough distances.")
    by = ["event", "component"]
    rows, fits = keep_fits(rows, line_fits(used, by, vs_km_s), by, min_correlation)
    means = component_means(fits[fits.kept])
    return averaged_result(measured, rows, fits, "arithmetic", (), means).described(
        measured,
        HOW,
        *path_taken(rows, "S", vs_km_s, spreading_exponent),
        f"a line for each event and component, if it fell with |r| of {min_correlation:g} or more",
    )
