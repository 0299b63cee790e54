"""Direct-S spectral amplitudes, after Kastelic and others (2010)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qlib.base.arrays import Array
from qlib.base.bands import BandsHz
from qlib.base.errors import Rejected
from qlib.measuring.recipe import ComponentRecipe, Row, Window, padded, require_distance
from qlib.measuring.spectra import amplitude_spectra, power_density
from qlib.records.record import Record

PATH_DURATION_S_PER_KM = 0.05
_CORNER_BAND_HZ = (0.1, 20.0)
_SHORTEST_S = 2.0  # with its margins, over two cycles of the lowest band


def andrews_corner_hz(frequency_hz: Array, velocity_power: Array) -> float:
    """fc = sqrt(∫V² df / ∫D² df) / 2π, with D² = V² / (2πf)² (Andrews, 1986)."""
    return float(np.sqrt(velocity_power.sum() / (velocity_power / frequency_hz**2).sum()))


@dataclass(frozen=True)
class SDecay(ComponentRecipe):
    """Measure direct S for `s_decay`, in a window of 1/fc + 0.05 R seconds.

    ``paper`` starts the tapered window at the S time and keeps each horizontal apart.
    ``recommended`` puts the taper before the onset, combines the horizontals and subtracts noise.
    """

    bands_hz: BandsHz = ((0.6, 1.0), 1.5, 3, 6, 12)

    method: ClassVar[str] = "s_decay"
    first_choice: ClassVar[str] = "horizontal"

    def _window(self, record: Record, length_s: float) -> Window:
        pair = record.pair
        if self.estimator == "paper":
            return Window(pair.s_s, length_s)
        return padded(pair.s_s, max(length_s, _SHORTEST_S), pair.s_from)

    def _windows(self, record: Record, codes: str) -> tuple[Window, Window, float]:
        require_distance(record)
        path_s = PATH_DURATION_S_PER_KM * record.pair.epicentral_km
        first = self._window(record, 3 + path_s)
        frequency_hz, density = power_density(
            record.window(codes, *first), record.rate_hz, "cosine10"
        )
        low_hz, high_hz = record.usable_range_hz(codes)
        keep = frequency_hz >= max(low_hz, _CORNER_BAND_HZ[0], 1 / first.length_s)
        keep &= frequency_hz <= min(high_hz, _CORNER_BAND_HZ[1])
        if not density[:, keep].any():
            raise Rejected("band outside the sensor's range: nothing within 0.1-20 Hz")
        corner_hz = andrews_corner_hz(frequency_hz[keep], density[:, keep].sum(axis=0))
        return first, self._window(record, 1 / corner_hz + path_s), corner_hz

    def windows(self, record: Record) -> dict[str, Window]:
        first, final, _ = self._windows(record, self.codes(record))
        return {"first S": first, "final S": final}

    def spectra(self, record: Record) -> dict[str, tuple[Array, Array]]:
        """Fourier amplitude spectra of the final window and of the noise, for drawing."""
        final = {"S": self.windows(record)["final S"]}
        return amplitude_spectra(record, self.codes(record), final, "cosine10")

    def rows(self, record: Record) -> list[Row]:
        codes, rows = self.codes(record, calibrated=True), []
        for group in codes if self.estimator == "paper" else [codes]:
            _, window, corner_hz = self._windows(record, group)
            measured = self.transient(record, group, window, "cosine10")
            rows += [row | {"corner_hz": corner_hz} for row in measured]
        return rows
