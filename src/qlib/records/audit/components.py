"""The components of one sensor against each other: a weak or a swapped channel.

The coda comes from all sides, so it shakes every horizontal direction alike, and the vertical
nearly as much. A site may favour one direction at its resonance, but not in every band.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from qlib.records.audit.fault import Fault, Harm, times
from qlib.records.audit.finding import Check

HORIZONTALS = ["N", "E", "NE", "NW", "1", "2", "R", "T"]
_FEWEST_BANDS, _FEWEST_RECORDS = 3, 4
_ONE_RECORD = np.log(1.6)  # how much more a single record must show than a station's median
_P_EXCESS = 0.3


def weak_channels(coda: pd.DataFrame, records: pd.DataFrame) -> Iterator[Fault]:
    """``coda`` has ln amplitude by direction; ``records`` are in time order."""
    horizontal = coda.reindex(columns=HORIZONTALS)
    strongest, weakest = horizontal.max(axis=1), horizontal.min(axis=1)
    vertical = coda.get("Z", np.nan)
    contrasts = (
        ("one horizontal direction", "the other", strongest - weakest, 2.5),
        ("the vertical", "the horizontals", horizontal.mean(axis=1) - vertical, 4.0),
        ("either horizontal", "the vertical", vertical - strongest, 2.5),
    )
    for weak, strong, contrast, most in contrasts:
        bands = contrast.groupby(coda.record).agg(["min", "count"])
        least = bands["min"][bands["count"] >= _FEWEST_BANDS].reindex(records.index)
        by_station = least.groupby(records.station)
        always = (by_station.transform("quantile", 0.2) > np.log(most)) & (
            by_station.transform("count") >= _FEWEST_RECORDS
        )
        odd = always | (least > np.log(most) + _ONE_RECORD)
        for _, own in records[odd].groupby("station"):
            seen = (
                f"In every band of the coda, {weak} is at most "
                f"{times(-least[own.index].median())} {strong}. A channel is failing, has a wrong "
                "gain, or repeats another."
            )
            cure = "Check the channels' responses, or remove the faulty channel."
            whole = bool(always[own.index].all())
            yield Fault.of(Check.COMPONENTS, own, seen, Harm.AMPLITUDES, cure, whole)


def swapped_channels(records: pd.DataFrame) -> Iterator[Fault]:
    """P arrives steeply, so it stands out most from the later waves on the true vertical."""
    columns = records.reindex(columns=[f"{wave}_{code}" for wave in "ps" for code in "NEZ"])
    excess = pd.DataFrame({code: columns[f"p_{code}"] - columns[f"s_{code}"] for code in "NEZ"})
    for station, own in excess.dropna().groupby(records.station):
        for code in "NE" if len(own) >= _FEWEST_RECORDS else "":
            lead = own[code] - own.drop(columns=code).max(axis=1)
            if lead.median() > _P_EXCESS and lead.quantile(0.15) > 0:
                seen = f"P is strongest on {code}, and not on Z. The two may be swapped."
                cure = "Check the channels' dips; Q hardly depends on it, but H/V does."
                all_own = records[records.station == station]
                yield Fault.of(Check.COMPONENTS, all_own, seen, Harm.NONE, cure, whole=True)
