"""Mw, corner frequency and stress drop with their intervals, and which of them may be given.

Two errors add. One is the jackknife's. The other is that no real spectrum has the model's shape:
the fit is repeated without each octave, and the shifts count as errors too.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.methods import colour_of
from qlib.core.result import Result
from qlib.core.statistics.interval import Estimate
from qlib.core.statistics.resample import Replicates
from qlib.core.words import span
from qlib.methods.envelopes.sources.brune import BRUNE, SourceFit, Spectra, moment_magnitude, shape

FITTED_COLUMNS = (
    "mw mw_low mw_high corner_hz corner_low corner_high stress_drop_mpa stress_drop_low "
    "stress_drop_high status"
).split()
_LOWEST_DROP_MPA = 0.1  # hardly an earthquake has less
_MOVES = np.log(1.5)  # of a stress drop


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


def log_stress_drop(fit: SourceFit, vs_km_s: float) -> Array:
    """ln of Brune's stress drop in MPa, M0 (fc / 0.49 β)³."""
    return fit.log_moment + 3 * (fit.log_corner - np.log(BRUNE * vs_km_s * 1e3)) - np.log(1e6)


@dataclass(frozen=True)
class Sources:
    """The fit of the spectra in each replicate, and without each octave, from the lowest up."""

    spectra: Spectra
    resampled: list[SourceFit]
    without_octave: list[SourceFit]
    kinds: Array

    @classmethod
    def of(
        cls, spectra: Spectra, logs: Replicates, octaves_hz: Array, fall_off: float
    ) -> "Sources":
        """``octaves_hz`` gives the band that each frequency belongs to."""
        resampled = [replace(spectra, logs=own).fit(fall_off) for own in logs.values]
        without_octave = [
            replace(spectra, weights=spectra.weights * (octaves_hz != octave_hz)).fit(fall_off)
            for octave_hz in np.unique(octaves_hz)
        ]
        return cls(spectra, resampled, without_octave, logs.kinds)

    @property
    def fit(self) -> SourceFit:
        return self.resampled[0]

    def replicates(self, quantity: Any) -> Replicates:
        """Of a function of a `SourceFit`."""
        values = Replicates(np.array([quantity(fit) for fit in self.resampled]), self.kinds)
        others = np.array([quantity(fit) for fit in self.without_octave])
        return values.with_shared(others - values.full)

    def table(self, stations: pd.Series, vs_km_s: float) -> pd.DataFrame:
        """A row for each event that was fitted, given how many stations each has."""
        moments = self.replicates(lambda fit: fit.log_moment)
        corners = self.replicates(lambda fit: fit.log_corner)
        drops = self.replicates(lambda fit: log_stress_drop(fit, vs_km_s))
        rows = []
        for i in np.flatnonzero(np.isfinite(moments.full)).tolist():
            moment, corner, drop = (
                _of_few(one[i].estimate(), stations.iloc[i]) for one in (moments, corners, drops)
            )
            shifts = drops.values[drops.kinds == "shared", i] - drops.full[i]
            row = self._row(i, moment, corner, drop, shifts)
            rows.append({"event": stations.index[i], "station": "", **row})
        return pd.DataFrame(rows)

    def _row(
        self, event: int, moment: Estimate, corner: Estimate, drop: Estimate, drop_shifts: Array
    ) -> dict[str, Any]:
        moment_nm, low_nm, high_nm = moment.exponential()
        corner_hz, corner_low, corner_high = corner.exponential()
        seen = np.isfinite(self.spectra.logs[event])
        seen_hz = self.spectra.frequency_hz[seen]
        status = "ok"
        if not corner_hz > 2 * seen_hz.min():
            status = "unresolved: the corner may lie below the bands, so Mw is extrapolated"
            low_nm = min(low_nm, np.exp(self.spectra.logs[event, seen][0]))
            high_nm = max(high_nm, _largest_moment_nm(moment_nm, np.exp(drop.value)))
        elif not corner_high < seen_hz.max():
            status = "unresolved: the corner may lie above the bands"
        elif not corner_low > seen_hz.min():
            status = "unresolved: the corner may lie below the bands"
        elif np.nanmax(np.abs(drop_shifts), initial=0) > _MOVES:
            status = "unresolved: the stress drop moves with the bands"
        row = {"moment_nm": moment_nm, "status": status}
        row |= zip(("mw", "mw_low", "mw_high"), moment_magnitude([moment_nm, low_nm, high_nm]))
        if status == "ok":
            row |= {"corner_hz": corner_hz, "corner_low": corner_low, "corner_high": corner_high}
            names = "stress_drop_mpa", "stress_drop_low", "stress_drop_high"
            row |= zip(names, drop.exponential())
        return row

    def curves(self, events: pd.Index) -> pd.DataFrame:
        """Each fitted event's spectrum, with the model's."""
        fit, f_hz = self.fit, self.spectra.frequency_hz
        model = shape(f_hz, np.exp(fit.log_corner)[:, None], fit.kappa_s, fit.fall_off)
        columns = {
            "event": events.repeat(len(f_hz)),
            "frequency_hz": np.tile(f_hz, len(events)),
            "moment_nm": np.exp(self.spectra.logs).ravel(),
            "fitted_nm": np.exp(fit.log_moment[:, None] + model).ravel(),
        }
        return pd.DataFrame(columns).dropna()


def _largest_moment_nm(moment_nm: float, drop_mpa: float) -> float:
    """Above the corner only M0 fc² is seen, which leaves M0 free to grow as 1 / stress drop²."""
    return moment_nm * max(drop_mpa / _LOWEST_DROP_MPA, 1) ** 2


def _of_few(estimate: Estimate, stations: int) -> Estimate:
    """Other stations move an event a little, but say nothing of how its own ones scatter."""
    return estimate._replace(dof=min(estimate.dof, stations - 1))
