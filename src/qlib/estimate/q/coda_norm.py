"""Qp and Qs from direct waves normalised by the coda (Predein and others, 2017)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.base.errors import InputError, require_choice, require_velocity
from qlib.base.measurements import Measurements, by_band
from qlib.base.rejections import usable
from qlib.estimate.q.checks import BandFit
from qlib.estimate.q.coda_share import without_coda
from qlib.estimate.q.decay import line_fits, warn_of_guided_waves, without_spreading
from qlib.estimate.q.pooled import (
    averaged_result,
    pooled_result,
    require_method,
)
from qlib.estimate.q.selection import choose_records, with_weak
from qlib.estimate.q.terms import Terms, with_reduced
from qlib.estimate.result import QResult, skip

_MIN_SPREAD_KM = 5.0
_FEWEST_EVENTS = 3
_FAR_CARRY_S = 10.0
_QUADRANTS_DEG = ((0, 90), (90, 180), (180, 270), (270, 360))
_RANDOM = "Each station has its own constant, as a random effect."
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
    if (spread_km := x_km.std(ddof=0)) < _MIN_SPREAD_KM:
        return (
            f"No station has events at different enough distances: they spread over "
            f"{spread_km:.1f} km RMS, and {_MIN_SPREAD_KM:g} km is needed."
        )
    return ""


def _ordinary(measured: Measurements, rows: pd.DataFrame, velocity_km_s: float) -> QResult:
    used = rows[rows.reason == ""]
    centred = used.assign(x_km=_about_station(used, "x_km"), y=_about_station(used, "y"))
    fits = line_fits(centred, [], velocity_km_s).assign(kept=True)
    # Each further station's constant costs a degree of freedom.
    points = fits.points + 1 - fits.frequency_hz.map(used.groupby("frequency_hz").station.nunique())
    inflation = np.sqrt((fits.points - 2) / (points - 2).where(points > 2))
    fits = fits.assign(points=points, inverse_q_se=fits.inverse_q_se * inflation)
    notes = [_MOVING] if used.lapse_s.std() > 1 else []
    return averaged_result(measured, with_reduced(rows, "station"), fits, "inverse", notes)


def _shapes(time_s: Array, count: int) -> Array:
    """The functions of lapse time of which the coda's ln(t A) is made, along a last axis."""
    return np.stack([time_s, 50 * np.log(time_s), 15 * np.sqrt(time_s)][:count], axis=-1)


def _coda_curve(band: pd.DataFrame, lapse_s: float) -> tuple[Array, Callable[[Array], Array]]:
    """How each shape changes from a row's lapse time to the common one, and the shapes' amounts.

    The amounts come from the slopes of all codas, each over its own lapse times. So the curve
    follows a coda Q that grows with lapse time, as far as those times differ enough to show it.
    """
    own_s = band.lapse_s.to_numpy()
    first_s, last_s = (
        np.asarray(band.get(f"decay_{end}_s", own_s + shift_s))
        for end, shift_s in (("start", -2), ("end", 2))
    )
    early_s, late_s = np.quantile(first_s + last_s, [0.03, 0.97])
    count = (
        1 + (late_s > 1.3 * early_s and len(band) > 15) + (late_s > 3 * early_s and len(band) > 60)
    )
    time_s = np.linspace(first_s, last_s, 9, axis=1)
    centred_s = time_s - time_s.mean(axis=1, keepdims=True)
    slopes = (
        np.einsum("rt,rts->rs", centred_s, _shapes(time_s, count))
        / (centred_s**2).sum(axis=1)[:, None]
    )
    weighted = slopes * band.weight_s2.to_numpy()[:, None]
    normals = (weighted[:, :, None] * slopes[:, None]).reshape(len(band), -1)
    rights = (
        weighted * np.pi * (band.frequency_hz.to_numpy() * band.coda_inverse_q.to_numpy())[:, None]
    )

    def amounts(masks: Array) -> Array:
        normal = (masks @ normals).reshape(-1, count, count) + 1e-9 * np.eye(count)
        return np.linalg.solve(normal, (masks @ rights)[..., None])[..., 0]

    return _shapes(np.array(lapse_s), count) - _shapes(own_s, count), amounts


