"""One Mw for each event, from records of unequal worth at stations that amplify unequally.

    a record's Mw = event's Mw + station term + error

A small event stands above the noise only at the stations that amplify most, so a plain mean or
median of its records is too high. Station terms are drawn from a distribution round zero, whose
variance the data give; the error has the record's own variance and a part that all records share.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from qlib.base.arrays import Array
from qlib.estimate.statistics.excess import LEAST_VARIANCE, excess_variance

_FREE = 1e4  # a variance of station terms that does not hold them back


class _Fit(NamedTuple):
    mw: Array
    variance: Array
    station_terms: Array
    misfit: float


def _fit(mw: Array, weights: Array, station_variance: float) -> _Fit:
    """Weighted least squares on tables of events by stations; a missing record has no weight."""
    shares = weights / weights.sum(axis=1, keepdims=True)
    about_mean = mw - (shares * mw).sum(axis=1, keepdims=True)
    normal = np.diag(weights.sum(axis=0) + 1 / station_variance) - weights.T @ shares
    covariance = np.linalg.inv(normal)
    terms = covariance @ (weights * about_mean).sum(axis=0)
    events = (shares * (mw - terms)).sum(axis=1)
    from_terms = ((shares @ covariance) * shares).sum(axis=1)
    misfit = (
        weights * (mw - terms - events[:, None]) ** 2
    ).sum() + terms @ terms / station_variance
    return _Fit(events, 1 / weights.sum(axis=1) + from_terms, terms, float(misfit))


def event_mw(records: pd.DataFrame, with_terms: bool = True) -> tuple[pd.DataFrame, pd.Series]:
    """``mw``, ``mw_low`` and ``mw_high`` by event, and the term of each station.

    The interval is Student's for the number of stations, so one station alone gives none.
    """
    records = records.assign(error=(records.mw_high - records.mw_low) / (2 * 1.96))
    table = records.pivot(index="event", columns="station", values=["mw", "error"])
    mw, own_variance = table.mw.fillna(0).to_numpy(), table.error.fillna(np.inf).to_numpy() ** 2
    events, stations = mw.shape
    dof = len(records) - events
    # First the scatter that free station terms leave, and then the scatter of those terms.
    excess = excess_variance(
        lambda v: _fit(mw, 1 / (own_variance + v), _FREE if with_terms else LEAST_VARIANCE).misfit,
        dof - (stations - 1 if with_terms else 0),
    )
    weights = 1 / (own_variance + excess)
    of_stations = excess_variance(lambda v: _fit(mw, weights, v).misfit, dof if with_terms else 0)
    fit = _fit(mw, weights, of_stations)
    half = np.sqrt(fit.variance) * special.stdtrit(stations - 1.0, 0.975)
    found = {"mw": fit.mw, "mw_low": fit.mw - half, "mw_high": fit.mw + half}
    return pd.DataFrame(found, table.index), pd.Series(fit.station_terms, table.mw.columns)
