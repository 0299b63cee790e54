"""Lg Q by the reversed two-station method (Chun and others, 1987).

For one event, ln(A R^n) at station a less that at b is c - α (Ra - Rb), where c holds both sites
and instruments. An event from the other side has the same c and the opposite sign of Ra - Rb.
"""

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.errors import require_velocity
from qlib.core.measurements import Measurements, require_method
from qlib.core.q.decay import path_taken, without_spreading
from qlib.core.q.pooled import BandFit, InverseQ, averaged_result, pooled_result
from qlib.core.q.result import QResult, skip
from qlib.core.q.selection import choose_records, with_weak
from qlib.core.q.terms import inverse_q_from_slope
from qlib.core.rejections import reject, usable
from qlib.core.statistics.regression import codes_of, solve_terms

_MOST_GROUPINGS = 20_000  # listed singly; their number grows as events squared
_IN_LINE = 0.7  # of the stations' separation, so that events broadside to a close pair are out


def _legs(used: pd.DataFrame, max_azimuth_deg: float, min_separation_km: float) -> pd.DataFrame:
    """Every event with two stations in line, for the station pairs that have both directions."""
    records = used.drop_duplicates("record")[["record", "event", "station", "x_km", "azimuth_deg"]]
    parts = []
    for _, group in records.groupby("event"):
        group = group.sort_values("station")
        a, b = np.triu_indices(len(group), 1)
        x_km, azimuth = group.x_km.to_numpy(), np.radians(group.azimuth_deg.to_numpy())
        cosine, gap_km = np.cos(azimuth[a] - azimuth[b]), x_km[a] - x_km[b]
        apart_km = np.sqrt(gap_km**2 + 2 * x_km[a] * x_km[b] * (1 - cosine))
        keep = cosine >= np.cos(np.radians(max_azimuth_deg))
        keep &= np.abs(gap_km) >= np.maximum(min_separation_km, _IN_LINE * apart_km)
        parts.append(np.column_stack([group.record.to_numpy()[end[keep]] for end in (a, b)]))
    first, second = (
        records.set_index("record").loc[end].reset_index() for end in np.concatenate(parts).T
    )
    legs = pd.DataFrame({"event": first.event, "gap_km": first.x_km - second.x_km})
    legs = legs.assign(
        station_a=first.station, station_b=second.station, a=first.record, b=second.record
    )
    return _reversed(legs)


def _reversed(legs: pd.DataFrame) -> pd.DataFrame:
    gaps = legs.groupby(["station_a", "station_b"]).gap_km
    return legs[(gaps.transform("min") < 0) & (gaps.transform("max") > 0)]


def _in_band(legs: pd.DataFrame, band: pd.DataFrame) -> pd.DataFrame:
    """The legs whose records this band has, with their rows' positions and ``difference``."""
    position = pd.Series(np.arange(len(band)), band.record)
    legs = _reversed(legs[legs.a.isin(position.index) & legs.b.isin(position.index)])
    row_a, row_b, y = position[legs.a].to_numpy(), position[legs.b].to_numpy(), band.y.to_numpy()
    return legs.assign(row_a=row_a, row_b=row_b, difference=y[row_a] - y[row_b])


def _groupings(legs: pd.DataFrame) -> pd.DataFrame:
    """Two events from opposite sides of two stations; past the limit, an even sample of events."""
    keys = ["station_a", "station_b"]
    sides = [legs[legs.gap_km < 0], legs[legs.gap_km > 0]]
    most = max(1, int((_MOST_GROUPINGS / max(len(legs[keys].drop_duplicates()), 1)) ** 0.5))
    if (sides[0].groupby(keys).size() * sides[1].groupby(keys).size()).sum() > _MOST_GROUPINGS:
        sides = [side.sample(frac=1, random_state=0).groupby(keys).head(most) for side in sides]
    pairs = sides[0].merge(sides[1], on=keys, suffixes=("_1", "_2"))
    # 2Δ is the sum of both distance differences, and ln G - ln PR that of the two ratios.
    two_delta_km = pairs.gap_km_2 - pairs.gap_km_1
    alpha = (pairs.difference_1 - pairs.difference_2) / two_delta_km
    return pairs[[*keys, "event_1", "event_2"]].assign(
        delta_km=two_delta_km / 2, alpha_per_km=alpha
    )