def _carried(
    measured: Measurements, rows: pd.DataFrame, velocity_km_s: float, terms: str, seed: int
) -> QResult:
    """Extrapolate each coda to the common lapse time along the decay of all codas, then fit."""
    lapse_s = measured.recipe.lapse_s
    y = np.array(rows.y + np.log(lapse_s / rows.lapse_s))
    rows = rows.assign(unshifted=y.copy())
    codas, sound = (
        rows.filter(regex="^(decay_|lapse_s|weight_s2|frequency|coda_inverse)"),
        usable(rows),
    )
    for at in by_band(rows, np.isfinite(y)).values():
        if sound[at].any():
            shifts, amounts = _coda_curve(codas.take(at), lapse_s)
            y[at] += shifts @ amounts(sound[None, at])[0]
    rows = choose_records(measured, rows.assign(y=y), terms)

    def band_fit(band: pd.DataFrame, frequency_hz: float) -> BandFit:
        # The coda's decay is measured anew in each replicate, so that its error enters the
        # interval.
        fit = Terms(band, terms)
        fit.y = band.unshifted.to_numpy()
        found = fit.band_fit(frequency_hz, velocity_km_s, *_coda_curve(band, lapse_s))
        near = np.abs(band.lapse_s.to_numpy() - lapse_s) <= _FAR_CARRY_S
        text = (
            f"Most codas are extrapolated: {1 - near.mean():.0%}, to {lapse_s:g} s; the others give"
        )
        return found._replace(doubts=[(text, near)] if near.mean() < 0.5 else [])

    share = ((rows.lapse_s[usable(rows)] - lapse_s).abs() > _FAR_CARRY_S).mean()
    note = (
        f"The coda is taken at {lapse_s:g} s. In {share:.0%} of the measurements the nearest "
        "usable "
        f"coda window lies over {_FAR_CARRY_S:g} s from that, and is extrapolated with the "
        "measured decay."
    )
    notes = [note, *[_RANDOM] * (terms != "station")]
    return pooled_result(measured, with_reduced(rows, terms), band_fit, seed, notes)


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
    velocity_km_s = vp_km_s if measured.method == "coda_norm_p" else vs_km_s
    if measured.estimator == "paper":
        return _ordinary(measured, rows, velocity_km_s)
    rows, notes = without_coda(with_weak(rows)) if subtract_coda else (with_weak(rows), [])
    result = _carried(measured, rows, velocity_km_s, terms, seed)
    result = result if result.skipped else replace(result, notes=(*result.notes, *notes))
    return warn_of_guided_waves(result, spreading_exponent, crossover_km)


def by_sector(
    measured: Measurements, sectors_deg: Sequence[Sequence[float]] = ()
) -> dict[str, Measurements]:
    """Split measurements by back-azimuth, into quadrants unless ``[from, to]`` pairs are given.

    A sector runs clockwise and may pass north, as [330, 20] does. Empty ones are left out.

    Parameters
    ----------
    measured : Measurements
    sectors_deg : sequence
        [from, to] pairs of back-azimuth, in degrees.

    Returns
    -------
    dict of Measurements
        By the sector's name.
    """
    parts = {}
    for sector in sectors_deg or _QUADRANTS_DEG:
        if (
            np.shape(sector) != (2,)
            or sector[0] == sector[1]
            or not all(0 <= d <= 360 for d in sector)
        ):
            raise InputError(f"sectors_deg needs [from, to] pairs within 0-360, not {sector!r}.")
        width_deg = (sector[1] - sector[0]) % 360 or 360
        rows = measured.rows[(measured.rows.back_azimuth_deg - sector[0]) % 360 < width_deg]
        if len(rows):
            parts[f"{sector[0]:g}-{sector[1]:g}°"] = replace(measured, rows=rows)
    return parts


def decrements(results: Mapping[str, QResult], velocity_km_s: float) -> pd.DataFrame:
    """Power laws by sector, with the decrement γ = π f / (Q V) at 1 Hz.

    Parameters
    ----------
    results : mapping of QResult
        By sector.
    velocity_km_s : float
        The wave's velocity, in km/s.

    Returns
    -------
    pandas.DataFrame
        A row a sector, with γ in 1/km.
    """
    require_velocity(velocity_km_s=velocity_km_s)
    names = ["q0", "q0_low", "q0_high", "n", "n_low", "n_high"]
    rows = [
        [sector, r.method, r.estimator, *(getattr(r.power_law, name, np.nan) for name in names)]
        for sector, r in results.items()
    ]
    table = pd.DataFrame(rows, columns=["sector", "method", "estimator", *names])
    ends = {"gamma_per_km": "q0", "gamma_low": "q0_high", "gamma_high": "q0_low"}
    return table.assign(**{k: np.pi / (table[q] * velocity_km_s) for k, q in ends.items()})


def qs_over_qp(s: Mapping[str, QResult], p: Mapping[str, QResult]) -> pd.DataFrame:
    """Qs/Qp by sector, in the bands where both are resolved.

    The interval is Fieller's, with the two errors taken to be independent.

    Parameters
    ----------
    s : mapping of QResult
        Qs by sector.
    p : mapping of QResult
        Qp by sector.

    Returns
    -------
    pandas.DataFrame
        A row a sector and band, with 95% limits.
    """
    rows = []
    for sector in (sector for sector in s if sector in p):
        tables = [result[sector].table.query("status == 'ok'") for result in (p, s)]
        for row in (
            tables[0].merge(tables[1], on="frequency_hz", suffixes=("_p", "_s")).itertuples()
        ):
            a, b = row.inverse_q_p, row.inverse_q_s
            da, db = a - row.inverse_q_low_p, b - row.inverse_q_low_s
            root = np.sqrt((a * db) ** 2 + da**2 * (b**2 - db**2))
            ends = [(a * b + sign * root) / (b**2 - db**2) for sign in (-1, 1)]
            rows.append([sector, row.frequency_hz, a / b, *ends])
    return pd.DataFrame(rows, columns=["sector", "frequency_hz", "qs_over_qp", "low", "high"])
