"""Judge the media by how well each predicts the envelopes of events that it has not seen."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.statistics.interval import mean_estimate
from qlib.extras.layers.fit import LONGEST_STEP, LayerFit, linearised
from qlib.extras.layers.linear import FreeTable, LinearFit
from qlib.methods.envelopes.fit import RecordSums
from qlib.methods.envelopes.transfer.green import LOG_PATHS, Model
from qlib.methods.envelopes.windows import BandEnvelopes

MEDIA = ("uniform", "crust", "layers")  # the simplest first
MISSES = 1.2  # times the free table's misfit
_LEAST_GAIN = 0.05  # of the misfit; the errors of the models themselves come near this


class Judged(NamedTuple):
    """One medium in one band: its ln G - b t by record and window, and its misfit by event."""

    envelopes: Array
    left_out_misfits: Array


def judge_simple(band: BandEnvelopes, table: FreeTable, model: Model) -> Judged:
    """A medium of one mean free path and one absorption."""
    node, absorption = RecordSums.of(band, model, table.robust).misfit().best()
    node = np.nan_to_num(node, nan=len(LOG_PATHS) - 1)  # at an end, where scattering is weakest
    envelopes = model.at(band.km, node) - np.nan_to_num(absorption) * band.time_s
    derivatives = np.stack([model.by_node(band.km, node), -band.time_s], axis=-1)
    return Judged(
        envelopes, LinearFit.of(band, table.even, envelopes, derivatives).left_out_misfits()
    )


def judge_layers(band: BandEnvelopes, table: FreeTable, fit: LayerFit) -> Judged:
    """The crust in layers."""
    linear = linearised(fit.green, band, table.even).within(LONGEST_STEP)
    return Judged(fit.envelopes(band), linear.left_out_misfits())


def misfit_table(
    frequency_hz: float, band: BandEnvelopes, table: FreeTable, media: Mapping[str, Judged]
) -> pd.DataFrame:
    """A row an event, with its misfit under each medium and under the free table."""
    misfits = {name: medium.left_out_misfits for name, medium in media.items()}
    keys = {"frequency_hz": frequency_hz, "event": np.unique(band.rows.event)}
    return pd.DataFrame(keys | misfits | {"table": table.left_out_misfits})


def simplest(misfits: pd.DataFrame) -> str:
    """The first medium that the best does not beat surely, and by enough to matter."""
    by_event = misfits.groupby("event")[[*MEDIA, "table"]].sum()
    best = by_event[by_event[list(MEDIA)].sum().idxmin()]
    # A medium that mends little of what a simpler one misses is no truer, only more pliant.
    least_gain = max(_LEAST_GAIN * best.mean(), (best - by_event.table).mean() / 2)
    for name in MEDIA:
        worse_by = mean_estimate((by_event[name] - best).to_numpy())
        if not (worse_by.interval[0] > 0 and worse_by.value > least_gain):
            break
    return name


def ratios(misfits: pd.DataFrame) -> pd.DataFrame:
    """Each medium's misfit over that of the free table, by band."""
    sums = misfits.groupby("frequency_hz")[[*MEDIA, "table"]].sum()
    return sums[list(MEDIA)].div(sums.table, axis=0).reset_index()
