"""What the fit of a crust in layers returns: what is resolved, and what is only bounded."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.display import brief, with_interval
from qlib.core.methods import CYCLE
from qlib.core.result import in_bands
from qlib.core.statistics.interval import Estimate
from qlib.core.statistics.resample import Jackknife
from qlib.extras.layers.fit import LayerFit
from qlib.extras.layers.judge import MISSES
from qlib.extras.layers.linear import FreeTable
from qlib.methods.envelopes.estimator import depths_km
from qlib.methods.envelopes.result import FittedMedium, between_bands
from qlib.methods.envelopes.three_q import PARTS
from qlib.methods.envelopes.transfer.walk import Earth
from qlib.methods.envelopes.windows import BandEnvelopes

LAYERS = ("upper crust", "lower crust", "mantle")
COLUMNS = (
    "layer frequency_hz mean_free_path_km mean_free_path_low mean_free_path_high "
    "mean_free_path_status q_intrinsic q_intrinsic_low q_intrinsic_high q_intrinsic_status "
    "records caution"
).split()
_RESOLVED = np.log(2)  # the widest half of an interval


def physical(logs: Array, frequency_hz: float) -> Array:
    """ln l and ln Qi by layer, from ln l and ln b, along a last axis."""
    return np.concatenate([logs[..., :3], np.log(2 * np.pi * frequency_hz) - logs[..., 3:]], -1)


def _given(estimate: Estimate, from_data: float) -> tuple[float, float, float, str]:
    """The value, its limits and its status. Weak scattering or loss shows only that it is weak."""
    value, low, high = estimate.exponential()
    if np.log(high / value) < _RESOLVED and from_data > 0.8:
        return value, low, high, "ok"
    if np.isfinite(low) and from_data > 0.5:
        return np.nan, low, np.nan, "bound"
    return np.nan, np.nan, np.nan, "unresolved"


def band_rows(frequency_hz: float, records: int, fit: LayerFit) -> list[dict[str, Any]]:
    """A row a layer."""
    estimates = fit.logs.holding(physical(fit.logs.values, frequency_hz)).estimates()
    given = [_given(*pair) for pair in zip(estimates, fit.from_data)]
    return [
        dict(zip(COLUMNS, [layer, frequency_hz, *path, *q, records]))
        for layer, path, q in zip(LAYERS, given[:3], given[3:])
    ]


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
        """The mean of ln G over each record's coda, by replicate and record."""
        known_hz = np.array(sorted(self.fits))
        *around, share = between_bands(known_hz, frequency_hz)
        below, above = (self.fits[known_hz[i]].fit.coda_levels(band) for i in around)
        return (1 - share) * below + share * above

    def energy(self, rows: pd.DataFrame, first_s: Array, last_s: Array) -> Array:
        """The integral of G between two lags after S, for each row, in the band nearest its own."""
        energy, km = np.zeros(len(rows)), rows.distance_km.to_numpy()
        depth_km = depths_km(rows).to_numpy()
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
