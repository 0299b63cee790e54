"""Fit the moment spectra of all events with one loss beneath the stations.

    M(f) = M0 exp(-π κ f) / (1 + (f / fc)^n)

Each event has its own moment M0 and corner frequency fc. All share κ, and n, which is 2 for an ω²
source. At low frequency the ground amplifies least, and the corner matters least. So M0 is read
from an event's two lowest octaves, with weights that fall as 1/f, and fc from its whole spectrum.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from qlib.core.arrays import Array
from qlib.core.statistics.search import minimum

BRUNE = 0.4906  # corner frequency = this × β × (stress drop / moment)^(1/3)
USUAL_STRESS_MPA = 3.0
KAPPA_RANGE_S, FALL_OFF_RANGE = (-0.02, 0.15), (1.0, 4.0)
_LOG_CORNERS = np.linspace(np.log(0.05), np.log(200), 84)
_PLATEAU_SPAN = 3.5  # of frequency, from the middle of an octave's lowest third: two octaves
_FEWEST_FREQUENCIES = 5


class SourceFit(NamedTuple):
    """ln M0 and ln fc by event, NaN where a spectrum is too short; and what all events share."""

    log_moment: Array
    log_corner: Array
    kappa_s: float
    fall_off: float
    misfit: float


def moment_nm_of(mw: Any) -> Any:
    """M0 = 10^(1.5 Mw + 9.1)."""
    return 10 ** (1.5 * mw + 9.1)


def moment_magnitude(moment_nm: Any) -> Any:
    """Mw = (log M0 - 9.1) / 1.5."""
    return (np.log10(moment_nm) - 9.1) / 1.5


def log_corner(log_moment_nm: Any, log_stress_mpa: Any, vs_km_s: float) -> Any:
    """ln of Brune's corner frequency, 0.49 β (stress / M0)^(1/3)."""
    return np.log(BRUNE * vs_km_s * 1e3) + (log_stress_mpa + np.log(1e6) - log_moment_nm) / 3


def shape(
    frequency_hz: Array, corner_hz: Array | float, kappa_s: Array | float, fall_off: float
) -> Array:
    """ln of M(f) / M0."""
    return -np.pi * kappa_s * frequency_hz - np.log1p((frequency_hz / corner_hz) ** fall_off)


@dataclass(frozen=True)
class Spectra:
    """ln M(f) in N m and its weights, by event and frequency. A missing value is NaN."""

    frequency_hz: Array
    logs: Array
    weights: Array

    def fit_at(self, kappa_s: float, fall_off: float) -> SourceFit:
        """The best moment and corner of each event, for given shared values."""
        w = np.where(np.isfinite(self.logs), self.weights, 0)
        enough = np.count_nonzero(w, axis=1) >= min(_FEWEST_FREQUENCIES, max(w.shape[1], 3))
        w, y = w[enough], np.nan_to_num(self.logs[enough])
        lowest_hz = self.frequency_hz[(w > 0).argmax(axis=1), None]
        low = w * (self.frequency_hz < _PLATEAU_SPAN * lowest_hz) / self.frequency_hz
        s = shape(self.frequency_hz[:, None], np.exp(_LOG_CORNERS), kappa_s, fall_off)

        def total(values: Array) -> Array:
            return values.sum(axis=1, keepdims=True)

        # By event and corner: m = ln M0, and Σ w (y - s - m)², multiplied out to spare memory.
        m = (total(low * y) - low @ s) / total(low)
        squares = total(w * y**2) - 2 * (w * y) @ s + w @ s**2
        misfit = squares - 2 * m * (total(w * y) - w @ s) + m**2 * total(w)
        least = minimum(misfit)
        log_moment, corners = np.full((2, len(self.logs)), np.nan)
        log_moment[enough] = least.of(m)
        corners[enough] = np.interp(least.position, range(len(_LOG_CORNERS)), _LOG_CORNERS)
        return SourceFit(log_moment, corners, kappa_s, fall_off, least.of(misfit).sum())

    def fit(self, fall_off: float) -> SourceFit:
        """The same at the best κ; and at the best n too, if ``fall_off`` is 0."""

        def at_best_kappa(n: float) -> SourceFit:
            best = optimize.minimize_scalar(
                lambda kappa_s: self.fit_at(kappa_s, n).misfit, bounds=KAPPA_RANGE_S
            )
            return self.fit_at(best.x, n)

        if not fall_off:
            fall_off = optimize.minimize_scalar(
                lambda n: at_best_kappa(n).misfit, bounds=FALL_OFF_RANGE, options={"xatol": 1e-3}
            ).x
        return at_best_kappa(fall_off)
