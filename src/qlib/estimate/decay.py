"""Amplitude against distance: the regressions that S decay and Lg decay share."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.base.errors import InputError, require_choice, require_velocity
from qlib.base.measurements import Measurements
from qlib.estimate.pooled import inverse_q_from_slope, pooled_result
from qlib.estimate.regression import Solution, codes_of, fit_lines, shrinkage, solve_terms
from qlib.estimate.result import QResult, reject, skip

# Station terms need distances that vary at each station by well over a location error.
_SEPARABLE_KM, _SEPARABLE_SHARE = 5.0, 0.1
_BODY_WAVES_TO_KM = 150.0
_SUSPECT_FACTOR = 20
# What has a free term, what has a second one, and whether that is a random effect.
_TERMS = {
    "event": ("event", "", False),
    "event+station": ("event", "station", False),
    "auto": ("event", "station", True),
    "station": ("station", "", False),
    "random station": ("", "station", True),
}


def without_spreading(
    rows: pd.DataFrame, exponent: float, distance: str = "distance_km", crossover_km: float = np.inf
) -> pd.DataFrame:
    """Add ``x_km`` and ``y`` = ln(amplitude × R^exponent); beyond the crossover, R^0.5 instead."""
    if not crossover_km > 0:
        raise InputError(f"crossover_km must be positive, not {crossover_km!r}.")
    x_km = rows[distance]
    near_km = x_km.clip(upper=crossover_km)
    spreading = near_km**exponent * np.sqrt(x_km / near_km)
    return rows.assign(x_km=x_km, y=np.log(rows.get("amplitude", np.nan) * spreading))


def line_fits(used: pd.DataFrame, by: list[str], velocity_km_s: float) -> pd.DataFrame:
    """A line of ``y`` against ``x_km`` in each group and band, with its signed 1/Q."""
    require_velocity(velocity_km_s=velocity_km_s)
    fits = fit_lines(used, [*by, "frequency_hz"], "x_km", "y")
    inverse_q = inverse_q_from_slope(fits.slope, fits.frequency_hz, velocity_km_s)
    error = inverse_q_from_slope(-fits.slope_se, fits.frequency_hz, velocity_km_s)
    return fits.assign(
        inverse_q=inverse_q, inverse_q_se=error, q=1 / inverse_q.where(inverse_q > 0)
    )


def keep_fits(
    rows: pd.DataFrame, fits: pd.DataFrame, by: list[str], min_r: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Mark the fits that a study would keep, and reject the records of the others."""
    fits = fits.assign(kept=(fits.points >= 3) & (fits.inverse_q > 0) & (fits.r.abs() >= min_r))
    keys = [*by, "frequency_hz"]
    fate = rows[keys].merge(fits, how="left", on=keys).set_axis(rows.index)
    rows = reject(rows, fate.points < 3, "too few stations: under three for this event's fit")
    rows = reject(rows, ~(fate.inverse_q > 0), "no decay: this event's fit does not fall")
    return reject(rows, fate.r.abs() < min_r, f"low correlation: |r| under {min_r:.2f}"), fits


def distance_spread_km(used: pd.DataFrame, station_terms: bool) -> float:
    """RMS of the distances that event terms, and perhaps station terms, leave to fit a slope."""
    records = used.drop_duplicates("record")
    x_km, stations = records.x_km.to_numpy(), codes_of(records.station) if station_terms else None
    leverage = solve_terms(x_km, x_km, codes_of(records.event), stations).leverage[0]
    return float(np.sqrt(max(leverage, 0) / len(records)))


def stations_separable(used: pd.DataFrame) -> tuple[bool, str]:
    """Whether station terms can be told apart from distance, and a sentence on it."""
    spread_km, left_km = distance_spread_km(used, False), distance_spread_km(used, True)
    records = used.drop_duplicates("record")
    spare = len(records) - records.event.nunique() - records.station.nunique()
    if left_km >= max(_SEPARABLE_KM, _SEPARABLE_SHARE * spread_km) and spare >= 3:
        return True, "Event terms are fitted, and station terms as random effects."
    return False, (
        f"Station terms cannot be told from distance: each station sits at nearly one distance "
        f"or has too few records (they would leave {left_km:.1f} km of a {spread_km:.0f} km "
        "spread). Only event terms are fitted, so site response can pass for attenuation."
    )


def solver(band: pd.DataFrame, terms: str) -> Callable[..., Solution]:
    """The fit of one band as a function of the rows to keep and, optionally, of another y."""
    group, level, random = _TERMS[terms]
    y, x_km = band.y.to_numpy(), band.x_km.to_numpy()
    groups = codes_of(band[group]) if group else np.zeros(len(band), int)
    if not level:
        return lambda keep, y=y: solve_terms(y[keep], x_km[keep], groups[keep])
    levels = codes_of(band[level])
    penalty = shrinkage(y, x_km, groups, levels) if random else None
    return lambda keep, y=y: solve_terms(y[keep], x_km[keep], groups[keep], levels[keep], penalty)


