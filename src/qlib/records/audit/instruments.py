"""One sensor against itself: its code against its response, and each component against the rest."""

import numpy as np

from qlib.read.assemble.pairing import Component
from qlib.records.audit.finding import Check, Finding
from qlib.records.audit.samples import Levels

_SHAKING_S = 5.0  # from the S arrival
_FAR_WEAKER = 100
_WEAKER = 20
_STILL = 2  # the shaking over the quiet level, up to which a channel has felt nothing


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
