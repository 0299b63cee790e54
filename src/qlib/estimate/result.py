"""What every estimator returns."""

from dataclasses import dataclass, field
from html import escape
from typing import Any

import pandas as pd

from qlib.base.display import readable, table_html
from qlib.base.measurements import Measurements
from qlib.base.methods import title_of
from qlib.base.rejections import usable


def labels_of(source: "Measurements | Result") -> tuple[str, str, str]:
    """The method, estimator and evidence that a result takes over from its source."""
    return source.method, source.estimator, source.evidence


@dataclass(frozen=True, repr=False)
class Result:
    """What every estimator returns.

    Attributes
    ----------
    table : pandas.DataFrame
        The answer, with the columns of its result file.
    rows : pandas.DataFrame
        Every record and band offered; ``reason`` says why one was left out.
    details : dict of pandas.DataFrame
        Intermediate tables, such as the fit of each event.
    skipped : str
        Why the data cannot serve the method; empty if they can.
    """

    method: str
    estimator: str
    evidence: str
    table: pd.DataFrame
    rows: pd.DataFrame
    notes: tuple[str, ...] = ()
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    skipped: str = ""

    @property
    def used(self) -> pd.DataFrame:
        return self.rows[usable(self.rows)]

    @property
    def title(self) -> str:
        """The method's name for people."""
        return title_of(self.method, self.estimator)

    def headline(self) -> str:
        """The answer in one line."""
        return f"skipped. {self.skipped}" if self.skipped else self._answer()

    def _answer(self) -> str:
        return f"{len(self.table)} rows"

    def _shown(self) -> pd.DataFrame:
        return self.table

    @staticmethod
    def _axes(ax: Any) -> Any:
        if ax is not None:
            return ax
        from matplotlib import pyplot  # estimating alone should not pay for this import

        return pyplot.gca()

    def _title(self) -> str:
        return f"{self.title} ({self.evidence}): {self.headline()}"

    def __repr__(self) -> str:
        shown = [] if self.skipped else [readable(self._shown()).to_string(index=False)]
        return "\n".join([self._title(), *shown, *self.notes])

    def _repr_html_(self) -> str:
        shown = "" if self.skipped else table_html(self._shown())
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        body = f"<b>{escape(self._title())}</b>{shown}<ul>{notes}</ul>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
