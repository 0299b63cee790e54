"""Direct-S spectral amplitudes, after Kastelic and others (2010)."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from qlib.core.arrays import Array
from qlib.core.bands import Band, BandsHz
from qlib.core.errors import InputError, Rejected
from qlib.core.measurements import Row
from qlib.core.measuring.coda import coda_beneath
from qlib.core.measuring.filters import filtered
from qlib.core.measuring.recipe import ComponentRecipe, Window, padded, require_distance
from qlib.core.measuring.spectra import amplitude_spectra, power_density
from qlib.records.audit.fault import Harm
from qlib.records.record import Record

PATH_DURATION_S_PER_KM = 0.05
_PASS_BAND = Band(0.1, 20.0)
_SHORTEST_S = 2.0  # with its margins, over two cycles of the lowest band


def andrews_corner_hz(frequency_hz: Array, velocity_power: Array) -> float:
    """fc = sqrt(∫V² df / ∫D² df) / 2π, with D² = V² / (2πf)² (Andrews, 1986)."""
    return float(np.sqrt(velocity_power.sum() / (velocity_power / frequency_hz**2).sum()))


@dataclass(frozen=True)
class SDecay(ComponentRecipe):
    """Measure direct S for `s_decay`, in a window of 1/fc + 0.05 R seconds.

    ``paper`` band-passes from 0.1 to 20 Hz and keeps each horizontal apart. The study does not say
    where its tapered window starts; ours starts at the S time, or is extended ``lead_s`` before it.
    ``recommended`` puts the taper before the onset, combines the horizontals and subtracts noise.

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
    lead_s : float
        How long before S the window of ``paper`` starts, in s.
    """

    bands_hz: BandsHz = ((0.6, 1.0), 1.5, 3, 6, 12)
    lead_s: float = 0.0

    method: ClassVar[str] = "s_decay"
    spoilt_by: ClassVar[Harm] = Harm.LEVELS
    first_choice: ClassVar[str] = "horizontal"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.lead_s <= 1:
            raise InputError(f"lead_s must lie between 0 and 1 s, not {self.lead_s!r}.")

    def _prepared(self, record: Record) -> Record:
        if self.estimator != "paper":
            return record
        # The filter runs forward, so nothing after the longest possible window matters.
        last_s = record.pair.s_s + 10 + 3 * PATH_DURATION_S_PER_KM * record.pair.epicentral_km
        count = (
            round((last_s - record.start_s) * record.rate_hz)
            if last_s > record.start_s + 1
            else None
        )
        samples = {code: record.samples[code][:count] for code in self.codes(record)}
        passed = filtered(replace(record, samples=samples), _PASS_BAND)
        return passed if record.memory is None else passed.remembering()

    def _window(self, record: Record, length_s: float) -> Window:
        pair = record.pair
        if self.estimator == "paper":
            return Window(pair.s_s - self.lead_s, length_s + self.lead_s)
        return padded(pair.s_s, max(length_s, _SHORTEST_S), pair.s_from)

    def _windows(self, record: Record, codes: str) -> tuple[Window, Window, float]:
        require_distance(record)
        path_s = PATH_DURATION_S_PER_KM * record.pair.epicentral_km
        first = self._window(record, 3 + path_s)
        frequency_hz, density = power_density(
            record.window(codes, *first), record.rate_hz, "cosine10"
        )
        low_hz, high_hz = record.usable_range_hz(codes)
        keep = frequency_hz >= max(low_hz, _PASS_BAND.low_hz, 1 / first.length_s)
        keep &= frequency_hz <= min(high_hz, _PASS_BAND.high_hz)
        if not density[:, keep].any():
            raise Rejected("band outside the sensor's range: nothing within 0.1-20 Hz")
        corner_hz = andrews_corner_hz(frequency_hz[keep], density[:, keep].sum(axis=0))
        return first, self._window(record, 1 / corner_hz + path_s), corner_hz

    def windows(self, record: Record) -> dict[str, Window]:
        codes = self.codes(record)
        # ``paper`` has a corner frequency for each component; the first one's is drawn.
        drawn = codes[0] if self.estimator == "paper" else codes
        first, final, _ = self._windows(self._prepared(record), drawn)
        return {"first S": first, "final S": final}

    def spectra(self, record: Record) -> dict[str, tuple[Array, Array]]:
        """Fourier amplitude spectra of the final window and of the noise, for drawing."""
        final = {"S": self.windows(record)["final S"]}
        return amplitude_spectra(self._prepared(record), self.codes(record), final, "cosine10")

    def rows(self, record: Record) -> list[Row]:
        codes = self.codes(record, calibrated=True)
        rows = []
        record = self._prepared(record)
        paper = self.estimator == "paper"
        for group in codes if paper else [codes]:
            _, window, corner_hz = self._windows(record, group)
            measured = self.transient(record, group, window, "cosine10", 1 if paper else 4)
            if not paper:
                codas = coda_beneath(record, group, window, self.bands)
            else:
                codas = [{} for _ in measured]
            rows += [row | {"corner_hz": corner_hz} | coda for row, coda in zip(measured, codas)]
        return rows
