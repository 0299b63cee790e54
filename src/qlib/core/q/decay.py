"""Amplitude against distance: the regressions that S decay and Lg decay share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.errors import InputError, require_choice, require_velocity
from qlib.core.measurements import Measurements
from qlib.core.q.coda_share import LESS_CODA, capped
from qlib.core.q.pooled import BandFit, pooled_result
from qlib.core.q.result import QResult, skip
from qlib.core.q.selection import choose_records
from qlib.core.q.terms import Terms, decay_fit, inverse_q_from_slope, with_reduced
from qlib.core.rejections import reject, usable, why_unusable
from qlib.core.statistics.regression import codes_of, fit_lines, solve_terms

# Station terms need distances that vary at each station by well over a location error.
_SEPARABLE_KM, _SEPARABLE_SHARE = 5.0, 0.1
_BODY_WAVES_TO_KM = 150.0
_SUSPECT_FACTOR = 20
_TERMS_NOTES = {
    "auto": "Event terms are fitted, and station terms as random effects.",
    "event": "Only event terms are fitted.",
    "event+station": "Station terms are free.",
}
TERMS_TAKEN = {
    "auto": "event terms with random station effects",
    "event": "event terms without station terms",
    "event+station": "event terms with free station terms",
    "station": "a constant for each station",
    "random station": "a random effect for each station",
}
_INSEPARABLE = (
    "Each station saw all events at nearly one distance, or saw too few, so its amplification "
    "cannot be told from attenuation."
)


def without_spreading(
    rows: pd.DataFrame, exponent: float, distance: str = "distance_km", crossover_km: float = np.inf
) -> pd.DataFrame:
    """Add ``x_km`` and ``y`` = ln(amplitude × R^exponent); beyond the crossover, R^0.5 instead."""
    if not crossover_km > 0:
        raise InputError(f"crossover_km must be positive, not {crossover_km!r}.")
    x_km = rows[distance].to_numpy(float)
    near_km = np.minimum(x_km, crossover_km)
    spreading = near_km**exponent * np.sqrt(x_km / near_km)
    with np.errstate(divide="ignore", invalid="ignore"):  # a rejected row may hold anything
        y = np.log(np.asarray(rows.get("amplitude", np.nan)) * spreading)
    return rows.assign(x_km=x_km, y=y)


def path_taken(
    rows: pd.DataFrame,
    wave: str,
    velocity_km_s: float,
    exponent: float,
    crossover_km: float = np.inf,
) -> list[str]:
    """The velocity and spreading of a result's rows in words, and any correction for the coda."""
    spreading = f"spreading as distance to the power −{exponent:g}"
    if (rows.distance_km[usable(rows)] > crossover_km).any():
        spreading += f" (−0.5 beyond {crossover_km:g} km)"
    velocity = f"{'a' if wave == 'P' else 'an'} {wave} velocity of {velocity_km_s:g} km/s"
    return [velocity, spreading, LESS_CODA if "coda_share" in rows else ""]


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
    records = used[["record", "event", "station", "x_km"]].drop_duplicates("record")
    stations = codes_of(records.station) if station_terms else None
    left = solve_terms(records.x_km.to_numpy(), None, codes_of(records.event), stations).residuals
    return float(np.sqrt(np.mean(left**2)))


def stations_separable(used: pd.DataFrame) -> bool:
    """Whether station terms can be told apart from distance."""
    spare = used.record.nunique() - used.event.nunique() - used.station.nunique()
    needed_km = max(_SEPARABLE_KM, _SEPARABLE_SHARE * distance_spread_km(used, False))
    return spare >= 3 and distance_spread_km(used, True) >= needed_km


def _suspect_stations(used: pd.DataFrame) -> list[str]:
    """A note on stations so far off the others, in some band, that no site could explain it."""
    found: set[str] = set()
    for _, band in used.groupby("frequency_hz"):
        terms = Terms.of(band, "event+station").solve().level_terms
        far = np.abs(terms - np.median(terms)) > np.log(_SUSPECT_FACTOR)
        found.update(np.unique(band.station)[far])
    note = f"Over {_SUSPECT_FACTOR} times off the other stations, so check the response"
    return [f"{note}: {', '.join(sorted(found))}."] if found else []


