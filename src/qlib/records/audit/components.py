"""One sensor against itself: a doubtful unit, and a dead, weak or swapped channel."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from qlib.read.assemble.pairing import Component
from qlib.records.audit.fault import Check, Fault, Finding, Harm, times
from qlib.records.audit.samples import Levels

_SHAKING_S = 5.0  # from the S arrival
_FAR_WEAKER = 100
_WEAKER = 20
_STILL = 2  # the shaking over the quiet level, up to which a channel has felt nothing
HORIZONTALS = ["N", "E", "NE", "NW", "1", "2", "R", "T"]
_FEWEST_BANDS, _FEWEST_RECORDS = 3, 4
_ONE_RECORD = np.log(1.6)  # how much more a single record must show than a station's median
_P_EXCESS = 0.3


def unit_finding(component: Component) -> Finding | None:
    """What reading the metadata found against the quantity that a channel is taken to measure."""
    if not (doubt := component.doubt):
        return None
    done = "The samples are used as declared."
    if doubt.plain:
        done = "The record is not calibrated, and serves only the methods that need no response."
    seen, cure = (text[0].upper() + text[1:] for text in (doubt.seen, doubt.cure))
    return Finding(Check.INSTRUMENT, f"{seen}.", f"{done} {cure}.")


def dead_finding(component: Component) -> Finding:
    """The finding on a channel that does not record the ground."""
    channel = component.segments[0].seed_id.split(".")[3]
    return Finding(
        Check.COMPONENTS,
        f"Channel {channel} shows next to none of the shaking that the sensor's other components "
        "record: it is dead or disconnected.",
        "The channel is left out, and the others are used. Check the sensor and its cable.",
    )


def dead_components(
    components: list[Component], levels: list[Levels], rate_hz: float, s_at: int
) -> list[Component]:
    """The components that are plainly dead. S comes at sample ``s_at``, and NaN marks a gap.

    Scattering spreads S over all components. A dead one is a hundred times weaker than each of
    the others; or it stays at its quiet level while another rises to twenty times above both.
    """
    size = levels[0].size
    first = max(0, s_at // size)
    values = np.array([level.values for level in levels])
    during_s = values[:, first : first + round(_SHAKING_S * rate_hz / size)]
    during_s = during_s[:, np.isfinite(during_s).all(axis=0)]
    if len(components) < 2 or not during_s.size:
        return []
    shaking = during_s.mean(axis=1)
    if shaking.max() <= _WEAKER * shaking.min():
        return []
    quiet = np.nanpercentile(values, 25, axis=1)
    # A channel with a lower gain must be weak as ground motion too.
    gains = np.ones(len(components))
    if len(responses := [c.response for c in components if c.response]) == len(components):
        gains = np.exp([np.median(response.log_gain.real) for response in responses])
    dead = []
    for i, own in enumerate(shaking):
        others = np.arange(len(shaking)) != i
        level = shaking * np.minimum(1, gains[i] / gains)
        far_weaker = (level[others] > _FAR_WEAKER * own).all()
        outdone = (level > _WEAKER * own) & (shaking > _WEAKER * quiet)
        if far_weaker or (outdone.any() and own <= _STILL * quiet[i]):
            dead.append(components[i])
    return dead


def weak_channels(coda: pd.DataFrame, records: pd.DataFrame) -> Iterator[Fault]:
    """``coda`` has ln amplitude by direction; ``records`` are in time order.

    The coda comes from all sides, so it shakes every horizontal direction alike, and the vertical
    nearly as much. A site may favour one direction at its resonance, but not in every band.
    """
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
