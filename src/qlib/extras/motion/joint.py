"""Fit sources, path and sites together to the spectra of the S train.

    ln A = ln(C M0 (2πf)²) - ln(1 + (f/fc)²) - Σ η ln R - π f^(1-n) R / (Q0 β) - π κ₀ f + ln site(f)

Each event has its own stress, and each station its own κ₀ and amplification in every band. Weak
priors settle what the data cannot. Above all, stations amplify by 1 on average.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qlib.core.arrays import Array
from qlib.core.statistics.regression import codes_of
from qlib.extras.motion.model import Setting
from qlib.methods.envelopes.sources.brune import (
    USUAL_STRESS_MPA,
    log_corner,
    moment_magnitude,
    shape,
)

REFERENCE_MW = 3.5
_MW_PER_LOG = 1 / (1.5 * np.log(10))
_SCATTER = 0.4  # of one band of one record, in ln
_MOST_STEPS, _SETTLED = 60, 1e-3


class Parts(NamedTuple):
    """The unknowns, or anything that each of them has. ``log_site`` is by station, then band."""

    log_moment: Array
    log_stress_factor: Array
    log_stress_mpa: Array
    log_stress_per_mw: Array
    exponents: Array
    inverse_q0: Array
    q_exponent: Array
    kappa0_s: Array
    log_site: Array

    @property
    def mw(self) -> Array:
        return moment_magnitude(np.exp(self.log_moment))

    @property
    def log_stresses_mpa(self) -> Array:
        """Of each event: a trend with magnitude, and the event's own departure from it."""
        trend = self.log_stress_mpa + self.log_stress_per_mw * (self.mw - REFERENCE_MW)
        return trend + self.log_stress_factor


# Each part's prior mean and deviation.
_PRIORS = {
    "log_moment": (32.0, 100.0),
    "log_stress_factor": (0.0, 0.9),
    "log_stress_mpa": (np.log(USUAL_STRESS_MPA), 2.0),
    "log_stress_per_mw": (0.0, 0.5),
    "exponents": (1.0, 1.0),
    "inverse_q0": (0.003, 0.05),
    "q_exponent": (0.5, 0.5),
    "kappa0_s": (0.03, 0.05),
    "log_site": (0.0, 0.5),
}


@dataclass(frozen=True)
class JointFit:
    """The data, a row a record and band. ``y`` is ln of Fourier displacement over the constant."""

    y: Array
    f_hz: Array
    travel_s: Array
    segments: Array
    events: Array
    stations: Array
    sites: Array
    sizes: list[int]
    vs_km_s: float

    @classmethod
    def of(cls, used: pd.DataFrame, setting: Setting) -> "JointFit":
        f_hz, km = used.frequency_hz.to_numpy(), used.distance_km.to_numpy()
        y = np.log(used.amplitude.to_numpy() / (2 * np.pi * f_hz)) - setting.log_constant
        events, stations, bands = codes_of(used.event), codes_of(used.station), codes_of(f_hz)
        segments, sites = setting.log_distances(km), stations * (bands.max() + 1) + bands
        by_event, by_station = events.max() + 1, stations.max() + 1
        sizes = [by_event, by_event, 1, 1, segments.shape[1], 1, 1, by_station]
        sizes.append(by_station * (bands.max() + 1))
        vs_km_s = setting.vs_km_s
        return cls(y, f_hz, km / vs_km_s, segments, events, stations, sites, sizes, vs_km_s)

    def _parts(self, values: Array) -> Parts:
        return Parts(*np.split(values, np.cumsum(self.sizes)[:-1]))

    def _corners_hz(self, parts: Parts) -> Array:
        logs = log_corner(parts.log_moment, parts.log_stresses_mpa, self.vs_km_s)
        return np.exp(logs)[self.events]

    def _cycles(self, parts: Parts) -> Array:
        """The loss along the path for Q0 = 1."""
        return np.pi * self.f_hz ** (1 - parts.q_exponent) * self.travel_s

    def residuals(self, parts: Parts) -> Array:
        """ln(observed / model) of each row."""
        model = parts.log_moment[self.events] + parts.log_site[self.sites]
        model += shape(self.f_hz, self._corners_hz(parts), parts.kappa0_s[self.stations], 2.0)
        return (
            self.y
            - model
            + self.segments @ parts.exponents
            + parts.inverse_q0 * self._cycles(parts)
        )

    def _derivatives(self, parts: Parts) -> sparse.csr_array:
        """Of the model by each unknown."""
        rows = np.arange(len(self.y))

        def by(codes: Array, values: Array, count: int) -> sparse.csr_array:
            return sparse.csr_array((values, (rows, codes)), (len(rows), count))

        # fc goes as (stress / M0)^(1/3), and above fc the spectrum goes as fc².
        by_stress = 2 / 3 / (1 + (self._corners_hz(parts) / self.f_hz) ** 2)
        by_moment = 1 - by_stress * (1 - parts.log_stress_per_mw * _MW_PER_LOG)
        cycles = self._cycles(parts)
        columns = Parts(
            log_moment=by(self.events, by_moment, len(parts.log_moment)),
            log_stress_factor=by(self.events, by_stress, len(parts.log_moment)),
            log_stress_mpa=by_stress[:, None],
            log_stress_per_mw=(by_stress * (parts.mw - REFERENCE_MW)[self.events])[:, None],
            exponents=-self.segments,
            inverse_q0=-cycles[:, None],
            q_exponent=(parts.inverse_q0 * cycles * np.log(self.f_hz))[:, None],
            kappa0_s=by(self.stations, -np.pi * self.f_hz, len(parts.kappa0_s)),
            log_site=by(self.sites, np.ones(len(rows)), len(parts.log_site)),
        )
        return sparse.hstack([sparse.csr_array(own) for own in columns], "csr")

    def solve(self, keep: Array, start: Parts | None = None) -> Parts:
        """Least squares on the kept rows, by Gauss-Newton steps that are halved until they gain."""
        means, deviations = np.repeat([_PRIORS[name] for name in Parts._fields], self.sizes, 0).T
        prior_weights = (_SCATTER / deviations) ** 2

        def misfit(values: Array) -> float:
            off = self.residuals(self._parts(values))[keep]
            return float(off @ off + prior_weights @ (values - means) ** 2)

        values = means if start is None else np.concatenate(start)
        for _ in range(_MOST_STEPS):
            parts = self._parts(values)
            slopes = self._derivatives(parts)[keep]
            normal = slopes.T @ slopes + sparse.diags_array(prior_weights)
            right = slopes.T @ self.residuals(parts)[keep] + prior_weights * (means - values)
            step = spsolve(normal.tocsc(), right, permc_spec="MMD_AT_PLUS_A")
            before = misfit(values)
            while not (after := misfit(values + step)) <= before and np.abs(step).max() > 1e-9:
                step /= 2
            values = values + step
            if before - after < _SETTLED:
                break
        return self._parts(values)
