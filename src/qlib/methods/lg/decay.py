"""Lg Q from decay with distance (the Virginia thesis)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qlib.core.bands import make_bands
from qlib.core.errors import require_choice
from qlib.core.measurements import EXPLOSIONS, Measurements, require_method
from qlib.core.q.decay import (
    distance_spread_km,
    keep_fits,
    line_fits,
    path_taken,
    pooled_decay,
    without_spreading,
)
from qlib.core.q.pooled import averaged_result
from qlib.core.q.result import QResult, skip
from qlib.core.q.selection import with_weak
from qlib.core.rejections import Kind, reject, rejected_for, usable
from qlib.core.statistics.regression import fit_lines

MIN_SPREAD_KM = 15.0
_APART_FACTOR = 3.0
_NEEDED_TO_HZ = 6.0  # the thesis's narrowest usable band is about 1-6 Hz


def event_residuals(used: pd.DataFrame) -> pd.Series:
    """ln amplitude about each event's own line; NaN where two points would make that line."""
    keys = ["event", "frequency_hz"]
    lines = used[keys].join(fit_lines(used, keys, "x_km", "y").set_index(keys), on=keys)
    return (used.y - lines.intercept - lines.slope * used.x_km).where(lines.points >= 3)


def reject_events(rows: pd.DataFrame) -> pd.DataFrame:
    """Drop weak stations, events with mostly weak stations, and events that do not fall off."""
    low = (rows.frequency_hz <= _NEEDED_TO_HZ) & rejected_for(rows, Kind.LOW_SIGNAL)
    weak = low.groupby(rows.record).transform("any")
    judged = rows[weak | usable(rows)].assign(weak=weak).drop_duplicates("record")
    rows = reject(rows, weak, f"weak station: low signal-to-noise by {_NEEDED_TO_HZ:g} Hz")
    mostly = rows.event.map(judged.groupby("event").weak.mean()) >= 0.5
    rows = reject(rows, mostly, "weak event: no majority of its stations stands above the noise")
    used = rows[usable(rows)]
    lines = fit_lines(used.assign(y=np.log(used.amplitude)), ["event", "frequency_hz"], "x_km", "y")
    flat = rows.event.map(lines.groupby("event").slope.mean()) >= 0
    return reject(rows, flat, "no decay: this event's amplitudes do not fall across the network")


def _single_events(
    measured: Measurements,
    rows: pd.DataFrame,
    velocity_km_s: float,
    min_r2: float,
    law_min_r2: float,
    law_band_hz: Sequence[float],
) -> QResult:
    rows = _reject_apart(reject_events(rows))
    if (used := rows[usable(rows)]).empty:
        return skip(measured, rows)
    rows, fits = keep_fits(rows, line_fits(used, ["event"], velocity_km_s), ["event"], min_r2**0.5)
    inside, where = fits.frequency_hz.between(*law_band_hz), "{:g}-{:g} Hz".format(*law_band_hz)
    if fits.frequency_hz[inside].nunique() < 2:
        inside, where = True, f"any band, since {where} holds fewer than two"
    fits["in_law"] = fits.kept & inside & (fits.r**2 >= law_min_r2)
    notes = [
        f"{fits.kept.sum()} of {len(fits)} single-event fits fall with R² of {min_r2:g} or more.",
        f"The power law takes the {fits.in_law.sum()} with R² of {max(min_r2, law_min_r2):g} or "
        f"more in {where}.",
    ]
    return averaged_result(measured, rows, fits, "geometric", notes).taking(
        f"a line for each event, if it fell with R² of {min_r2:g} or more",
        f"a power law through those with R² of {max(min_r2, law_min_r2):g} or more",
    )


def _reject_apart(rows: pd.DataFrame) -> pd.DataFrame:
    """The thesis's choice by eye, as a rule: over the bands, a factor of three off the others."""
    used = rows[usable(rows)]
    offset = event_residuals(used).groupby(used.record).transform("mean")
    offset -= offset.groupby(used.event).transform("median")
    apart = rows.index.isin(used.index[offset.abs() > np.log(_APART_FACTOR)])
    return reject(rows, apart, "stands apart: three times off this event's other stations")


def lg_decay(
    measured: Measurements,
    *,
    vs_km_s: float = 3.5,
    spreading_exponent: float = 0.5,
    min_r2: float | None = None,
    law_min_r2: float | None = None,
    law_band_hz: Sequence[float] = (1, 4),
    events: str = "all",
    terms: str = "auto",
    seed: int = 0,
) -> QResult:
    """Q from ln A + η ln R = source - π f R / (Q U), with R the epicentral distance.

    ``paper`` fits each event. Its bands average the fits whose R² reaches ``min_r2``, and its power
    law takes those within ``law_band_hz`` that also reach ``law_min_r2``. Left unset, they are the
    thesis's 0.5 and 0.8 (0.7 for earthquakes alone); ``min_r2`` by itself sets both.
    ``recommended`` fits all records at once, with ``terms`` as in `s_decay`.
    ``events`` is "all", "earthquakes" or "explosions". ``vs_km_s`` is Lg's group velocity U.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `LgDecay`.
    vs_km_s : float
        Lg's group velocity U, in km/s.
    spreading_exponent : float
        η in R^-η.
    min_r2 : float
        ``paper`` drops single fits whose R² is lower.
    law_min_r2 : float
        The same for its power law.
    law_band_hz : sequence of float
        The frequencies of that law, as [low, high] in Hz.
    events : str
        "all", "earthquakes" or "explosions".
    terms : str
        "auto" for random station terms, "event" for none, "event+station" for free ones.
    seed : int
        Groups events and stations for resampling.

    Returns
    -------
    QResult

    Examples
    --------
    >>> (measured,) = qlib.measure(qlib.read_data("grsn"), [qlib.LgDecay(bands_hz=[1.5, 3])])
    >>> qlib.lg_decay(measured).table.records.tolist()
    [22, 22]
    """
    require_method(measured, "lg_decay")
    require_choice("events", events, ("all", "earthquakes", "explosions"))
    rows = without_spreading(measured.rows, spreading_exponent, "epicentral_km")
    rows = with_weak(rows) if measured.estimator == "recommended" else rows
    if events != "all":
        blast = rows.type.str.contains(EXPLOSIONS)
        rows = reject(rows, blast != (events == "explosions"), f"other kind of event: not {events}")
    used = rows[usable(rows)]
    if used.empty:
        return skip(measured, rows)
    if (spread_km := distance_spread_km(used, False)) < MIN_SPREAD_KM:
        why = (
            f"Lg needs stations at different regional distances: the {used.record.nunique()} "
            f"usable records lie at {used.x_km.min():.0f}-{used.x_km.max():.0f} km, and spread "
            f"over {spread_km:.1f} km RMS for one event, where {MIN_SPREAD_KM:g} km is needed."
        )
        return skip(measured, rows, why)
    if measured.estimator == "recommended":
        result = pooled_decay(measured, rows, vs_km_s, terms, MIN_SPREAD_KM, seed)
    else:
        if law_min_r2 is None:
            usual = 0.7 if events == "earthquakes" else 0.8
            law_min_r2 = usual if min_r2 is None else min_r2
        min_r2 = 0.5 if min_r2 is None else min_r2
        law_band = make_bands([law_band_hz])[0]
        result = _single_events(measured, rows, vs_km_s, min_r2, law_min_r2, law_band)
    return result.described(
        measured,
        "Lg Q was found from the decay of its Fourier amplitude with epicentral distance.",
        "" if events == "all" else f"{events} only",
        *path_taken(rows, "Lg", vs_km_s, spreading_exponent),
    )
