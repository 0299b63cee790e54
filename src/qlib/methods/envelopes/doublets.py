"""Events that another follows within seconds, so that their codas are the other's."""

import numpy as np
import pandas as pd

from qlib.core.rejections import Kind, reject, usable
from qlib.methods.envelopes.windows import coda_columns

_DOUBLET = 6  # in energy, beside S
ONSET_COLUMNS = ["direct_log", *coda_columns(3)]


def without_doublets(rows: pd.DataFrame, envelopes: pd.DataFrame) -> pd.DataFrame:
    """Reject events whose S is far weaker beside its early coda than other events' is.

    A second earthquake within seconds of S makes no rise that one record could show.
    ``envelopes`` are rows of the recipe `Envelopes`, of which ONSET_COLUMNS are read.
    """
    used = envelopes[usable(envelopes)]
    if used.event.nunique() < 3:
        return rows
    direct, *early_coda = ONSET_COLUMNS
    lead = used[direct] - used[early_coda].mean(axis=1)
    ring = pd.qcut(used.distance_km, 1 + min(used.record.nunique() // 20, 7), duplicates="drop")
    lead -= lead.groupby([used.frequency_hz, ring]).transform("median")
    medians, stations = lead.groupby(used.event).median(), used.groupby("event").station.nunique()
    doublets = medians.index[(medians < -np.log(_DOUBLET)) & (stations >= 3)]
    reason = f"at most stations the early coda is over {_DOUBLET} times too strong"
    return reject(rows, rows.event.isin(doublets), f"{Kind.SECOND_EVENT}: {reason}")
