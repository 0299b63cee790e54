"""Split the coda levels that a fitted medium leaves unexplained into event and station terms.

mean over the coda of (ln E - ln G + b t) = event term + station term
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from qlib.core.arrays import Array
from qlib.core.statistics.regression import codes_of, solve_terms
from qlib.core.statistics.resample import Jackknife, Replicates
from qlib.methods.envelopes.band import BandEnvelopes
from qlib.methods.envelopes.result import FittedMedium
from qlib.methods.envelopes.windows import THIRDS
from qlib.methods.sites.inversion import linked


@dataclass(frozen=True)
class Levels:
    """ln of each event's and each station's factor on energy, in a third of one band.

    In ``rows``, ``log_ratio`` is each record's own value of its station's ln amplification.
    """

    frequency_hz: float
    rows: pd.DataFrame
    events: Replicates
    stations: Replicates


def _reference_level(terms: Array, named: Array | None) -> float:
    """The mean term of the named stations, or else of the middle half, which resonances leave.

    Each replicate finds it anew among the stations that it has, so that its error enters.
    """
    chosen = terms if named is None else terms[named]
    chosen = chosen[np.isfinite(chosen)]
    if not len(chosen):
        return np.nan
    return stats.trim_mean(chosen, 0.25) if named is None else chosen.mean()


def split_levels(
    medium: FittedMedium,
    jackknife: Jackknife,
    band: BandEnvelopes,
    third: str,
    reference: Sequence[str],
) -> Levels | None:
    """The terms in each replicate, against the reference; None if no records tie to it."""
    calibrated = band.rows[band.rows.calibrated > 0]
    present = [station for station in reference if (calibrated.station == station).any()]
    rows = linked(calibrated, present[0] if present else "")
    if rows.empty or (reference and not present):
        return None
    frequency_hz = round(rows.frequency_hz.iloc[0] + THIRDS[third] * rows.width_hz.iloc[0], 4)
    explained = medium.coda_levels(band, frequency_hz)[:, band.rows.index.isin(rows.index)]
    events, stations = codes_of(rows.event), codes_of(rows.station)
    named = np.isin(np.unique(rows.station), reference) if reference else None
    by_event, by_station = [], []
    levels = rows[f"{third}_log"].to_numpy() - explained
    for y, keep in zip(levels, jackknife.at(rows.index).masks):
        terms = solve_terms(y, None, events, stations, weights=keep)
        zero = _reference_level(terms.level_terms, named)
        by_event.append(terms.group_terms + zero)
        by_station.append(terms.level_terms - zero)
    rows = rows.assign(log_ratio=(levels[0] - by_event[0][events]) / 2)
    return Levels(frequency_hz, rows, jackknife.holding(by_event), jackknife.holding(by_station))
