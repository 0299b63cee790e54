"""The measured envelopes and those of each medium, read alike so that they can be compared."""

from itertools import pairwise

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.statistics.regression import solve_terms
from qlib.core.statistics.resample import Jackknife
from qlib.extras.layers.result import FittedBand

_LAPSES_S = (15, 30, 50, 80, 120, 180, 270)
_FEWEST_WINDOWS = 40


def levelled(fitted: FittedBand) -> dict[str, Array]:
    """ln E as "measured" and in each medium, all moved to the layers' level in each record."""
    band, weights = fitted.band, fitted.table.robust.windows
    logs = {}
    for name, own in {"measured": band.logs, **fitted.envelopes}.items():
        level = np.average(own - fitted.envelopes["layers"], axis=1, weights=weights)
        logs[name] = np.where(band.known, own - level[:, None], np.nan)
    return logs


def coda_q_by_lapse(fitted: FittedBand, frequency_hz: float) -> pd.DataFrame:
    """Q from the slope of ln(E t²) after twice the S time, with limits for the measured one."""
    band, logs, rows = fitted.band, levelled(fitted), []
    jackknife = Jackknife.of(band.rows, 0)
    is_coda = band.known & (band.time_s > 2 * band.time_s[:, :1])
    for first_s, last_s in pairwise(_LAPSES_S):
        inside = is_coda & (first_s <= band.time_s) & (band.time_s < last_s)
        if inside.sum() < _FEWEST_WINDOWS:
            continue
        records, time_s = np.nonzero(inside)[0], band.time_s[inside]
        weights = fitted.table.robust.windows[inside]
        y = {name: own[inside] + 2 * np.log(time_s) for name, own in logs.items()}
        slopes = {name: _slope(own, time_s, records, weights) for name, own in y.items()}
        resampled = [
            _slope(y["measured"], time_s, records, weights * keep[records])
            for keep in jackknife.masks
        ]
        slopes["low"], slopes["high"] = jackknife.holding(resampled).estimate().interval
        q = {name: -2 * np.pi * frequency_hz / s if s < 0 else np.nan for name, s in slopes.items()}
        rows.append({"lapse_s": time_s.mean(), **q})
    return pd.DataFrame(rows, columns=["lapse_s", *logs, "low", "high"], dtype=float)


def _slope(y: Array, time_s: Array, records: Array, weights: Array) -> float:
    return solve_terms(y, time_s, records, weights=weights).coefficients[0]
