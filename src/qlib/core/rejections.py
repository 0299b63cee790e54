"""The log of rejections. A reason reads ``kind: detail``, and is empty where a row is used."""

from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.errors import InputError


class Kind(StrEnum):
    """The kinds of rejection that a later stage acts on. There are others, which are only shown."""

    LOW_SIGNAL = "low signal-to-noise"
    LITTLE_NOISE = "too little noise"
    SHORT_CODA = "coda too short"
    ENDS_EARLY = "record ends too early"
    CLIPPED = "clipped"
    GAP = "gap"
    SPIKE = "spike"
    SECOND_EVENT = "second event"
    EXCLUDED = "excluded"
    NOT_CHOSEN = "not chosen"
    AUDIT = "audit"


def kind_of(reason: str) -> str:
    """What precedes the detail."""
    return reason.partition(":")[0]


def usable(rows: pd.DataFrame) -> Array:
    """Which rows have no reason against them."""
    return np.asarray(rows["reason"]) == ""


def rejected_for(rows: pd.DataFrame, *kinds: str) -> Array:
    """Which rows have a reason of one of these kinds."""
    matching = [reason for reason in rows["reason"].unique() if kind_of(reason) in kinds]
    return rows["reason"].isin(matching).to_numpy()


def reject(rows: pd.DataFrame, which: Any, reason: str) -> pd.DataFrame:
    """The rows, with a reason given to those of the mask that have none yet."""
    return rows.assign(reason=rows["reason"].mask(which & usable(rows), reason))


def passed_over(table: pd.DataFrame, which: Any, reason: str) -> pd.Series:
    """The reason for each row that a user's query or mask does not choose, and "" for the others.

    A query's ``@`` names are those of whoever called the caller.
    """
    if isinstance(which, str):
        reason = reason or f"fails {which}"
        try:
            which = table.eval(which, level=2)
        except Exception as error:  # pandas raises many kinds
            columns = ", ".join(map(str, table.columns))
            raise InputError(f"{which!r} fails: {error}. The columns are {columns}.") from None
    if isinstance(which, pd.Series) and table.index.isin(which.index).all():
        which = which.loc[table.index]
    mask = np.asarray(which)
    if mask.dtype != bool or mask.shape != (len(table),):
        raise InputError(
            f'Give a query such as "distance_km < 50", or one True or False for each of the '
            f"{len(table)} rows."
        )
    text = f"{Kind.NOT_CHOSEN}: {reason or 'no reason given'}"
    return pd.Series(np.where(mask, "", text), table.index, "str")


def count_reasons(rows: pd.DataFrame) -> pd.DataFrame:
    """Rejections by kind, the commonest first: records touched, rows, and one example in full."""
    rejected = rows.loc[~usable(rows), ["event", "station", "reason"]]
    counts = [
        (kind, len(own.drop_duplicates(["event", "station"])), len(own), own.reason.iloc[0])
        for kind, own in rejected.groupby(rejected.reason.map(kind_of))
    ]
    table = pd.DataFrame(counts, columns=["kind", "records", "rows", "example"])
    return table.sort_values("records", ascending=False, kind="stable", ignore_index=True)


def why_unusable(rows: pd.DataFrame) -> str:
    """The commonest reasons for which no record is left."""
    reasons = count_reasons(rows).head(3)
    causes = "; ".join(f"{row.records} with {row.example}" for row in reasons.itertuples())
    return f"No usable record: {causes}."
