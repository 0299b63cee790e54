"""What the audit reports."""

from enum import StrEnum
from typing import NamedTuple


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
