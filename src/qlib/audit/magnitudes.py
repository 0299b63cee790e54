"""ML from the records against the catalogue's magnitude: a fault that all stations share."""

from collections.abc import Iterator

import pandas as pd

from qlib.audit.fault import Fault, Harm
from qlib.audit.finding import Check

_DOUBTFUL, _PLAIN = 1.0, 2.0  # magnitude units; scales and regions differ by up to about 0.7
_ONE_EVENT = 1.5
_FEWEST_STATIONS = 3


def _side(excess: float) -> str:
    return f"{abs(excess):.1f} {'above' if excess > 0 else 'below'}"


def magnitude_faults(records: pd.DataFrame) -> Iterator[Fault]:
    """``records`` have ``ml``, and the catalogue's ``magnitude``."""
    # Many catalogues write 0, -9 or 9.9 for a magnitude that is not known.
    known = records.magnitude.where(records.magnitude.between(-3, 9) & (records.magnitude != 0))
    events = (records.ml - known).dropna().groupby(records.event).agg(["median", "size"])
    if events.empty:
        return
    shared = events["median"].median()
    if abs(shared) > _DOUBTFUL:
        seen = (
            f"ML from the records is {_side(shared)} the catalogue's magnitudes, a factor of "
            f"{10 ** abs(shared):.2g} in amplitude. A response may be removed twice, or a unit "
            "may be wrong; then every Mw is wrong too."
        )
        harm = Harm.MOMENTS if abs(shared) > _PLAIN else Harm.NONE
        cure = "Check units, the responses and the catalogue's magnitudes."
        yield Fault.of(Check.MAGNITUDE, records, seen, harm, cure, whole=True)
    odd = ((events["median"] - shared).abs() > _ONE_EVENT) & (events["size"] >= _FEWEST_STATIONS)
    for event, excess in events["median"][odd].items():
        seen = (
            f"ML from the records is {_side(excess)} the catalogue's magnitude, unlike the other "
            "events'. The magnitude is wrong, or these are another earthquake's waves."
        )
        own = records[records.event == event]
        yield Fault.of(Check.MAGNITUDE, own, seen, Harm.NONE, "Check the catalogue's entry.")
