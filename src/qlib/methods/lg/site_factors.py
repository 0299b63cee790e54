"""Site factors from the residuals of the Lg decay (the Virginia thesis)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from qlib.core.measurements import Measurements, require_method
from qlib.core.q.decay import distance_spread_km, stations_separable, without_spreading
from qlib.core.q.terms import Terms
from qlib.core.rejections import reject, usable
from qlib.core.statistics.regression import codes_of, solve_terms
from qlib.methods.lg.decay import MIN_SPREAD_KM, event_residuals, reject_events
from qlib.methods.sites.result import SiteResult, mean_ratios, no_sites, site_result


def _pooled_residuals(used: pd.DataFrame) -> pd.Series:
    """ln amplitude about one line a band, against the median station."""
    terms = "event+station" if stations_separable(used) else "event"
    residuals = []
    for _, band in used.groupby("frequency_hz"):
        slope = Terms.of(band, terms).solve().coefficients[0]
        stations = codes_of(band.station)
        fit = solve_terms(
            (band.y - slope * band.x_km).to_numpy(), None, codes_of(band.event), stations
        )
        sites = fit.level_terms - np.median(fit.level_terms)
        residuals.append(pd.Series(fit.residuals + sites[stations], band.index))
    return pd.concat(residuals)


def residual_sites(
    measured: Measurements, *, spreading_exponent: float = 0.5, min_events: int = 10
) -> SiteResult:
    """Site factors: each station's mean residual from the Lg decay, as an amplification.

    ``paper`` averages residuals from each event's own line, which absorbs part of the anomaly of
    a station at either end. ``recommended`` takes them about one line a band whose slope is
    fitted with station terms, and refers them to the median station. The factors are not applied
    back to these data. A wrong gain looks just like a site.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `LgDecay`.
    spreading_exponent : float
        η in R^-η.
    min_events : int
        A station needs this many events.

    Returns
    -------
    SiteResult
    """
    require_method(measured, "lg_decay")
    rows = without_spreading(measured.rows, spreading_exponent, "epicentral_km")
    used, named = rows[usable(rows)], replace(measured, method="residual")
    if used.empty or distance_spread_km(used, False) < MIN_SPREAD_KM:
        return no_sites(named, rows, "There are no Lg decay fits.")
    if measured.estimator == "paper":
        rows = reject_events(rows)
        rows, reference = rows.assign(log_ratio=event_residuals(rows[usable(rows)])), "mean"
    else:
        rows, reference = rows.assign(log_ratio=_pooled_residuals(used)), "median"
    events = rows.groupby(["station", "frequency_hz"]).log_ratio.transform("count")
    enough = rows.log_ratio.notna() & (events >= min_events)
    rows = reject(rows, ~enough, f"too few events: under {min_events} at this station")
    table = mean_ratios(rows[usable(rows)]).assign(reference=reference)
    if table.empty:
        return no_sites(named, rows, f"No station has {min_events} events.")
    return site_result(named, rows, table).described(
        measured,
        "A station's mean residual from the decay of Lg was taken as its site factor.",
        f"spreading as distance to the power −{spreading_exponent:g}",
        f"stations with {min_events} events or more",
    )
