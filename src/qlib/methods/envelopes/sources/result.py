"""What the fit of source spectra returns."""

from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from qlib.core.methods import colour_of
from qlib.core.result import Result
from qlib.core.words import span

FITTED_COLUMNS = (
    "mw mw_low mw_high corner_hz corner_low corner_high stress_drop_mpa stress_drop_low "
    "stress_drop_high status"
).split()


@dataclass(frozen=True, repr=False)
class SourceResult(Result):
    """Mw, corner frequency and stress drop of each event in ``table``, with 95% intervals.

    ``status`` says why a corner and a stress drop are not given. ``details["spectra"]`` holds each
    event's moment spectrum in N m, with the fitted one, and ``details["shared"]`` kappa in s and
    the fall-off.

    Attributes
    ----------
    table : pandas.DataFrame
        The rows of sources.csv: moments in N m, corners in Hz and stress drops in MPa.
    """

    file: ClassVar[str] = "sources"

    def _answer(self) -> str:
        resolved, mw = (self.table.status == "ok").sum(), self.table.mw
        return f"Mw {span(mw)}; the corner frequency is resolved for {resolved} of {len(mw)}"

    def _shown(self) -> pd.DataFrame:
        return self.table[["event", *FITTED_COLUMNS]].head(20)

    def plot(self, ax: Any = None) -> Any:
        """Draw Mw against the catalogue's magnitude on ``ax``, a matplotlib Axes; return it."""
        ax, table = self._axes(ax), self.table
        ax.errorbar(
            table.magnitude,
            table.mw,
            [table.mw - table.mw_low, table.mw_high - table.mw],
            fmt="o",
            c=colour_of("rt"),
            elinewidth=0.6,
        )
        ax.set(xlabel="Catalogue magnitude", ylabel="Mw")
        return ax
