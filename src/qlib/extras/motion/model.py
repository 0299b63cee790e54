"""The stochastic model of ground motion as it is handed over (Boore, 2003)."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.errors import InputError, nearest
from qlib.core.q.decay import log_segments
from qlib.methods.envelopes.sources.brune import log_corner, moment_nm_of, shape

DAMPING = 0.05
RADIATION = 0.55 * 2 / np.sqrt(2)  # mean of S, the free surface, and one horizontal's share
_FORMAT = {"format": "qlib-ground-motion", "format_version": 1}
_ABOUT = [
    "Use all parts together: they trade off, and mean little beside those of another fit.",
    "Fourier acceleration of one horizontal, in m/s, at hypocentral distance R in km:",
    "A(f) = C M0 (2 pi f)^2 / (1 + (f/fc)^2) Z(R) exp(-pi f R / (Q vs)) exp(-pi kappa0 f) site(f)",
    "C = 0.778 / (4 pi density vs^3) in SI units, and M0 = 10^(1.5 Mw + 9.1) N m",
    "fc = 0.4906 vs (stress / M0)^(1/3) in SI units",
    "stress = stress_mpa exp(log_stress_per_mw (Mw - reference_mw)), with Mw held within mw_range",
    "Z(R) = (R / reference_km)^-exponent / (1000 reference_km) per m; beyond each hinge it goes on "
    "with the next exponent",
    "1/Q = inverse_q0 f^-q_exponent",
    "site(f) is a station's amplification, straight in ln-ln between frequencies_hz and level "
    "outside. Without a station it is 1, and kappa0 is kappa0_s.",
    "Duration = 1/fc + path_duration_s + path_duration_s_per_km R",
    "Peaks follow from Vanmarcke (1975), over 0.1 Hz to top_hz. They are the geometric mean of two "
    "horizontals, with 5% damping.",
    "PSA is then divided by sqrt(1 + x / (2 pi 0.05 (1 + x^3 / 3))), where x = period / duration",
    "errors has the bias and the deviations of ln(observed / predicted) in events left out.",
]


@dataclass(frozen=True)
class Setting:
    """What is assumed, and not fitted. Out to ``reference_km``, spreading counts as 1/R."""

    vs_km_s: float
    density_kg_m3: float
    reference_km: float
    hinges_km: list[float]

    @property
    def log_constant(self) -> float:
        """ln of C Z at the reference distance."""
        per_moment = RADIATION / (4 * np.pi * self.density_kg_m3 * (1e3 * self.vs_km_s) ** 3)
        return float(np.log(per_moment / (1e3 * self.reference_km)))

    def log_distances(self, distance_km: Any) -> Array:
        """The part of ln(R / reference) in each segment of the spreading."""
        logs = log_segments(np.append(distance_km, self.reference_km), self.hinges_km)
        return logs[:-1] - logs[-1]


def ringing(period_over_duration: float) -> float:
    """How much longer than the ground an oscillator shakes (Boore and Joyner, 1984).

    Boore and Thompson's later ratios are not defined for small events at short range.
    """
    return 1 + period_over_duration / (2 * np.pi * DAMPING * (1 + period_over_duration**3 / 3))


def measure_of(period_s: float) -> str:
    """PGV has no period, and PGA the period 0."""
    if np.isnan(period_s):
        return "pgv"
    return "psa" if period_s else "pga"


@dataclass(frozen=True, repr=False)
class MotionModel(Setting):
    """Source, path, sites and duration, with their range of validity.

    Attributes
    ----------
    stations : dict
        Each station's ``kappa0_s``, and its ``amplification`` at ``frequencies_hz``.
    mw_range, distance_range_km : list of float
        What was fitted. Outside them, `spectrum` and `peaks` warn.
    errors : list of dict
        By measure and period, the bias and scatter in events that were left out of the fit.
    """

    evidence: str
    reference_mw: float
    stress_mpa: float
    log_stress_per_mw: float
    exponents: list[float]
    inverse_q0: float
    q_exponent: float
    kappa0_s: float
    path_duration_s: float
    path_duration_s_per_km: float
    mw_range: list[float]
    distance_range_km: list[float]
    top_hz: float
    frequencies_hz: list[float]
    stations: dict[str, dict[str, Any]]
    errors: list[dict[str, Any]] = field(default_factory=list)

    def __repr__(self) -> str:
        return (
            f"A model of ground motion ({self.evidence}) for Mw {self.mw_range[0]:.1f} to "
            f"{self.mw_range[1]:.1f} at {self.distance_range_km[0]:.0f} to "
            f"{self.distance_range_km[1]:.0f} km, with {len(self.stations)} stations"
        )

    def to_json(self) -> str:
        """The text of the model's file."""
        return json.dumps(_FORMAT | {"about": _ABOUT} | asdict(self), indent=1, allow_nan=False)

    @classmethod
    def load(cls, path: str | Path) -> "MotionModel":
        """Read ``ground_motion_model.json`` from a result folder."""
        try:
            stored = json.loads(Path(path).expanduser().read_text(encoding="utf-8"))
            if {name: stored.pop(name, None) for name in _FORMAT} != _FORMAT:
                raise ValueError(f"its format is not {_FORMAT['format']}, version 1")
            stored.pop("about", None)
            return cls(**stored)
        except (OSError, ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is no model of ground motion: {error}") from None

    def corner_hz(self, mw: Any) -> Any:
        """Of the model's stress parameter."""
        above = np.clip(mw, min(self.mw_range), max(self.mw_range)) - self.reference_mw
        log_stress = np.log(self.stress_mpa) + self.log_stress_per_mw * above
        return np.exp(log_corner(np.log(moment_nm_of(mw)), log_stress, self.vs_km_s))

    def duration_s(self, mw: Any, distance_km: Any) -> Any:
        """The time from 5% to 75% of the Arias intensity."""
        path_s = self.path_duration_s + self.path_duration_s_per_km * distance_km
        return 1 / self.corner_hz(mw) + path_s

    def _site(self, station: str) -> dict[str, Any]:
        if not station:
            return {"kappa0_s": self.kappa0_s, "amplification": np.ones(len(self.frequencies_hz))}
        named = [name for name in self.stations if station in (name, name.partition(".")[2])]
        if len(named) != 1:
            raise InputError(
                f"The model has no station {station!r}. {nearest(station, self.stations)}"
            )
        return self.stations[named[0]]

    def fourier(self, mw: float, distance_km: float, station: str, f_hz: Array) -> Array:
        """A(f) in m/s, at any frequencies and without a warning."""
        site = self._site(station)
        logs = self.log_constant + np.log(moment_nm_of(mw))
        logs += 2 * np.log(2 * np.pi * f_hz) + shape(f_hz, self.corner_hz(mw), site["kappa0_s"], 2)
        logs -= self.log_distances(distance_km) @ self.exponents
        logs -= np.pi * f_hz ** (1 - self.q_exponent) * self.inverse_q0 * distance_km / self.vs_km_s
        logs += np.interp(np.log(f_hz), np.log(self.frequencies_hz), np.log(site["amplification"]))
        return np.exp(logs)

    def medians(
        self, mw: float, distance_km: float, station: str, periods_s: Array, top_hz: float = 0
    ) -> Array:
        """Peaks by random vibration theory, without a warning; see `measure_of` for periods."""
        from pyrvt.motions import RvtMotion  # it compiles on import, which takes seconds

        f_hz = np.geomspace(0.1, top_hz or self.top_hz, 256)
        amplitudes = self.fourier(mw, distance_km, station, f_hz)
        duration_s = self.duration_s(mw, distance_km)
        motion = RvtMotion(f_hz, amplitudes, duration_s, "V75")
        peaks = []
        for period_s in periods_s:
            if period_s > 0:
                (steady,) = motion.calc_osc_accels([1 / period_s], DAMPING)
                peaks.append(steady / np.sqrt(ringing(period_s / duration_s)))
            else:
                peaks.append(motion.calc_peak(None if period_s == 0 else 1 / (2 * np.pi * f_hz)))
        return np.array(peaks)

    def _check(self, mw: float, distance_km: float, f_hz: Array) -> None:
        if not (np.isfinite(mw) and 0 < distance_km < np.inf and (f_hz > 0).all()):
            raise InputError("Give a magnitude, and positive distances, frequencies and periods.")
        for name, values, (low, high) in (
            ("Mw", mw, self.mw_range),
            ("A distance in km", distance_km, self.distance_range_km),
            ("A frequency in Hz", f_hz, (self.frequencies_hz[0] / 1.2, self.top_hz)),
        ):
            if np.any((values < low) | (values > high)):
                text = f"{name} lies outside {low:.3g} to {high:.3g}, where the model was fitted."
                warnings.warn(text, stacklevel=3)

    def spectrum(
        self, mw: float, distance_km: float, station: str = "", frequencies_hz: Sequence[float] = ()
    ) -> pd.DataFrame:
        """``fourier_m_s``, the Fourier acceleration at a hypocentral distance, by frequency."""
        f_hz = np.array(frequencies_hz if len(frequencies_hz) else self.frequencies_hz, float)
        self._check(mw, distance_km, f_hz)
        amplitudes = self.fourier(mw, distance_km, station, f_hz)
        return pd.DataFrame({"frequency_hz": f_hz, "fourier_m_s": amplitudes})

    def peaks(self, mw: float, distance_km: float, station: str = "") -> pd.DataFrame:
        """PGA, PGV and PSA in SI units, at the periods that were tested.

        ``low`` and ``high`` should hold 95% of new records, since they come from the errors in
        events left out. They are wider without a station, which stands for an unknown site.
        """
        self._check(mw, distance_km, np.ones(0))
        errors = pd.DataFrame(self.errors, columns=["period_s", "bias", "sigma", "sigma_any_site"])
        errors = errors.astype(float)
        median = self.medians(mw, distance_km, station, errors.period_s.to_numpy())
        half = 1.96 * (errors.sigma if station else errors.sigma_any_site)
        return pd.DataFrame(
            {"measure": errors.period_s.map(measure_of), "period_s": errors.period_s}
            | {"median": median, "low": median * np.exp(errors.bias - half)}
            | {"high": median * np.exp(errors.bias + half)}
        )
