"""Split the coda levels that a fitted medium leaves unexplained into event and station terms.

mean over the coda of (ln E - ln G + b t) = event term + station term
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.base.envelope import THIRDS
from qlib.estimate.medium.envelope_fit import EnvelopeFit
from qlib.estimate.medium.result import Medium
from qlib.estimate.sites.inversion import linked
from qlib.estimate.statistics.regression import codes_of, solve_terms
from qlib.estimate.statistics.resample import Jackknife, Replicates


@dataclass(frozen=True)
class Levels:
    """ln of each event's and each station's factor on energy, in a third of one band."""

    frequency_hz: float
    rows: pd.DataFrame
    events: Replicates
    stations: Replicates


def _middle_half(terms: Array) -> Array:
    """The stations of the default reference, which a few resonant sites do not move."""
    rank, quarter = np.argsort(np.argsort(terms)), len(terms) // 4
    return (quarter <= rank) & (rank < len(terms) - quarter)


def _unexplained(medium: Medium, fit: EnvelopeFit, third: str, frequency_hz: float) -> Array:
    """The left side of the equation, by replicate of the medium and record."""
    band, node = fit.band, medium.at(frequency_hz).node

    def coda_mean(values: Array) -> Array:
        return np.average(values[:, 1:], axis=1, weights=band.known[:, 1:])

    below, log_green, above = (coda_mean(fit.model.at(band.km, node + d)) for d in (-0.5, 0, 0.5))
    measured, time_s = band.rows[f"{third}_log"].to_numpy(), coda_mean(band.time_s)
    media = [medium.at(frequency_hz, i) for i in range(len(medium.resampled.node))]
    return np.array(
        [
            measured - log_green - (own.node - node) * (above - below) + own.absorption * time_s
            for own in media
        ]
    )


def split_levels(
    medium: Medium, jackknife: Jackknife, fit: EnvelopeFit, third: str, reference: Sequence[str]
) -> Levels | None:
    """The terms in each replicate, against the reference; None if no records tie to it."""
    offered = fit.band.rows
    calibrated = offered[offered.calibrated > 0]
    present = [station for station in reference if (calibrated.station == station).any()]
    rows = linked(calibrated, present[0] if present else "")
    if rows.empty or (reference and not present):
        return None
    frequency_hz = float(rows.frequency_hz.iloc[0] + THIRDS[third] * rows.width_hz.iloc[0])
    levels = _unexplained(medium, fit, third, frequency_hz)[:, offered.index.isin(rows.index)]
    events, stations = codes_of(rows.event), codes_of(rows.station)
    full = solve_terms(levels[0], None, events, stations).level_terms
    base = np.isin(np.unique(rows.station), reference) if reference else _middle_half(full)
    by_event, by_station = [], []
    for y, keep in zip(levels, jackknife.at(rows.index).masks):
        terms = solve_terms(y, None, events, stations, weights=keep)
        shifts = (terms.level_terms - full)[base & np.isfinite(terms.level_terms)]
        zero = full[base].mean() + (shifts.mean() if len(shifts) else np.nan)
        by_event.append(terms.group_terms + zero)
        by_station.append(terms.level_terms - zero)
    return Levels(frequency_hz, rows, jackknife.holding(by_event), jackknife.holding(by_station))
