"""ML from the records against the catalogue's magnitude, and against the other stations'."""

from collections.abc import Iterator

import pandas as pd

from qlib.records.audit.fault import Check, Fault, Harm

_DOUBTFUL, _PLAIN = 1.0, 2.0  # magnitude units; scales and regions differ by up to about 0.7
_ONE_EVENT = 1.5
_ONE_RECORD = 1.7  # fiftyfold, which no site and radiation pattern reach together
_FEWEST_STATIONS = 3


def _side(excess: float) -> str:
    return f"{abs(excess):.1f} {'above' if excess > 0 else 'below'}"


def known_magnitudes(magnitudes: pd.Series) -> pd.Series:
    """NaN in place of the 0, -9 or 9.9 that many catalogues write for one that is not known."""
    return magnitudes.where(magnitudes.between(-3, 9) & (magnitudes != 0))


def magnitude_faults(records: pd.DataFrame) -> Iterator[Fault]:
    """``records`` have ``ml``, and the catalogue's ``magnitude``."""
    known = known_magnitudes(records.magnitude)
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


def stray_records(records: pd.DataFrame) -> Iterator[Fault]:
    """A failing sensor may show S and lose its coda in noise, so that the coda cannot judge it."""
    events = records.ml.groupby(records.event)
    excess = (records.ml - events.transform("median"))[events.transform("count") > _FEWEST_STATIONS]
    for _, own in excess[excess.abs() > _ONE_RECORD].groupby(records.station):
        seen = (
            f"Its ML is {_side(own.median())} that of the other stations. The sensor is failing, "
            "or its gain is wrong."
        )
        cure = "Check the sensor and its response for those dates."
        yield Fault.of(Check.MAGNITUDE, records.loc[own.index], seen, Harm.AMPLITUDES, cure)