def reject_outliers(rows: pd.DataFrame, terms: str) -> pd.DataFrame:
    """Reject amplitudes over ten times, and six robust deviations, off the fit: faulty sensors."""
    for _, band in rows[rows.reason == ""].groupby("frequency_hz"):
        for _ in range(10):
            off = np.abs(solver(band, terms)(np.ones(len(band), bool)).residuals)
            # A wild value drags its neighbours, so only the worst go in each pass.
            wild = off > max(np.log(10), 6 * 1.4826 * np.median(off), 0.7 * off.max())
            if not wild.any():
                break
            rows = reject(
                rows, rows.index.isin(band.index[wild]), "outlier: over tenfold off the fit"
            )
            band = band[~wild]
    return rows


def with_reduced(rows: pd.DataFrame, terms: str) -> pd.DataFrame:
    """Add the fitted line, and ``y`` less the terms of its event and station, for drawing."""
    reduced, fitted = pd.Series(np.nan, rows.index), pd.Series(np.nan, rows.index)
    for _, band in rows.groupby("frequency_hz"):
        if len(used := band[band.reason == ""]):
            solution = solver(used, terms)(np.ones(len(used), bool))
            left = band.y
            for name, values in zip(
                _TERMS[terms][:2], (solution.group_terms, solution.level_terms)
            ):
                if name:
                    left = left - band[name].map(dict(zip(sorted(set(used[name])), values)))
                elif len(values):
                    left = left - values[0]
            reduced[band.index], fitted[band.index] = left, solution.coefficients[0] * band.x_km
    return rows.assign(reduced=reduced, fitted=fitted)


def _suspect_stations(used: pd.DataFrame) -> list[str]:
    """A note on stations so far off the others, in some band, that no site could explain it."""
    found: set[str] = set()
    for _, band in used.groupby("frequency_hz"):
        terms = solver(band, "event+station")(np.ones(len(band), bool)).level_terms
        far = np.abs(terms - np.median(terms)) > np.log(_SUSPECT_FACTOR)
        found |= set(np.array(sorted(set(band.station)))[far].tolist())
    note = f"Over {_SUSPECT_FACTOR} times off the other stations, so check the response: "
    return [note + ", ".join(sorted(found)) + "."] if found else []


def pooled_decay(
    measured: Measurements,
    rows: pd.DataFrame,
    velocity_km_s: float,
    terms: str,
    min_spread_km: float,
    seed: int,
) -> QResult:
    """One regression a band: y = event term (+ station term) - π f x / (Q v)."""
    require_choice("terms", terms, ("auto", "event", "event+station"))
    require_velocity(vs_km_s=velocity_km_s)
    used = rows[rows.reason == ""]
    if used.empty:
        return skip(measured, rows)
    if (spread_km := distance_spread_km(used, False)) < min_spread_km:
        why = (
            f"No event has records at different enough distances: the {used.record.nunique()} "
            f"usable records spread over {spread_km:.1f} km RMS, and {min_spread_km:g} km is "
            "needed."
        )
        return skip(measured, rows, why)
    separable, note = stations_separable(used)
    if terms == "event+station" and not separable:
        return skip(measured, rows, note.split(" Only")[0])
    chosen = terms if separable else "event"
    rows = reject_outliers(rows, "auto" if separable else "event")  # the same for any terms

    def band_fit(band: pd.DataFrame, frequency_hz: float) -> Callable[[Array], float]:
        solve = solver(band, chosen)
        return lambda keep: inverse_q_from_slope(
            solve(keep).coefficients[0], frequency_hz, velocity_km_s
        )

    note = {
        "event": "Only event terms are fitted.",
        "event+station": "Station terms are free.",
    }.get(terms, note)
    notes = [note, *(_suspect_stations(rows[rows.reason == ""]) if separable else [])]
    return pooled_result(measured, with_reduced(rows, chosen), band_fit, seed, notes)


def warn_of_guided_waves(
    result: QResult, spreading_exponent: float, crossover_km: float
) -> QResult:
    """Add a note if body-wave spreading is assumed far beyond the crossover distance."""
    far = (result.used.distance_km > _BODY_WAVES_TO_KM).mean()
    if not (far > 0.1 and spreading_exponent > 0.8 and crossover_km > _BODY_WAVES_TO_KM):
        return result
    note = (
        f"{far:.0%} of the measurements lie beyond {_BODY_WAVES_TO_KM:g} km, where waves guided by "
        f"the crust spread more slowly than R^-{spreading_exponent:g}. That raises Q; for S, set "
        "crossover_km."
    )
    return replace(result, notes=(*result.notes, note))
