"""The table that passes from measuring to estimating."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.errors import InputError
from qlib.core.methods import title_of
from qlib.core.rejections import Kind, passed_over, rejected_for, usable
from qlib.core.words import counted

EXPLOSIONS = "explosion|blast"  # matches the catalogue types that are no earthquake
# One record and band. A "reason" marks it rejected; a "table" sends it to a side table.
Row = dict[str, Any]


def by_band(rows: pd.DataFrame, mask: Any = True) -> dict[float, Array]:
    """The positions of the rows of a mask, by rising frequency."""
    f_hz = pd.Series(np.where(mask, rows.frequency_hz.to_numpy(float), np.nan))
    return dict(sorted(f_hz.groupby(f_hz).indices.items()))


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

    @property
    def coda_window(self) -> str:
        """For ``paper`` coda normalisation, "moving" or "fixed"; otherwise empty."""
        return getattr(self.recipe, "coda_window", "")

    @property
    def title(self) -> str:
        """The method's name for people."""
        return title_of(self.method, self.estimator, self.coda_window)

    def keep(self, which: Any, reason: str = "") -> "Measurements":
        """These measurements, with the rows that are not chosen rejected.

        Parameters
        ----------
        which : str or sequence of bool
            A pandas query on ``rows``, such as "frequency_hz > 1", or a mask of them.
        reason : str
            Why the others are left out, for the report.

        Returns
        -------
        Measurements
        """
        reasons = passed_over(self.rows, which, reason)
        # A row that was never measured has no values to choose it by, and keeps its reason.
        lost = (reasons != "") & rejected_for(self.rows, "", Kind.LOW_SIGNAL)
        rows = self.rows.assign(reason=self.rows.reason.mask(lost, reasons))
        # The other tables have other bands or times: there a record goes once all its rows have.
        of_record = reasons[lost].groupby(rows.record[lost]).first()
        of_record = of_record.drop(rows.record[usable(rows)], errors="ignore")
        tables = {
            name: table.assign(
                reason=table.record.map(of_record).astype("str").fillna(table.reason)
            )
            for name, table in self.tables.items()
        }
        return replace(self, rows=rows, tables=tables)

    def of(self, record: Any) -> pd.DataFrame:
        """The used rows of one `Record`, by rising frequency; none if ``record`` is None."""
        if record is None:
            return self.rows[:0]
        rows = self.rows[self.rows.event == record.pair.event.name]
        return rows[(rows.station == record.pair.station) & usable(rows)]

    def __repr__(self) -> str:
        offered, used = (
            len(t[["event", "station"]].drop_duplicates()) for t in (self.rows, self.used)
        )
        return f"{self.title}: {used} of {counted(offered, 'record')} usable in some band"


def require_method(measured: Measurements, *methods: str) -> None:
    """Refuse measurements that were made for another method."""
    if measured.method not in methods:
        raise InputError(f"These measurements are for {measured.method}, not {methods[0]}.")
