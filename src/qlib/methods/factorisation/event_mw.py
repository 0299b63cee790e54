"""One Mw for each event, from records of unequal worth at stations that amplify unequally.

    a record's Mw = event's Mw + station term + error

A small event stands above the noise only at the stations that amplify most, so a plain mean or
median of its records is too high. Station terms are drawn from a distribution round zero, whose
variance the data give; the error has the record's own variance and a part that all records share.
"""

import numpy as np
import pandas as pd
from scipy import special

from qlib.core.statistics.interval import LEAST_VARIANCE, excess_variance
from qlib.core.statistics.regression import codes_of, group_variances, remove_terms, solve_terms

_FREE = 1e4  # a variance of station terms that does not hold them back


def event_mw(records: pd.DataFrame, with_terms: bool = True) -> tuple[pd.DataFrame, pd.Series]:
    """``mw``, ``mw_low`` and ``mw_high`` by event, and the term of each station.

    The interval is Student's for the number of stations, so one station alone gives none.
    """
    mw = records.mw.to_numpy()
    own_variance = ((records.mw_high - records.mw_low).to_numpy() / (2 * 1.96)) ** 2
    events, stations = codes_of(records.event), codes_of(records.station)

    def misfit(record_variance: float, station_variance: float) -> float:
        weights = 1 / (own_variance + record_variance)
        return remove_terms(
            mw[:, None], events, stations, weights, 1 / station_variance
        ).products.item()

    # First the scatter that free station terms leave, and then the scatter of those terms.
    dof = len(records) - records.event.nunique()
    if with_terms:
        of_records = excess_variance(lambda v: misfit(v, _FREE), dof - stations.max())
        of_stations = excess_variance(lambda v: misfit(of_records, v), dof)
    else:
        of_records = excess_variance(lambda v: misfit(v, LEAST_VARIANCE), dof)
        of_stations = LEAST_VARIANCE
    weights, penalty = 1 / (own_variance + of_records), 1 / of_stations
    fit = solve_terms(mw, None, events, stations, weights=weights, level_penalty=penalty)
    errors = np.sqrt(group_variances(events, stations, weights, penalty))
    half = errors * special.stdtrit(float(stations.max()), 0.975)
    table = pd.DataFrame({"mw": fit.group_terms}, pd.Index(np.unique(records.event), name="event"))
    table = table.assign(mw_low=table.mw - half, mw_high=table.mw + half)
    return table, pd.Series(fit.level_terms, np.unique(records.station))