def _band_fit(legs: pd.DataFrame, frequency_hz: float, vs_km_s: float) -> BandFit:
    """One α through all legs, with a constant for each pair of stations."""
    pairs = codes_of(legs.station_a + " " + legs.station_b)
    row_a, row_b = legs.row_a.to_numpy(), legs.row_b.to_numpy()
    gap_km, difference = legs.gap_km.to_numpy(), legs.difference.to_numpy()

    def inverse_q(keep: Array) -> float:
        whole = keep[row_a] & keep[row_b]
        from_one_side = np.bincount(pairs, whole & (gap_km < 0)) > 0
        from_the_other = np.bincount(pairs, whole & (gap_km > 0)) > 0
        whole &= (from_one_side & from_the_other)[pairs]
        slope = solve_terms(difference, gap_km, pairs, weights=whole).coefficients[0]
        return inverse_q_from_slope(slope, frequency_hz, vs_km_s)

    return BandFit(lambda masks: InverseQ(np.array([inverse_q(keep) for keep in masks])))


def lg_two_station(
    measured: Measurements,
    *,
    vs_km_s: float = 3.5,
    spreading_exponent: float = 0.5,
    max_azimuth_deg: float = 10.0,
    min_separation_km: float = 20.0,
    seed: int = 0,
) -> QResult:
    """Q from α = (ln G - ln PR) / 2Δ, in which sources, sites and instruments all cancel.

    Groupings are found automatically and listed in ``details["groupings"]``. ``paper`` averages
    ln Q over those with a positive α. ``recommended`` fits one α to all, of either sign.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `LgTwoStation`.
    vs_km_s : float
        Lg's group velocity, in km/s.
    spreading_exponent : float
        η in R^-η.
    max_azimuth_deg : float
        Largest angle between an event's paths to the two stations, in degrees.
    min_separation_km : float
        Least difference between their distances, in km.
    seed : int
        Groups events and stations for resampling.

    Returns
    -------
    QResult
    """
    require_method(measured, "lg_two_station")
    require_velocity(vs_km_s=vs_km_s)
    rows = without_spreading(measured.rows, spreading_exponent, "epicentral_km")
    if measured.estimator == "recommended":
        rows = choose_records(measured, with_weak(rows), "event+station")
    used = rows[usable(rows)]
    if used.empty:
        return skip(measured, rows)
    legs = _legs(used, max_azimuth_deg, min_separation_km)
    grouped, listed = [], []
    for frequency_hz, band in used.groupby("frequency_hz"):
        found = _in_band(legs, band)
        grouped += band.index[np.union1d(found.row_a, found.row_b)].tolist()
        listed.append(_groupings(found).assign(frequency_hz=frequency_hz))
    if not grouped:
        why = (
            f"No two stations {min_separation_km:g} km apart have Lg from events on opposite "
            f"sides, with azimuths within {max_azimuth_deg:g}°."
        )
        return skip(measured, rows, why)
    rows = reject(rows, ~rows.index.isin(grouped), "in no grouping: no reversed pair is in line")
    groupings = pd.concat(listed, ignore_index=True)
    groupings["inverse_q"] = inverse_q_from_slope(
        -groupings.alpha_per_km, groupings.frequency_hz, vs_km_s
    )

    def band_fit(band: pd.DataFrame, frequency_hz: float) -> BandFit:
        return _band_fit(_in_band(legs, band), frequency_hz, vs_km_s)

    details = {"groupings": groupings}
    if measured.estimator == "paper":
        fits = groupings.assign(kept=groupings.inverse_q > 0, inverse_q_se=np.nan, points=2)
        note = f"{(~fits.kept).sum()} of {len(fits)} values give no positive Q and are dropped."
        result = averaged_result(measured, rows, fits, "geometric", [note], details)
        result = result.taking("only the groupings that gave a positive Q")
    else:
        result = pooled_result(measured, rows, band_fit, seed, details=details)
    return result.described(
        measured,
        "Lg Q between pairs of stations was found from events on either side of them, so that "
        "sources and sites cancel (Chun and others, 1987).",
        *path_taken(rows, "Lg", vs_km_s, spreading_exponent),
        f"pairs at least {min_separation_km:g} km apart and in line to {max_azimuth_deg:g}°",
    )
