"""The table that passes from measuring to estimating. It is also the rejection log."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from qlib.base.methods import title_of
from qlib.base.words import counted

EXPLOSIONS = "explosion|blast"  # matches the catalogue types that are no earthquake


def count_reasons(rows: pd.DataFrame) -> pd.DataFrame:
    """Rejections by kind: records touched, rows, and one example in full."""
    rejected = rows[rows.reason != ""]
    rejected = rejected.assign(
        kind=rejected.reason.map(lambda text: text.split(":")[0]),
        record=rejected.event + " " + rejected.station,
    )
    counts = rejected.groupby("kind").agg(
        records=("record", "nunique"), rows=("record", "size"), example=("reason", "first")
    )
    return counts.sort_values("records", ascending=False, kind="stable").reset_index()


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
        return self.rows[self.rows.reason == ""]

    @property
    def rejected(self) -> pd.DataFrame:
        return self.rows[self.rows.reason != ""]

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
