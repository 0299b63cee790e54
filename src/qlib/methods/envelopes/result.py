"""What the envelope inversion returns."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.errors import InputError
from qlib.core.methods import BLACK, colour_of
from qlib.core.q.result import QResult
from qlib.core.result import Result
from qlib.core.statistics.resample import Jackknife
from qlib.methods.envelopes.fit import Best, EnvelopeFit
from qlib.methods.envelopes.transfer.green import Green, free_path_km
from qlib.methods.envelopes.windows import BandEnvelopes


class FittedMedium(Result, ABC):
    """What sources and predictions ask of a medium, be it simple or in layers."""

    jackknife: Jackknife | None
    measured_bands: tuple[BandEnvelopes, ...]  # with the low bands, which only sources need

    @property
    @abstractmethod
    def vs_km_s(self) -> float:
        """The S velocity of the crust."""

    @property
    @abstractmethod
    def in_words(self) -> str:
        """The kind of medium, for a sentence."""

    @property
    @abstractmethod
    def bands_hz(self) -> list[float]:
        """The bands that were asked for, and in which the medium is known."""

    @abstractmethod
    def energy(self, rows: pd.DataFrame, first_s: Array, last_s: Array) -> Array:
        """The integral of the envelope between two lags after S, for each row."""

    @abstractmethod
    def coda_levels(self, band: BandEnvelopes, frequency_hz: float) -> Array:
        """The mean of the envelope's logarithm over each record's coda, by replicate and record."""


def between_bands(known_hz: Array, frequency_hz: Any) -> tuple[Any, Any, Any]:
    """The places of the bands below and above a frequency, and the share of the one above.

    A medium is straight against ln f, out to the edges of the outer bands, and level beyond them.
    """
    if len(known_hz) == 1:
        zero = np.zeros(np.shape(frequency_hz), int)
        return zero, zero, zero
    frequency_hz = np.clip(frequency_hz, known_hz[0] * 2 / 3, known_hz[-1] * 4 / 3)
    below = (np.searchsorted(known_hz, frequency_hz) - 1).clip(0, len(known_hz) - 2)
    share = np.log(frequency_hz / known_hz[below]) / np.diff(np.log(known_hz))[below]
    return below, below + 1, share


@dataclass(frozen=True, repr=False)
class Medium(FittedMedium):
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
    resolved_hz: tuple[float, ...] = ()  # ``fits`` and these include the low bands of the sources
    # The replicates, and the values in each of them, by band.
    jackknife: Jackknife | None = None
    resampled: Best = Best(np.empty((1, 0)), np.empty((1, 0)))
    measured_bands: tuple[BandEnvelopes, ...] = ()

    fits_records: ClassVar[bool] = True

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

    @property
    def vs_km_s(self) -> float:
        return self.green.vs_km_s

    @property
    def in_words(self) -> str:
        return self.green.in_words

    @property
    def bands_hz(self) -> list[float]:
        return [f_hz for f_hz, *_ in self.bands()]

    def energy(self, rows: pd.DataFrame, first_s: Array, last_s: Array) -> Array:
        """The integral of G exp(-b t) between two lags after S, for each row."""
        km = rows.distance_km.to_numpy()
        node, absorption = self.at(rows.frequency_hz.to_numpy())
        after_s = self.green.summed(
            km,
            free_path_km(node),
            (first_s, last_s),
            lambda lag_s: np.exp(-absorption[:, None] * lag_s),
        )
        return after_s * np.exp(-absorption * km / self.vs_km_s)

    def bands(self) -> Iterator[tuple[float, EnvelopeFit, float, float]]:
        """Each resolved band's frequency, fit, position in the grid, and absorption in 1/s."""
        for frequency_hz in self.table.frequency_hz:
            if frequency_hz in self.resolved_hz:
                yield frequency_hz, self.fits[frequency_hz], *self.at(frequency_hz)

    def at(self, frequency_hz: Any, replicate: int = 0) -> Best:
        """The medium at any frequency, from the bands that resolve it."""
        known = np.isin(list(self.fits), self.resolved_hz)
        below, above, share = between_bands(np.array(self.resolved_hz), frequency_hz)
        columns = (values[replicate, known] for values in self.resampled)
        return Best(*(own[below] + share * (own[above] - own[below]) for own in columns))

    def coda_levels(self, band: BandEnvelopes, frequency_hz: float) -> Array:
        """The mean of ln G - b t over each record's coda, by replicate and record."""
        model, node = next(iter(self.fits.values())).model, self.at(frequency_hz).node
        level, by_node, time_s = map(
            band.coda_mean, (model.at(band.km, node), model.by_node(band.km, node), band.time_s)
        )
        media = [self.at(frequency_hz, i) for i in range(len(self.resampled.node))]
        return np.array([level + (m.node - node) * by_node - m.absorption * time_s for m in media])

    def lowest_band_path_km(self) -> float:
        """The mean free path in the lowest band that resolves it, which is what scales a moment."""
        table = self.table[self.table.mean_free_path_high < 10 * self.table.mean_free_path_low]
        if table.empty:
            why = self.skipped or "No band pins it to within a factor of ten."
            raise InputError(f"The mean free path cannot be measured; give a value. {why}")
        return float(table.mean_free_path_km.iloc[0])

    def points(self) -> tuple[pd.DataFrame, str]:
        """How far each record's envelope lies from the model's."""
        points = pd.DataFrame({"value": np.nan, "fitted": 0.0}, self.rows.index)
        for _, fit, node, absorption in self.bands():
            off = np.subtract(*fit.envelopes(node, absorption)) / np.log(10)
            keys = ["record", "frequency_hz"]
            misfit = fit.band.rows[keys].assign(rms=np.nanstd(off, axis=1))
            found = self.rows[keys].merge(misfit, "left").rms.set_axis(points.index)
            points["value"] = points.value.fillna(found)
        return points, "RMS misfit of log₁₀ energy"

    def draw_record(self, ax: Any, record: int, frequency_hz: float) -> None:
        """One record's envelope in one band, and the model's."""
        for band_hz, fit, node, absorption in self.bands():
            own = (fit.band.rows.record == record) & (band_hz == frequency_hz)
            for i in np.flatnonzero(own):
                seen, fitted = (y[i] / np.log(10) for y in fit.envelopes(node, absorption))
                ax.plot(fit.band.time_s[i], seen, "o", c=colour_of("rt"), ms=2.5)
                ax.plot(fit.band.time_s[i], fitted, c=BLACK, lw=1)
        ax.set(xlabel="Lapse time (s)", ylabel="log₁₀ energy")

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
