"""What the fit of a crust in layers returns."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.display import brief, with_interval
from qlib.core.palette import CYCLE
from qlib.core.result import in_bands
from qlib.core.statistics.resample import Jackknife
from qlib.extras.layers.fit import LayerFit, in_windows
from qlib.extras.layers.free_table import FreeTable
from qlib.extras.layers.judge import MISSES
from qlib.methods.envelopes.band import BandEnvelopes
from qlib.methods.envelopes.result import FittedMedium
from qlib.methods.envelopes.three_q import PARTS
from qlib.methods.envelopes.transfer.walk import Earth


class FittedBand(NamedTuple):
    """The records that one band was fitted to, its fit, and each medium's envelopes of them."""

    band: BandEnvelopes
    table: FreeTable
    fit: LayerFit
    envelopes: dict[str, Array]


@dataclass(frozen=True, repr=False)
class Layers(FittedMedium):
    """An upper crust, a lower crust and a mantle, and whether the data need them.

    Attributes
    ----------
    table : pandas.DataFrame
        The rows of layers.csv: each layer's transport mean free path in km and intrinsic Q, by
        band, with 95% intervals. Under the status "bound" only the lower limit is given.
    preferred : str
        The simplest medium that the data do not reject: "uniform", "crust" or "layers".
    moho_km : float
        The depth of the Moho in km, as given or as found.
    details : dict of pandas.DataFrame
        Under "media", each medium's misfit in events left out, over that of a free table.
    """

    preferred: str = "uniform"
    earth: Earth = Earth(3.5, 10.0, 30.0, 0.6)
    # Both include the low bands of the sources.
    fits: dict[float, FittedBand] = field(default_factory=dict)
    measured_bands: tuple[BandEnvelopes, ...] = ()
    jackknife: Jackknife | None = None

    file: ClassVar[str] = "layers"

    @property
    def moho_km(self) -> float:
        return self.earth.moho_km

    @property
    def vs_km_s(self) -> float:
        return self.earth.vs_km_s

    @property
    def in_words(self) -> str:
        return (
            f"a crust in layers (an upper crust to {self.earth.upper_crust_km:g} km, a lower crust "
            f"to {self.moho_km:g} km, and a mantle)"
        )

    @property
    def bands_hz(self) -> list[float]:
        return sorted(set(self.table.frequency_hz))

    def nearest_hz(self, frequency_hz: float) -> float:
        return min(self.bands_hz, key=lambda own_hz: abs(np.log(own_hz / frequency_hz)))

    def coda_levels(self, band: BandEnvelopes, frequency_hz: float) -> Array:
        """The mean of ln G over each record's coda, by replicate; straight against ln f."""
        known_hz = np.array(sorted(self.fits))
        frequency_hz = np.clip(frequency_hz, known_hz[0] * 2 / 3, known_hz[-1] * 4 / 3)
        around_hz = known_hz[max(np.searchsorted(known_hz[:-1], frequency_hz) - 1, 0) :][:2]
        levels = []
        for fit in (self.fits[f_hz].fit for f_hz in around_hz):
            model = in_windows(fit.green, band)
            derivatives = [band.coda_mean(one) for one in np.moveaxis(model.derivatives, -1, 0)]
            levels.append(band.coda_mean(model.value) + fit.steps.values @ derivatives)
        if len(levels) == 1:
            return levels[0]
        share = np.log(frequency_hz / around_hz[0]) / np.log(around_hz[1] / around_hz[0])
        return (1 - share) * levels[0] + share * levels[1]

    def energy(self, rows: pd.DataFrame, first_s: Array, last_s: Array) -> Array:
        """The integral of G between two lags after S, for each row, in the band nearest its own."""
        energy, km = np.zeros(len(rows)), rows.distance_km.to_numpy()
        depth_km = np.sqrt((km**2 - rows.epicentral_km.to_numpy() ** 2).clip(0))
        for f_hz, at in rows.groupby("frequency_hz").indices.items():
            fit = self.fits[self.nearest_hz(f_hz)].fit
            energy[at] = fit.energy(km[at], depth_km[at], first_s[at], last_s[at])
        return energy

    def _answer(self) -> str:
        if self.preferred != "layers":
            simpler = "a uniform medium"
            if self.preferred == "crust":
                simpler = f"one crust, {self.moho_km:g} km thick,"
            text = f"not needed; {simpler} predicts other events about as well"
            if (misfit := self.details["media"][self.preferred].median()) > MISSES:
                text += f". Caution: its misfit is {misfit:.1f} times that of a free table"
            return text
        middle_hz = self.nearest_hz(3)
        upper = brief(self.table[self.table.frequency_hz == middle_hz]).iloc[0]
        path = with_interval(
            upper.mean_free_path_km, upper.mean_free_path_low, upper.mean_free_path_high
        )
        q = with_interval(upper.q_intrinsic, upper.q_intrinsic_low, upper.q_intrinsic_high)
        text = (
            f"simpler media are rejected. In the top {self.earth.upper_crust_km:g} km at "
            f"{middle_hz:g} Hz, the mean free path in km is {path or 'unresolved'}, and intrinsic "
            f"Q is {q or 'unresolved'}"
        )
        if len(missed_hz := self.table.frequency_hz[self.table.caution != ""]):
            where = in_bands(missed_hz, self.bands_hz)
            text += f". Caution: the layers miss part of the envelopes ({where})"
        return text

    def summary(self) -> dict[str, Any]:
        """Either the layers are to be quoted, or the three Q of a simpler medium."""
        needed = self.preferred == "layers"
        return super().summary() | {"quote": needed, "rejects": PARTS if needed else ()}

    def _shown(self) -> pd.DataFrame:
        return self.table.drop(columns=["mean_free_path_status", "q_intrinsic_status", "records"])

    def plot(self, ax: Any = None) -> Any:
        """Draw each layer's intrinsic Q against frequency on ``ax``, and return those axes."""
        ax = self._axes(ax)
        for (layer, own), colour in zip(self.table.groupby("layer", sort=False), CYCLE):
            ax.loglog(own.frequency_hz, own.q_intrinsic, "o-", c=colour, label=layer)
            ax.vlines(own.frequency_hz, own.q_intrinsic_low, own.q_intrinsic_high, colour)
        ax.set(xlabel="Frequency (Hz)", ylabel="Intrinsic Q")
        return ax
