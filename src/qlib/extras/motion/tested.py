"""Peaks predicted from a fit without their event, and the errors of those predictions."""

import numpy as np
import pandas as pd

from qlib.core.statistics.interval import mean_estimate
from qlib.extras.motion.model import MotionModel, measure_of

MOTION_COLUMNS = (
    "event station measure period_s observed predicted predicted_any_site mw magnitude distance_km "
    "epicentral_km azimuth_deg"
).split()
ERROR_COLUMNS = (
    "measure period_s records bias bias_low bias_high between_events within_events sigma "
    "sigma_any_site"
).split()


def flatfile(peaks: pd.DataFrame) -> pd.DataFrame:
    """The rows of motions.csv, from the usable peaks."""
    peaks = peaks.assign(measure=peaks.period_s.map(measure_of).astype("str"))
    return peaks.reindex(columns=MOTION_COLUMNS).reset_index(drop=True)


def with_predictions(peaks: pd.DataFrame, without: dict[str, MotionModel]) -> pd.DataFrame:
    """``without`` has, for each event, a model that has not seen it. ``peaks`` have its ``mw``."""
    peaks = peaks.reset_index(drop=True)
    predicted = np.full((2, len(peaks)), np.nan)
    for at in peaks.groupby("record").indices.values():
        record, periods_s = peaks.iloc[at[0]], peaks.period_s.to_numpy()[at]
        if model := without.get(record.event):
            station = record.station if record.station in model.stations else ""
            for i, site in enumerate((station, "")):
                predicted[i, at] = model.medians(
                    record.mw, record.distance_km, site, periods_s, record.top_hz
                )
    return peaks.assign(predicted=predicted[0], predicted_any_site=predicted[1])


def errors_of(motions: pd.DataFrame) -> pd.DataFrame:
    """Bias and scatter of ln(observed / predicted), by measure and period.

    The variance within events is that about each event's mean. The variance between events is that
    of the means, less what the first explains of it.
    """
    rows = []
    known = motions.dropna(subset="predicted")
    for (measure, period_s), own in known.groupby(["measure", "period_s"], dropna=False):
        off = np.log(own.observed / own.predicted)
        events = off.groupby(own.event)
        if not 3 <= events.ngroups < len(off):
            continue
        within = ((off - events.transform("mean")) ** 2).sum() / (len(off) - events.ngroups)
        between = max(events.mean().var() - within * (1 / events.size()).mean(), 0)
        half = np.ptp(mean_estimate(events.mean().to_numpy()).interval) / 2
        bias = off.mean()
        rows.append(
            [measure, period_s, len(off), bias, bias - half, bias + half, between**0.5, within**0.5]
            + [off.std(), np.log(own.observed / own.predicted_any_site).std()]
        )
    return pd.DataFrame(rows, columns=ERROR_COLUMNS)
