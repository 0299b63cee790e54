"""What every estimator returns."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from qlib.core.display import readable, table_html
from qlib.core.measurements import Measurements
from qlib.core.methods import references, title_of
from qlib.core.rejections import usable
from qlib.core.words import extent, joined

# Several methods write to site.csv and to sources.csv.
SITE_COLUMNS = (
    "method station reference frequency_hz amplification low high events estimator".split()
)
SOURCE_COLUMNS = "event station moment_nm mw mw_low mw_high".split()


def labels_of(source: "Measurements | Result") -> tuple[str, str, str]:
    """The method, estimator and evidence that a result takes over from its source."""
    return source.method, source.estimator, source.evidence


def in_bands(some_hz: Collection[float], all_hz: Collection[float]) -> str:
    """Which of a result's bands something concerns."""
    if len(set(some_hz)) == len(set(all_hz)) > 1:
        return f"in all {len(set(all_hz))} bands"
    return f"at {joined(f'{f_hz:g}' for f_hz in some_hz)} Hz"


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
    how : str
        The method in a sentence, for a paper.
    applied : tuple of str
        The values that were applied, each as a phrase that can follow "We took".
    """

    method: str
    estimator: str
    evidence: str
    table: pd.DataFrame
    rows: pd.DataFrame
    notes: tuple[str, ...] = ()
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    skipped: str = ""
    how: str = field(default="", kw_only=True)
    applied: tuple[str, ...] = field(default=(), kw_only=True)

    file: ClassVar[str] = ""  # the table of the result folder that ``table`` joins
    fits_records: ClassVar[bool] = False  # whether it has a `draw_record`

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

    def taking(self, *phrases: str) -> Self:
        """With more of what was applied, ahead of the rest. Empty phrases are dropped."""
        return replace(self, applied=(*filter(None, phrases), *self.applied))

    def described(self, measured: Measurements, how: str, *phrases: str) -> Self:
        """With its sentence, and with what the recipe and the estimator applied."""
        result, recipe = replace(self, how=how).taking(*phrases), measured.recipe
        # A table of amplitudes has no arrival times, and no recipe has acted on it.
        if self.skipped or recipe is None or "s_from" not in self.rows:
            return result
        used = self.rows.reindex(columns=["length_s", "snr"])[usable(self.rows)]
        # Some fits keep a weaker record if the others predict that it should have passed.
        ratio = "expected ratio" if (used.snr < recipe.min_snr).any() else "ratio"
        return result.taking(
            f"{recipe.component} components" if hasattr(recipe, "component") else "",
            f"windows of {extent(used.length_s, 's')} with any taper"
            if used.length_s.count()
            else "",
            f"a minimum {ratio} of signal to noise of {recipe.min_snr:g} in amplitude",
        )

    def settings(self) -> list[str]:
        """All that the paragraph on methods says was taken."""
        return list(self.applied)

    def closing(self) -> str:
        """A sentence that this result shares with others of its kind."""
        return ""

    def references(self) -> list[str]:
        return [
            full
            for short, full in references().items()
            if short in " ".join([self.how, *self.applied])
        ]

    def summary(self) -> dict[str, Any]:
        """Its cells in the table of answers, and whether it has a number to quote."""
        return {"answer": self.headline(), "quote": not self.table.empty}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Its rows for the result folder, by the table's name."""
        return {self.file: self.table} if self.file else {}

    def points(self) -> tuple[pd.DataFrame, str] | None:
        """For the browser: each row's ``value`` and the ``fitted`` one, and what the value is."""
        if "reduced" not in self.rows:
            return None
        logs = self.rows[["reduced", "fitted"]].rename(columns={"reduced": "value"}) / np.log(10)
        return logs, "log₁₀ amplitude, corrected\nas in the fit"

    def draw_record(self, ax: Any, record: int, frequency_hz: float) -> None:
        """For the browser: one record's own fit."""

    def macros(self) -> dict[tuple[str, ...], tuple[float, int]]:
        """Numbers for LaTeX, by the parts of their names, each with its decimal places."""
        return {}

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
