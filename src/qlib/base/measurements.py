"""The table that passes from measuring to estimating. It is also the rejection log."""

import hashlib
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.base.methods import title_of
from qlib.base.words import counted

EXPLOSIONS = "explosion|blast"  # matches the catalogue types that are no earthquake


def usable(rows: pd.DataFrame) -> Array:
    """Which rows have no reason against them."""
    return ~np.asarray(rows["reason"]).astype(bool)


def by_band(rows: pd.DataFrame, mask: Any = True) -> dict[float, Array]:
    """The positions of the rows of a mask, by rising frequency."""
    f_hz = np.where(mask, rows.frequency_hz.to_numpy(float), np.nan)
    return {f: np.flatnonzero(f_hz == f) for f in np.sort(pd.unique(f_hz)).tolist() if f == f}


def reasons_that(rows: pd.DataFrame, pattern: str) -> Array:
    """Which rows have a reason that starts with a match of a regular expression."""
    codes, reasons = pd.factorize(np.asarray(rows.reason))
    return np.array([bool(re.match(pattern, reason)) for reason in reasons], bool)[codes]


def count_reasons(rows: pd.DataFrame) -> pd.DataFrame:
    """Rejections by kind: records touched, rows, and one example in full."""
    at = np.flatnonzero(~usable(rows))
    (codes, reasons), (events, _), (stations, names) = (
        pd.factorize(np.asarray(rows[name])[at]) for name in ("reason", "event", "station")
    )
    kinds, records, counts = (
        [text.split(":")[0] for text in reasons],
        events * len(names) + stations,
        [],
    )
    for kind in sorted(set(kinds)):
        own = records[np.array([other == kind for other in kinds])[codes]]
        counts.append((kind, len(pd.unique(own)), len(own), reasons[kinds.index(kind)]))
    counts.sort(key=lambda count: -count[1])
    return pd.DataFrame(counts, columns=["kind", "records", "rows", "example"])


def content_digest(measured: "Measurements") -> str:
    """Fingerprint of everything that a fit can see, also after the user has edited the rows."""
    about = measured.method, measured.estimator, measured.frequencies_hz, measured.recipe
    digest = hashlib.sha256(repr(about).encode())
    for label, table in [("", measured.rows), *measured.tables.items()]:
        for name, column in table.items():
            values = np.asarray(column)
            digest.update(repr((label, name, len(values), values.dtype.str)).encode())
            text = values.dtype == object
            digest.update(repr(values.tolist()).encode() if text else values.tobytes())
    return digest.hexdigest()


@dataclass(frozen=True, repr=False)
class Measurements:
    """What one recipe measured on a data set.

    Attributes
    ----------
    rows : pandas.DataFrame
        One row a record and band. ``reason`` is empty where the row is used. A record rejected
        as a whole has one row, without a frequency.
    tables : dict of pandas.DataFrame
        Further measurements by name, such as coda decay by lapse time.
    recipe
        The recipe, with its automatic choices made.
    """

    method: str
    estimator: str
    evidence: str
    frequencies_hz: tuple[float, ...]
    rows: pd.DataFrame
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    recipe: Any = None

    @property
    def used(self) -> pd.DataFrame:
        return self.rows[usable(self.rows)]

    @property
    def rejected(self) -> pd.DataFrame:
        return self.rows[~usable(self.rows)]

    def of(self, record: Any) -> pd.DataFrame:
        """The used rows of one `Record`, by rising frequency; none if ``record`` is None."""
        if record is None:
            return self.rows[:0]
        rows = self.rows[self.rows.event == record.pair.event.name]
        return rows[(rows.station == record.pair.station) & (rows.reason == "")]

    def __repr__(self) -> str:
        offered, used = (
            len(t[["event", "station"]].drop_duplicates()) for t in (self.rows, self.used)
        )
        return (
            f"{title_of(self.method, self.estimator)}: {used} of {counted(offered, 'record')} "
            "usable in some band"
        )
