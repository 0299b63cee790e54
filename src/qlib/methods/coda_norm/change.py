"""Whether Q differs between periods, on the paths that they share.

    coda Q:              1/Q of a record = station term + path terms + later × change
    coda normalisation:  ln(A r^η / Ac) = the same terms + later × (step - change × π f r / V)

The step is free, since the coda's level changes with the medium too.
"""

import numpy as np
import pandas as pd
from scipy import spatial, stats

from qlib.core.arrays import Array
from qlib.core.errors import InputError, Rejected, require_choice, require_velocity
from qlib.core.q.result import QResult
from qlib.core.q.terms import inverse_q_from_slope
from qlib.core.statistics.interval import Estimate
from qlib.core.statistics.regression import codes_of, remove_terms, solve_terms
from qlib.core.statistics.resample import Jackknife
from qlib.methods.coda_norm.estimator import MIN_SPREAD_KM, CodaCurve
from qlib.read.times import iso_time_s

_COLUMNS = "method frequency_hz break change change_low change_high changed records caution".split()
# Paths are alike within these. That of distance is about 10 km, plus a quarter of the distance.
_LIKE_LOG, _OFFSET_KM, _LIKE_DEG, _LIKE_DEPTH_KM, _LIKE_CODA_S = 0.25, 40.0, 45.0, 6.0, 10.0
_FEWEST_EVENTS, _FEWEST_SPARE_RECORDS = 5, 5
_LEAST_OWN_SHARE = 0.2  # of the change's column, that the path terms must leave
_BLUR_KM = 2.0
_PRIOR_RECORDS = 2.0  # hold each path term towards zero, so that few records are not overfitted
_BY_CHANCE = "The interval excludes zero, but by no more than chance allows among so many bands."


def periods(events: pd.DataFrame, breaks: str) -> pd.Series:
    """The period of each event: "before" the first break, or "from" one of them on.

    Parameters
    ----------
    events : pandas.DataFrame
        A data set's ``events``.
    breaks : str
        ISO 8601 times with commas, such as "2008-08-27, 2020-12-09T21:44"; UTC unless they say so.

    Returns
    -------
    pandas.Series
        Categories, by the event's name.
    """
    texts = {}
    for text in filter(None, map(str.strip, breaks.split(","))):
        try:
            texts[iso_time_s(text)] = text
        except ValueError as error:
            advice = "Write 2020-01-31 or 2020-01-31T12:34:56, with commas between several."
            raise InputError(f"breaks: {text!r} is not a time ({error}). {advice}") from None
    if not (times_s := sorted(texts)):
        return pd.Series("all", events.event, "category")
    if "origin_time" not in events:
        raise InputError("breaks needs origin times, and a table of amplitudes has none.")
    names = [f"before {texts[times_s[0]]}", *(f"from {texts[time_s]}" for time_s in times_s)]
    codes = np.searchsorted(times_s, events.origin_time.map(iso_time_s), side="right")
    return pd.Series(pd.Categorical.from_codes(codes, names), events.event)


def _paths(band: pd.DataFrame) -> pd.DataFrame:
    """What a measurement may depend on while Q stays the same; r and ln r come first."""
    km, azimuth = band.distance_km, np.radians(band.back_azimuth_deg)
    paths = pd.DataFrame({"km": km, "log_km": np.log(km), "magnitude": band.magnitude})
    paths["depth"] = np.sqrt((km**2 - band.epicentral_km**2).clip(lower=0))
    paths["depth_by_km"] = paths.depth * km
    for order in (1, 2):
        paths[f"cos{order}"] = band.epicentral_km * np.cos(order * azimuth)
        paths[f"sin{order}"] = band.epicentral_km * np.sin(order * azimuth)
    if "lapse_end_s" in band:
        paths["coda_s"] = band.lapse_end_s - band.lapse_start_s
        paths["log_lapse"] = np.log(band.lapse_end_s + band.lapse_start_s)
    return paths.fillna(paths.mean()).fillna(0)


def _overlap(band: pd.DataFrame) -> Array:
    """Weights that give both periods one mix of paths: the other's share of a record's likes."""
    paths, later = _paths(band), band.later.to_numpy()
    places = pd.DataFrame({"direction": band.back_azimuth_deg.fillna(0) % 360 / _LIKE_DEG})
    places["station"] = 2 * codes_of(band.station)
    places["distance"] = np.log(paths.km + _OFFSET_KM) / _LIKE_LOG
    places["depth"] = paths.depth / _LIKE_DEPTH_KM
    places["coda"] = paths.get("coda_s", 0) / _LIKE_CODA_S
    turn = [360 / _LIKE_DEG, 0, 0, 0, 0]  # only direction wraps round
    trees = (spatial.KDTree(places[own], boxsize=turn) for own in (~later, later))
    before, after = (tree.query_ball_point(places, 1, np.inf, return_length=True) for tree in trees)
    return np.where(later, before, after) / (before + after)


