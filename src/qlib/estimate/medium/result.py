"""What the envelope inversion returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qlib.base.errors import InputError
from qlib.estimate.medium.envelope_fit import Best, EnvelopeFit
from qlib.estimate.q.result import QResult
from qlib.estimate.result import Result
from qlib.estimate.statistics.resample import Jackknife
from qlib.transfer.green import Green


@dataclass(frozen=True, repr=False)
class Medium(Result):
    """A scattering medium, band by band.

    Attributes
    ----------
    table : pandas.DataFrame
        The three Q, the mean free path in km and the albedo, which is scattering's share of all
        loss.
    intrinsic, scattered, total : QResult
        Each Q with its intervals, cautions and power law.
    details : dict of pandas.DataFrame
        For the estimator ``by_event``, the medium of each of the "events".
    """

    parts: tuple[QResult, ...] = ()
    fits: dict[float, EnvelopeFit] = field(default_factory=dict)
    # The replicates, and the values in each of them, by band.
    jackknife: Jackknife | None = None
    resampled: Best = Best(np.empty((1, 0)), np.empty((1, 0)))

    @property
    def intrinsic(self) -> QResult:
        return self.parts[0]

    @property
    def scattered(self) -> QResult:
        return self.parts[1]

    @property
    def total(self) -> QResult:
        return self.parts[2]

    @property
    def green(self) -> Green:
        return next(iter(self.fits.values())).model.green

    def bands(self) -> Iterator[tuple[float, EnvelopeFit, float, float]]:
        """Each resolved band's frequency, fit, position in the grid, and absorption in 1/s."""
        nodes, absorptions = self.resampled.node[0], self.resampled.absorption[0]
        for (frequency_hz, fit), node, absorption in zip(self.fits.items(), nodes, absorptions):
            if np.isfinite(node + absorption):
                yield frequency_hz, fit, node, absorption

    def at(self, frequency_hz: Any, replicate: int = 0) -> Best:
        """The medium at any frequency, straight against ln f within the bands and beyond them."""
        known_hz = np.array([f_hz for f_hz, *_ in self.bands()])
        known = np.isin(list(self.fits), known_hz)
        columns = [values[replicate, known] for values in self.resampled]
        if len(known_hz) == 1:
            return Best(*(np.full(np.shape(frequency_hz), column[0]) for column in columns))
        below = (np.searchsorted(known_hz, frequency_hz) - 1).clip(0, len(known_hz) - 2)
        share = np.log(frequency_hz / known_hz[below]) / np.diff(np.log(known_hz))[below]
        return Best(*(column[below] + share * np.diff(column)[below] for column in columns))

    def lowest_band_path_km(self) -> float:
        """The mean free path in the lowest band that resolves it, which is what scales a moment."""
        table = self.table[self.table.mean_free_path_high < 10 * self.table.mean_free_path_low]
        if table.empty:
            why = self.skipped or "No band pins it to within a factor of ten."
            raise InputError(f"The mean free path cannot be measured; give a value. {why}")
        return float(table.mean_free_path_km.iloc[0])

    def _answer(self) -> str:
        paths_km = self.table.mean_free_path_km.dropna()
        if paths_km.empty:
            return "the mean free path is resolved in no band"
        return f"mean free path {paths_km.min():.0f} to {paths_km.max():.0f} km"

    def plot(self, ax: Any = None) -> Any:
        """Draw the three Q against frequency on ``ax``, a matplotlib Axes, and return it."""
        for part in self.parts:
            ax = part.plot(ax)
        return ax
