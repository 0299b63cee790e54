"""The onset in the waveform against the predicted or picked one: a clock, an origin, a depth."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from qlib.records.audit.fault import Check, Fault, Harm

_RISE = 3.0  # in amplitude, from one second to the next
_CLEAR, _P_MUST_SHOW = 20.0, 100.0  # the peak over the background
_FEWEST = 3
_ALIKE_S = 1.5
_FARTHEST_KM = 150.0  # beyond it the first P is a head wave, and its time no longer R / v
_CLOCK = "Its clock, or its position, is probably wrong."


def slack_s(time_s: Any, source: Any) -> Any:
    """How far a sound onset may lie from a pick, or from a time that a velocity predicts."""
    return np.where(source == "pick", 1.0, 1.5 + 0.15 * time_s)


def _side(late_s: float) -> str:
    return f"{abs(late_s):.1f} s {'after' if late_s > 0 else 'before'}"


def _misplaced_s(records: pd.DataFrame) -> pd.Series:
    """How long after P the waves begin, in the records whose waves do not fit their times."""
    p_slack_s = slack_s(records.p_s, records.p_from)
    s_slack_s = slack_s(records.s_s, records.s_from)
    # A foreshock begins early too, but the event's own waves still rise where they should.
    rises = (records.p_rise > _RISE) | (records.s_rise > _RISE)
    fits = rises & (records.peak_s > records.s_s - s_slack_s)
    early = records.onset_s < records.p_s - p_slack_s
    late = records.onset_s > records.s_s + s_slack_s
    # A first wave that is followed by the peak after S - P is the P, even at the time of S.
    late_p = (records.onset_s > records.p_s + p_slack_s) & (records.contrast > _P_MUST_SHOW)
    late_p &= records.peak_s - records.onset_s > 0.8 * (records.s_s - records.p_s)
    misplaced = ((early | late) & ~fits) | (late_p & ~(records.p_rise > _RISE))
    return (records.onset_s - records.p_s)[misplaced & (records.contrast > _CLEAR)]


def _alike(late_s: pd.Series, tried: int) -> pd.Series:
    """Those of a station's misfits that agree, as a clock's do; none unless they are several."""
    alike = late_s[(late_s - late_s.median()).abs() < _ALIKE_S]
    return alike if len(alike) >= max(min(_FEWEST, tried), 0.15 * tried) else alike[:0]


def _station_fault(records: pd.DataFrame, late_s: pd.Series, tried: int, seen: str) -> Fault:
    """Of all of a station's records if most of those tried are off, or else of a span of them."""
    whole = len(late_s) > 0.75 * tried
    own = records if whole else records.loc[late_s.index[0] : late_s.index[-1]]
    harm = Harm.ALL if len(late_s) >= _FEWEST else Harm.NONE
    cure = "Check its timing and coordinates, and the origins."
    return Fault.of(Check.ONSET, own, f"{seen} {_CLOCK}", harm, cure, whole)


def onset_faults(records: pd.DataFrame) -> Iterator[Fault]:
    """Events, and then stations, whose waves begin elsewhere. ``records`` are in time order."""
    late_s = _misplaced_s(records)
    tried = records[records.contrast > _CLEAR]
    odd = tried.index.isin(late_s.index) | (tried.peak_s > 1.3 * tried.s_s + 8)
    counts = tried.event.value_counts()
    for event, own in tried[odd].groupby("event"):
        count = counts[event]
        if len(own) >= min(max(_FEWEST, count / 2), max(8, count / 3)):
            seen = (
                f"At {len(own)} of {count} stations the waves do not fit the times of P and S: "
                f"they begin {_side((own.onset_s - own.p_s).median())} P, and peak "
                f"{_side((own.peak_s - own.s_s).median())} S. The origin or the picks are wrong, "
                "or another earthquake overlaps this one."
            )
            cure = "Check its origin time, depth and picks."
            yield Fault.of(Check.ONSET, records[records.event == event], seen, Harm.ALL, cure)
            tried = tried[tried.event != event]
    late_s = late_s[late_s.index.isin(tried.index)]
    for station, own_s in late_s.groupby(records.station):
        count = (tried.station == station).sum()
        if len(alike_s := _alike(own_s, count)):
            seen = f"The waves begin {_side(alike_s.median())} the time of P."
            yield _station_fault(records[records.station == station], alike_s, count, seen)


def pick_faults(records: pd.DataFrame) -> Iterator[Fault]:
    """Picks that were read off a wrong clock fit their waves, but not the other stations' picks."""
    picked = records[(records.p_from == "pick") & (records.distance_km < _FARTHEST_KM)]
    picked = picked[picked.groupby("event").site.transform("nunique") > _FEWEST]
    travel_s = picked.distance_km * (picked.p_s / picked.distance_km).median()
    late_s = picked.p_s - travel_s
    late_s -= late_s.groupby(picked.event).transform("median")
    for station, own_s in late_s[late_s.abs() > 1.5 + 0.1 * travel_s].groupby(picked.station):
        count = (picked.station == station).sum()
        if len(alike_s := _alike(own_s, count)):
            seen = f"P is picked {_side(alike_s.median())} the time that the other stations give."
            yield _station_fault(records[records.station == station], alike_s, count, seen)


def depth_faults(records: pd.DataFrame) -> Iterator[Fault]:
    """Kilometres that were taken for metres: P reaches the near stations late by just so much."""
    seen_s = records.p_s.where(records.p_from == "pick", records.onset_s)
    seen_s = seen_s.where((records.p_from == "pick") | (records.contrast > _P_MUST_SHOW))
    deeper_km = 1000 * records.depth_km.where(records.depth_km.between(0, 0.1), 0)
    farther_km = np.hypot(records.distance_km, deeper_km) - records.distance_km
    near = farther_km > 0.02 * records.distance_km
    pace_s_km = (seen_s / records.distance_km)[~near].median()
    shares = ((seen_s / pace_s_km - records.distance_km) / farther_km)[farther_km > 1.5].dropna()
    if len(shares) >= _FEWEST and shares.between(0.5, 1.5).mean() > 0.6:
        seen = (
            "P reaches the near stations as late as if the depths were 1000 times greater. "
            "Kilometres were probably taken for metres, and these records' distances are too short."
        )
        cure = "Give the depths in metres in QuakeML, or as depth_km in events.csv."
        yield Fault.of(Check.ONSET, records[near], seen, Harm.ALL, cure, whole=True)