def _change(band: pd.DataFrame, f_hz: float, velocity_km_s: float | None, seed: int) -> Estimate:
    """The later 1/Q less the earlier in one band; of coda Q, if there is no velocity."""
    later, weights = band.later.to_numpy(), band.overlap.to_numpy()
    by_event = [band.overlap[own].groupby(band.event[own]).sum() for own in (~later, later)]
    if min(map(len, by_event)) < _FEWEST_EVENTS:
        counts = f"{len(by_event[0])} earlier and {len(by_event[1])} later events"
        raise Rejected(f"{counts} share stations and paths, and each side needs {_FEWEST_EVENTS}")
    paths, step, stations = _paths(band), later - 0.5, codes_of(band.station)
    scales = paths.std().clip(lower=1e-3).to_numpy()
    path_terms = (paths - paths.mean()).to_numpy() / scales
    if velocity_km_s is None:
        x, y = np.column_stack([step, path_terms]), band.inverse_q.to_numpy()
        weights = weights * band.weight_s2.to_numpy() / band.weight_s2.mean()
    else:
        x_km = paths.km.to_numpy() - np.average(paths.km, weights=weights)
        if np.average(x_km**2, weights=weights) < MIN_SPREAD_KM**2:
            raise Rejected(f"the shared distances spread over less than {MIN_SPREAD_KM:g} km RMS")
        x = np.column_stack([step * x_km, step, path_terms])
        # The coda's share of S was judged with one coda Q for all periods, so it is put back.
        share = np.log(band.get("window_amplitude", band.amplitude) / band.amplitude)
        y, curve = (band.unshifted + share).to_numpy(), CodaCurve.of(band, band.lapse_s.median())
    if len(band) < band.station.nunique() + x.shape[1] + _FEWEST_SPARE_RECORDS:
        raise Rejected(f"{len(band)} shared records are too few for the terms of the fit")
    # A swarm may part the periods sharply by a kilometre, which harms nothing: blur such steps.
    km = paths.km.mean()
    blur = {
        "log_km": _BLUR_KM / km,
        "depth_by_km": _BLUR_KM * km,
        "magnitude": 0.1,
        "log_lapse": 0.02,
    }
    blurs = np.zeros(x.shape[1])
    blurs[-len(scales) :] = [blur.get(name, _BLUR_KM) for name in paths] / scales
    normal = remove_terms(x, stations, None, weights).products
    normal += np.diag(weights.sum() * blurs**2 + 1e-8)
    if 1 / np.linalg.inv(normal)[0, 0] < _LEAST_OWN_SHARE * normal[0, 0]:
        raise Rejected("the periods differ too much in place, depth, magnitude or lapse time")
    prior = np.full(x.shape[1], 1e-8)
    prior[2 - len(paths.columns) :] = _PRIOR_RECORDS * weights.mean()  # r and ln r stay free

    def fitted(y: Array, keep: Array) -> float:
        fit = solve_terms(y, x, stations, weights=keep * weights, x_penalty=np.diag(prior))
        return fit.coefficients[0]

    def change(keep: Array) -> float:
        if velocity_km_s is None:
            return fitted(y, keep)
        # Each period's own coda decay, or a change of coda Q would pass for one of the wave's.
        before, after = (curve.fall(keep * weights * own) for own in (~later, later))
        slope_per_km = fitted(y + np.where(later, after, before), keep)
        return inverse_q_from_slope(slope_per_km, f_hz, velocity_km_s)

    estimate = Jackknife.of(band, seed).apply(change).estimate()
    # Many events in one period cannot make up for few in the other.
    fewest = min(own.sum() ** 2 / (own**2).sum() for own in by_event)
    return estimate._replace(dof=min(estimate.dof, fewest - 1))


def q_change(
    result: QResult,
    periods: pd.Series,
    *,
    vs_km_s: float = 3.51,
    vp_km_s: float = 6.15,
    seed: int = 0,
) -> pd.DataFrame:
    """The later 1/Q less the earlier at each break, from the paths that both periods have.

    A band has ``changed`` if its 95% interval excludes zero, and by more than chance would give in
    one of so many bands (Benjamini and Hochberg's rule). Where the periods have too little in
    common, there is no number and ``caution`` says why.

    Parameters
    ----------
    result : QResult
        From `coda_norm` or `coda_q`, on the ``recommended`` measurements of all periods.
    periods : pandas.Series
        From `periods`.
    vs_km_s, vp_km_s : float
        The velocities that `coda_norm` was given, in km/s.
    seed : int
        Groups events and stations for resampling.

    Returns
    -------
    pandas.DataFrame
        The rows of q_change.csv.
    """
    velocities_km_s = {"coda_norm_s": vs_km_s, "coda_norm_p": vp_km_s}
    require_choice("method", result.method, [*velocities_km_s, "coda_spectral", "coda_envelope"])
    require_choice("estimator", result.estimator, ["recommended"])
    require_velocity(vs_km_s=vs_km_s, vp_km_s=vp_km_s)
    used, rows = result.used.assign(period=result.used.event.map(periods.cat.codes)), []
    for period, name in enumerate(periods.cat.categories[1:], 1):
        labels = {"method": result.method, "break": name.removeprefix("from ")}
        if result.skipped:
            rows.append(labels | {"records": 0, "caution": f"Not compared. {result.skipped}"})
        for f_hz, band in used.groupby("frequency_hz"):
            band = band.assign(later=band.period == period)[band.period.isin([period - 1, period])]
            band = band.assign(overlap=_overlap(band)).query("overlap > 0")
            row = labels | {"frequency_hz": f_hz, "records": len(band), "caution": ""}
            try:
                change = _change(band, f_hz, velocities_km_s.get(result.method), seed)
                row |= {"change": change.value, "chance": change.chance}
                row["change_low"], row["change_high"] = change.interval
            except Rejected as why:
                row["caution"] = f"Not compared: {why}."
            rows.append(row)
    table = pd.DataFrame(rows, columns=[*_COLUMNS, "chance"])
    chance = table.pop("chance").dropna()
    among_bands = chance.groupby(table["break"]).transform(stats.false_discovery_control)
    table["changed"] = among_bands.reindex(table.index) < 0.05
    table.loc[chance.index[(chance < 0.05) & (among_bands >= 0.05)], "caution"] = _BY_CHANCE
    return table
