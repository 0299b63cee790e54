"""Qp and Qs from direct waves normalised by the coda (Predein and others, 2017)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.errors import require_choice, require_velocity
from qlib.core.measurements import Measurements, by_band, require_method
from qlib.core.q.checks import Doubt
from qlib.core.q.coda_share import without_coda
from qlib.core.q.decay import (
    TERMS_TAKEN,
    line_fits,
    path_taken,
    warn_of_guided_waves,
    without_spreading,
)
from qlib.core.q.pooled import BandFit, averaged_result, pooled_result
from qlib.core.q.result import QResult, skip
from qlib.core.q.selection import choose_records, with_weak
from qlib.core.q.terms import decay_fit, with_reduced
from qlib.core.rejections import usable
from qlib.core.words import extent

MIN_SPREAD_KM = 5.0
_FEWEST_EVENTS = 3
_FAR_S = 10.0
_MOVING = (
    "The coda window moves with distance, as in the study's program, and we do not correct for "
    "it. That raises Q, and can make it negative. The study's equations take one lapse time, and "
    "all its Q are positive."
)


def _about_station(rows: pd.DataFrame, column: str) -> pd.Series:
    return rows[column] - rows.groupby(["station", "frequency_hz"])[column].transform("mean")


def _unfit(used: pd.DataFrame, terms: str) -> str:
    if (events := used.event.nunique()) < _FEWEST_EVENTS:
        return f"{events} event{'s are' if events > 1 else ' is'} too few for a Q."
    x_km = _about_station(used, "x_km") if terms == "station" else used.x_km
    if (spread_km := x_km.std(ddof=0)) < MIN_SPREAD_KM:
        return (
            f"No station has events at different enough distances: they spread over "
            f"{spread_km:.1f} km RMS, and {MIN_SPREAD_KM:g} km is needed."
        )
    return ""


def _ordinary(measured: Measurements, rows: pd.DataFrame, velocity_km_s: float) -> QResult:
    used = rows[usable(rows)]
    centred = used.assign(x_km=_about_station(used, "x_km"), y=_about_station(used, "y"))
    fits = line_fits(centred, [], velocity_km_s).assign(kept=True)
    # Each further station's constant costs a degree of freedom.
    points = fits.points + 1 - fits.frequency_hz.map(used.groupby("frequency_hz").station.nunique())
    inflation = np.sqrt((fits.points - 2) / (points - 2).where(points > 2))
    fits = fits.assign(points=points, inverse_q_se=fits.inverse_q_se * inflation)
    notes = [_MOVING] if used.lapse_s.std() > 1 else []
    result = averaged_result(measured, with_reduced(rows, "station"), fits, "inverse", notes)
    moving = ", which moved with distance and was not corrected for" if notes else ""
    return result.taking(f"the coda at a lapse time of {extent(used.lapse_s, 's')}{moving}")


def _extrapolated(
    measured: Measurements, rows: pd.DataFrame, velocity_km_s: float, terms: str, seed: int
) -> QResult:
    """Extrapolate each coda to the common lapse time along the decay of all codas, then fit."""
    lapse_s = measured.recipe.lapse_s
    rows = rows.assign(unshifted=rows.y + np.log(lapse_s / rows.lapse_s))
    y = rows.unshifted.to_numpy(copy=True)
    for at in by_band(rows, np.isfinite(y)).values():
        band = rows.iloc[at]
        if usable(band).any():
            y[at] += CodaCurve.of(band, lapse_s).fall(usable(band))
    rows = choose_records(measured, rows.assign(y=y), terms)

    def band_fit(band: pd.DataFrame, frequency_hz: float) -> BandFit:
        curve, unshifted = CodaCurve.of(band, lapse_s), band.unshifted.to_numpy()
        # Each replicate fits the coda's decay anew, so that its error enters the interval.
        fit = decay_fit(
            band, terms, frequency_hz, velocity_km_s, lambda keep: unshifted + curve.fall(keep)
        )
        near = np.abs(band.lapse_s.to_numpy() - lapse_s) <= _FAR_S
        if near.mean() >= 0.5:
            return fit
        text = (
            f"Most codas are extrapolated: {1 - near.mean():.0%}, to {lapse_s:g} s; the others give"
        )
        return fit._replace(doubts=[Doubt(text, near)])

    share = ((rows.lapse_s[usable(rows)] - lapse_s).abs() > _FAR_S).mean()
    notes = [
        f"The coda is taken at {lapse_s:g} s. In {share:.0%} of the measurements the nearest "
        f"usable coda window lies over {_FAR_S:g} s from that, and is extrapolated with the "
        "measured decay."
    ]
    if terms != "station":
        notes.append("Each station has its own constant, as a random effect.")
    return pooled_result(measured, with_reduced(rows, terms), band_fit, seed, notes).taking(
        f"the coda at a lapse time of {lapse_s:g} s, extrapolated with its measured decay by over "
        f"{_FAR_S:g} s in {share:.0%} of the measurements"
    )


def coda_norm(
    measured: Measurements,
    *,
    vs_km_s: float = 3.51,
    vp_km_s: float = 6.15,
    spreading_exponent: float = 1.0,
    crossover_km: float = np.inf,
    terms: str = "auto",
    seed: int = 0,
    subtract_coda: bool = True,
) -> QResult:
    """Q from ln(A r^η / Ac) = station constant - π f r / (Q V), with r hypocentral.

    V is ``vp_km_s`` for `CodaNormP` measurements and ``vs_km_s`` for `CodaNormS`. The equation
    needs the coda Ac at one lapse time. ``paper`` fits its measurements as they are, with no
    correction for a window that moves.

    In theory all stations share one constant. With three or more, ``recommended`` lets each
    depart from it as far as the data show (a random effect); ``terms="station"`` frees them.
    Its S waves spread as r^-0.5 beyond ``crossover_km``, and ``subtract_coda`` takes the coda's
    share out of their windows.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `CodaNormP` or `CodaNormS`.
    vs_km_s : float
        The S velocity, in km/s.
    vp_km_s : float
        The P velocity, in km/s.
    spreading_exponent : float
        η in R^-η.
    crossover_km : float
        Beyond this distance, in km, S spreads as R^-0.5.
    terms : str
        "auto", or "station" for free constants.
    seed : int
        Groups events and stations for resampling.
    subtract_coda : bool
        Whether to take the coda's share out of the S window.

    Returns
    -------
    QResult

    Examples
    --------
    >>> twin = qlib.read_data("twin", study="scattering")
    >>> (measured,) = qlib.measure(twin, [qlib.CodaNormS(bands_hz=[3, 6])])
    >>> qlib.coda_norm(measured).table.status.tolist()
    ['ok', 'ok']
    """
    require_method(measured, "coda_norm_s", "coda_norm_p")
    require_choice("terms", terms, ("auto", "station"))
    require_velocity(vs_km_s=vs_km_s, vp_km_s=vp_km_s)
    if (measured.method, measured.estimator) != ("coda_norm_s", "recommended"):
        crossover_km = np.inf
    rows = without_spreading(measured.rows, spreading_exponent, crossover_km=crossover_km)
    used = rows[["event", "station", "frequency_hz", "x_km"]][usable(rows)]
    if used.empty:
        return skip(measured, rows)
    rows["y"] -= np.log(rows.coda_amplitude)
    random = terms == "auto" and measured.estimator != "paper" and used.station.nunique() > 2
    terms = "random station" if random else "station"
    if why := _unfit(used, terms):
        return skip(measured, rows, why)
    wave, velocity_km_s = ("P", vp_km_s) if measured.method == "coda_norm_p" else ("S", vs_km_s)
    if measured.estimator == "paper":
        result = _ordinary(measured, rows, velocity_km_s)
    else:
        rows, notes = without_coda(with_weak(rows)) if subtract_coda else (with_weak(rows), [])
        result = _extrapolated(measured, rows, velocity_km_s, terms, seed)
        result = result if result.skipped else replace(result, notes=(*result.notes, *notes))
        result = warn_of_guided_waves(result, spreading_exponent, crossover_km)
    return result.described(
        measured,
        f"Q of {wave} was found from the decay with distance of direct {wave} over the coda of the "
        "same record (Aki, 1980; Predein and others, 2017).",
        *path_taken(result.rows, wave, velocity_km_s, spreading_exponent, crossover_km),
        TERMS_TAKEN[terms],
    )


def _shapes(time_s: Array, count: int) -> Array:
    """Along a last axis, scaled to like slopes at about 50 s."""
    return np.stack([time_s, 50 * np.log(time_s), 15 * np.sqrt(time_s)][:count], axis=-1)


def _shape_count(middle_s: Array) -> int:
    early_s, late_s = np.quantile(middle_s, [0.03, 0.97])
    if late_s > 3 * early_s and len(middle_s) > 60:
        return 3
    return 2 if late_s > 1.3 * early_s and len(middle_s) > 15 else 1


@dataclass(frozen=True)
class CodaCurve:
    """By row: each shape's slope over its coda, and change from there to the common lapse time."""

    slopes: Array
    changes: Array
    decay_per_s: Array
    weights: Array

    @classmethod
    def of(cls, band: pd.DataFrame, lapse_s: float) -> "CodaCurve":
        own_s = band.lapse_s.to_numpy()
        first_s = np.asarray(band.get("decay_start_s", own_s - 2))
        last_s = np.asarray(band.get("decay_end_s", own_s + 2))
        count = _shape_count((first_s + last_s) / 2)
        time_s = np.linspace(first_s, last_s, 9)
        centred_s = (time_s - time_s.mean(axis=0))[..., None]
        return cls(
            slopes=(centred_s * _shapes(time_s, count)).sum(axis=0) / (centred_s**2).sum(axis=0),
            changes=_shapes(np.array(lapse_s), count) - _shapes(own_s, count),
            decay_per_s=(np.pi * band.frequency_hz * band.coda_inverse_q).to_numpy(),
            weights=band.weight_s2.to_numpy(),
        )

    def fall(self, keep: Array) -> Array:
        """How far each row's ln(t A) falls by the common lapse time, as the kept codas show it."""
        weighted = self.slopes.T * (self.weights * keep)
        normal = weighted @ self.slopes + 1e-9 * np.eye(len(weighted))
        return self.changes @ np.linalg.solve(normal, weighted @ self.decay_per_s)
