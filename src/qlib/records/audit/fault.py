"""What the audit reports: findings, the records that they concern, and the harm that they do."""

from enum import IntEnum, StrEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlib.core.words import counted


class Check(StrEnum):
    """The audit's tests, as audit.csv names them."""

    SPECTRA = "spectra"
    COMPONENTS = "components"
    MAGNITUDE = "magnitude"
    ONSET = "onset"
    SAMPLES = "samples"
    INSTRUMENT = "instrument"


class Finding(NamedTuple):
    """A fault of one record, or of all records of an event or a station if the other is empty.

    ``finding`` says what was seen and its likely cause; ``action``, what was done and the cure.
    """

    check: Check
    finding: str
    action: str
    event: str = ""
    station: str = ""


class Harm(IntEnum):
    """What a fault spoils. Each includes those before it."""

    NONE = 0
    MOMENTS = 1
    LEVELS = 2  # a station's constant gain, which cancels between two stations
    AMPLITUDES = 3
    ALL = 4


_DONE = {
    Harm.NONE: "Kept, since the fault is not certain.",
    Harm.MOMENTS: "No seismic moment is given; Q does not depend on a gain that all share.",
    Harm.LEVELS: "Left out of the methods that need a true gain.",
    Harm.AMPLITUDES: "Left out of the methods that need a response.",
    Harm.ALL: "Left out of every method.",
}


class Fault(NamedTuple):
    """``records`` are positions in the data set's table of records."""

    finding: Finding
    records: tuple[int, ...]
    harm: Harm = Harm.NONE
    cure: str = ""

    @classmethod
    def of(
        cls,
        check: Check,
        records: pd.DataFrame,
        seen: str,
        harm: Harm,
        cure: str,
        whole: bool = False,
    ) -> "Fault":
        """A fault of some records, in time order; ``whole`` if it is always their station's."""
        event, station = (only(records[name]) for name in ("event", "station"))
        if station and not event and not whole:
            first, last = records.event.iloc[[0, -1]]
            seen = f"In {counted(len(records), 'record')}, from event {first} to {last}: {seen}"
        finding = Finding(check, seen, f"{_DONE[harm]} {cure}", "" if whole else event, station)
        return cls(finding, tuple(records.index), harm, cure)

    def kept(self) -> "Fault":
        """The same fault, where the user has asked that nothing be left out for it."""
        if not self.harm:
            return self
        action = f"Kept, since heed_audit is False. {self.cure}"
        return self._replace(finding=self.finding._replace(action=action), harm=Harm.NONE)


def only(names: pd.Series) -> str:
    """The one name that all have; empty if they differ."""
    return str(names.iloc[0]) if names.nunique() == 1 else ""


def times(log_ratio: float) -> str:
    """A ratio in words, to two digits: "12 times" or "1/12 of"."""
    factor = float(f"{np.exp(abs(log_ratio)):.2g}")
    return f"{factor:,.10g} times" if log_ratio > 0 else f"1/{factor:,.10g} of"