class Choice(NamedTuple):
    """The rows to fit, the terms that their geometry allows, and notes; or why none will do."""

    rows: pd.DataFrame
    terms: str = ""
    notes: Sequence[str] = ()
    skipped: str = ""


def choose_terms(
    measured: Measurements, rows: pd.DataFrame, terms: str, min_spread_km: float
) -> Choice:
    """Choose the records, which are the same for any ``terms``, and then the terms."""
    require_choice("terms", terms, _TERMS_NOTES)
    if usable(rows).any():
        separable = stations_separable(rows[usable(rows)])
        rows = choose_records(measured, rows, "auto" if separable else "event")
    if (used := rows[usable(rows)]).empty:
        return Choice(rows, skipped=why_unusable(rows))
    if (spread_km := distance_spread_km(used, False)) < min_spread_km:
        why = (
            f"No event has records at different enough distances: they spread over {spread_km:.1f} "
            f"km RMS, and {min_spread_km:g} km is needed."
        )
        return Choice(rows, skipped=why)
    if stations_separable(used):
        return Choice(rows, terms, [_TERMS_NOTES[terms], *_suspect_stations(used)])
    if terms == "event+station":
        return Choice(rows, skipped=_INSEPARABLE)
    note = _TERMS_NOTES["event"]
    if terms == "auto":
        note = (
            f"{_INSEPARABLE} Only event terms are fitted, and site response can pass for "
            "attenuation."
        )
    return Choice(rows, "event", [note])


def pooled_decay(
    measured: Measurements,
    rows: pd.DataFrame,
    velocity_km_s: float,
    terms: str,
    min_spread_km: float,
    seed: int,
    more_notes: Sequence[str] = (),
) -> QResult:
    """One regression a band: y = event term (+ station term) - π f x / (Q v)."""
    require_velocity(vs_km_s=velocity_km_s)
    choice = choose_terms(measured, rows, terms, min_spread_km)
    if choice.skipped:
        return skip(measured, choice.rows, choice.skipped)

    def band_fit(band: pd.DataFrame, frequency_hz: float) -> BandFit:
        fit = decay_fit(band, choice.terms, frequency_hz, velocity_km_s)
        return fit._replace(doubts=capped(band))

    rows = with_reduced(choice.rows, choice.terms)
    result = pooled_result(measured, rows, band_fit, seed, [*choice.notes, *more_notes])
    return result.taking(TERMS_TAKEN[choice.terms])


def warn_of_guided_waves(
    result: QResult, spreading_exponent: float, crossover_km: float
) -> QResult:
    """Add a note if body-wave spreading is assumed far beyond the crossover distance."""
    if not (spreading_exponent > 0.8 and crossover_km > _BODY_WAVES_TO_KM):
        return result
    if not (far := (result.used.distance_km > _BODY_WAVES_TO_KM).mean()) > 0.1:
        return result
    note = (
        f"{far:.0%} of the measurements lie beyond {_BODY_WAVES_TO_KM:g} km, where waves guided by "
        f"the crust spread more slowly than R^-{spreading_exponent:g}. That raises Q; for S, set "
        "crossover_km."
    )
    return replace(result, notes=(*result.notes, note))


def require_hinges(hinges_km: Sequence[float]) -> None:
    """Refuse hinges that bound no segments."""
    if not (np.diff([0, *hinges_km]) > 0).all():
        raise InputError(f"hinges_km needs rising, positive distances, not {hinges_km!r}.")


def log_segments(distance_km: Array, hinges_km: Sequence[float]) -> Array:
    """The part of ln R that lies in each segment."""
    edges = np.log([1e-9, *hinges_km, 1e9])
    logs = np.log(np.asarray(distance_km, float))[:, None].clip(edges[:-1], edges[1:])
    return logs - np.append(0, edges[1:-1])
