"""Smooth spectra of direct S, for the classical checks on site response."""

from dataclasses import dataclass
from math import isnan
from typing import ClassVar

import numpy as np

from qlib.core.errors import Rejected, require_positive
from qlib.core.measurements import Row
from qlib.core.measuring.recipe import Recipe, Window, padded, require_distance
from qlib.core.measuring.spectra import (
    GRID_HZ,
    component_rows,
    fourier_amplitude,
    noise_windows,
    on_grid,
    power_density,
    smoothable_hz,
)
from qlib.core.rejections import Kind
from qlib.records.audit.fault import Harm
from qlib.records.record import Record

_STRESS_DROP_PA = 1e6  # 10 bar
_SOURCE_VS_M_S = 3500.0
_PATH_S_PER_KM = 0.1
_CYCLES = 8


def source_duration_s(magnitude: float) -> float:
    """1/fc of a Brune source; one second if the magnitude is unknown."""
    if isnan(magnitude):
        return 1.0
    return (10 ** (1.5 * magnitude + 9.1) / _STRESS_DROP_PA) ** (1 / 3) / (0.49 * _SOURCE_VS_M_S)


@dataclass(frozen=True)
class SSpectrum(Recipe):
    """Measure direct S for `site_ratio`, `hvsr` and `generalised_inversion`.

    The window lasts 1/fc + 0.1 R seconds. A frequency is kept if it has eight cycles in it and
    beats the noise by ``min_snr`` on every component. ``bands_hz`` is not used.

    Parameters
    ----------
    estimator : str
        Only "recommended".
    bands_hz : sequence
        Not used.
    min_snr : float
        Least amplitude of the signal over that of the noise before P.
    smoothing : float
        Deviation, in ln f, of the Gaussian that smooths spectra.
    """

    min_snr: float = 5.0
    smoothing: float = 0.1

    method: ClassVar[str] = "ssr"
    spoilt_by: ClassVar[Harm] = Harm.LEVELS
    estimators: ClassVar[tuple[str, ...]] = ("recommended",)
    one_sensor_a_site: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(smoothing=self.smoothing)

    def windows(self, record: Record) -> dict[str, Window]:
        require_distance(record)
        pair = record.pair
        length_s = source_duration_s(pair.event.magnitude) + _PATH_S_PER_KM * pair.distance_km
        return {"S": padded(pair.s_s, length_s, pair.s_from)}

    def rows(self, record: Record) -> list[Row]:
        codes = record.select("all", calibrated=True)
        rate_hz = record.rate_hz
        window = self.windows(record)["S"]
        quiet = noise_windows(record, codes, window.length_s)
        power, noise = (
            on_grid(*power_density(samples, rate_hz, "cosine10"), self.smoothing)
            for samples in (record.window(codes, *window), quiet)
        )
        low_hz, high_hz = smoothable_hz(record.usable_range_hz(codes), self.smoothing)
        low_hz = max(low_hz, _CYCLES / window.length_s, 2 * rate_hz / quiet.shape[-1])
        snr = np.sqrt(power / np.maximum(noise.mean(axis=1), 1e-300)).min(axis=0)
        usable = (low_hz <= GRID_HZ) & (high_hz >= GRID_HZ) & (snr >= self.min_snr)
        if not usable.any():
            raise Rejected(f"{Kind.LOW_SIGNAL}: under {self.min_snr:g} wherever S has eight cycles")
        return component_rows(
            codes, fourier_amplitude(power, window.length_s, rate_hz, "cosine10"), usable, snr=snr
        )
