"""Lg spectral amplitudes, after the Virginia thesis."""

from dataclasses import dataclass
from typing import ClassVar

from qlib.core.arrays import Array
from qlib.core.bands import BandsHz
from qlib.core.errors import Rejected, require_choice, require_positive, require_velocity
from qlib.core.measurements import Row
from qlib.core.measuring.recipe import ComponentRecipe, Window, require_distance
from qlib.core.measuring.spectra import TAPERS, amplitude_spectra, band_power
from qlib.records.audit.fault import Harm
from qlib.records.record import Record

_GROUP_WINDOW = (3.6 / 3.5, 3.0 / 3.5)  # 3.6 to 3.0 km/s, for Lg at 3.5 km/s
_SHORTEST_S = 8.0
_CODA_OVER_S = 150.0  # after twice the S travel time


@dataclass(frozen=True)
class LgDecay(ComponentRecipe):
    """Measure Lg for `lg_decay`.

    ``paper`` takes ``window_s`` from the arrival at ``velocity_km_s``, under ``taper``. Lg
    lengthens with distance, so ``recommended`` takes all that arrives between two group
    velocities, with the taper outside them.

    Parameters
    ----------
    estimator : str
        "recommended", or "paper" for our reading of the study's recipe.
    bands_hz : sequence
        Octave centres, or [low, high] pairs, in Hz.
    min_snr : float
        Least amplitude of the signal over that of the noise before P.
    component : str
        "vertical", "horizontal" or "all"; "auto" takes the usual ones if most records have them.
    velocity_km_s : float
        The wave's velocity, in km/s.
    min_distance_km : float
        Nearer records are left out; epicentral, in km.
    window_s : float
        Length of the window of ``paper``, in s.
    taper : str
        Of ``paper``: "hann", "hamming", "boxcar", "cosine5", "cosine10" or "leading10".
    """

    bands_hz: BandsHz = (1.5, 3, 6, 9, 12)
    min_snr: float = 4.0
    velocity_km_s: float = 3.5
    min_distance_km: float = 100.0
    window_s: float = 20.0
    taper: str = "hann"

    method: ClassVar[str] = "lg_decay"
    spoilt_by: ClassVar[Harm] = Harm.LEVELS

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("taper", self.taper, TAPERS)
        require_velocity(velocity_km_s=self.velocity_km_s)
        require_positive(window_s=self.window_s)

    @property
    def _taper(self) -> str:
        return self.taper if self.estimator == "paper" else "cosine5"

    def _lg(self, record: Record) -> Window:
        require_distance(record)
        arrival_s = record.pair.epicentral_km / self.velocity_km_s
        if self.estimator == "paper":
            return Window(arrival_s, self.window_s)
        first_s, last_s = (arrival_s / ratio for ratio in _GROUP_WINDOW)
        flat_s = max(last_s - first_s, _SHORTEST_S) + 1
        return Window(first_s - 1 - flat_s / 18, flat_s / 0.9)

    def _late_noise(self, record: Record, codes: str) -> Window | None:
        """The thesis's second noise window, if the record lasts beyond the coda."""
        after_s = 2 * record.pair.s_s + _CODA_OVER_S
        end_s = record.clear_until(codes, after_s)[0]
        fits = self.estimator == "paper" and end_s - after_s > self.window_s + 1
        return Window(end_s - self.window_s - 0.5, self.window_s) if fits else None

    def windows(self, record: Record) -> dict[str, Window]:
        late = self._late_noise(record, self.codes(record))
        return {"Lg": self._lg(record)} | ({"late noise": late} if late else {})

    def spectra(self, record: Record) -> dict[str, tuple[Array, Array]]:
        """Fourier amplitude spectra of the windows and of the noise, for drawing."""
        return amplitude_spectra(record, self.codes(record), self.windows(record), self._taper)

    def rows(self, record: Record) -> list[Row]:
        window = self._lg(record)
        if record.pair.epicentral_km < self.min_distance_km:
            raise Rejected(f"too near for Lg: under {self.min_distance_km:g} km")
        codes = self.codes(record, calibrated=True)
        rows = self.transient(record, codes, window, self._taper, most_noise=1)
        if late := self._late_noise(record, codes):
            signal, noise = (
                band_power(record.window(codes, *w), record.rate_hz, self._taper, self.bands)
                for w in (window, late)
            )
            for row, ratio in zip(rows, signal / noise):
                row["reason"] = row["reason"] or self.weak(float(ratio) ** 0.5)
        return rows


@dataclass(frozen=True)
class LgTwoStation(LgDecay):
    """Measure Lg for `lg_two_station`: as `LgDecay`, but ``paper`` has 10 s windows.

    Parameters
    ----------
    estimator, bands_hz, min_snr, component, velocity_km_s, min_distance_km, window_s, taper
        As in `LgDecay`.
    """

    window_s: float = 10.0

    method: ClassVar[str] = "lg_two_station"
    spoilt_by: ClassVar[Harm] = Harm.AMPLITUDES
