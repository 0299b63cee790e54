"""Each record's kappa: its spectrum up to 40 Hz, and that spectrum's slope less the source's."""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.bands import BandsHz
from qlib.core.measurements import Measurements, Row
from qlib.core.measuring.recipe import ComponentRecipe, Window, padded, require_distance
from qlib.core.statistics.regression import codes_of, solve_terms
from qlib.methods.envelopes.sources.brune import (
    USUAL_STRESS_MPA,
    Spectra,
    log_corner,
    moment_nm_of,
    shape,
)
from qlib.methods.sites.recipe import source_duration_s
from qlib.records.audit.fault import Harm
from qlib.records.audit.levels import known_magnitudes
from qlib.records.record import Record

_CODA_S = 10.0
_LEAST_S, _S_PER_KM = 5.0, 0.15  # a shorter window makes a record's kappa scatter more
FITS = {
    "corrected": "spectra less the shape of an ω² source",
    "above the corner": "acceleration well above the corner frequency",
    "displacement": "displacement well below the corner frequency",
}
LEAST_WIDTH_HZ = 10.0
_CLEAR_OF_CORNER = 3.0  # at this ratio of frequencies, the source is within 10% of its asymptote
_LOWEST_HZ = 2.0  # of a fit to displacement


@dataclass(frozen=True)
class KappaS(ComponentRecipe):
    """Measure S for `kappa`, in a window of 5 + 1/fc + 0.15 R seconds.

    Parameters
    ----------
    estimator : str
        Only "recommended".
    bands_hz : sequence
        [low, high] pairs, in Hz. The low ones serve to find each event's corner frequency.
    min_snr : float
        Least amplitude of the signal over that of the noise before P.
    component : str
        "vertical", "horizontal" or "all"; "auto" takes the usual ones if most records have them.
    """

    bands_hz: BandsHz = tuple(pairwise((0.7, 1, 1.4, 2, 2.8, *range(4, 41, 2))))
    min_snr: float = 3.0

    method: ClassVar[str] = "kappa_s"
    spoilt_by: ClassVar[Harm] = Harm.LEVELS
    estimators: ClassVar[tuple[str, ...]] = ("recommended",)
    first_choice: ClassVar[str] = "horizontal"
    _taper: ClassVar[str] = "cosine10"

    def windows(self, record: Record) -> dict[str, Window]:
        require_distance(record)
        pair = record.pair
        length_s = _LEAST_S + source_duration_s(pair.event.magnitude) + _S_PER_KM * pair.distance_km
        return {"S": padded(pair.s_s, length_s, pair.s_from)}

    def rows(self, record: Record) -> list[Row]:
        (window,) = self.windows(record).values()
        return self.transient(record, self.codes(record, calibrated=True), window, self._taper)


@dataclass(frozen=True)
class KappaCoda(KappaS):
    """Measure the coda for `kappa`, for 10 s from twice the S travel time.

    Parameters
    ----------
    estimator, bands_hz, min_snr, component
        As for `KappaS`.
    """

    method: ClassVar[str] = "kappa_coda"
    _taper: ClassVar[str] = "hann"  # under a flatter one, the louder start would count for more

    def windows(self, record: Record) -> dict[str, Window]:
        require_distance(record)
        return {"coda": Window(max(2 * record.pair.s_s, record.pair.s_s + _LEAST_S), _CODA_S)}


@dataclass(frozen=True)
class Lines:
    """By record: kappa, NaN if it has none. By record and band: what was fitted, and the line."""

    kappa_s: Array
    in_fit: Array
    y: Array
    line: Array


@dataclass(frozen=True)
class RecordSpectra:
    """ln of Fourier displacement by record and band, NaN where it is not usable.

    ``time_s`` is how long each record's waves have travelled: R / β, or the coda's lapse time.
    """

    time_s: Array
    records: pd.DataFrame
    events: Array
    stations: Array
    frequency_hz: Array
    width_hz: Array
    logs: Array

    @classmethod
    def of(cls, measured: Measurements, vs_km_s: float) -> "RecordSpectra":
        used = measured.used
        velocity = used.pivot(index="record", columns="frequency_hz", values="amplitude")
        f_hz = velocity.columns.to_numpy(float)
        records = used.drop_duplicates("record").set_index("record").loc[velocity.index]
        logs = np.log(velocity.to_numpy() / (2 * np.pi * f_hz))
        widths_hz = {band.centre_hz: band.high_hz - band.low_hz for band in measured.recipe.bands}
        width_hz = np.array([widths_hz[one_hz] for one_hz in f_hz])
        time_s = records.distance_km / vs_km_s
        if measured.method == "kappa_coda":
            time_s = records.start_s + records.length_s / 2
        events, stations = codes_of(records.event), codes_of(records.station)
        return cls(time_s.to_numpy(), records, events, stations, f_hz, width_hz, logs)

    def corners_hz(self, keep: Array | bool = True) -> Array:
        """The corner of each record's event, from the event terms of the kept records.

        A corner trades off against kappa, and so does not hold between halves of real data. It is
        averaged, in ln, with the corner that the catalogue's magnitude has at a usual stress.
        """
        terms, counts = np.full((2, self.events.max() + 1, len(self.frequency_hz)), np.nan)
        for band, logs in enumerate(self.logs.T):
            weights = keep & np.isfinite(logs)
            if weights.any():
                # A little damping keeps the decay with time apart from the stations in a cluster.
                terms[:, band] = solve_terms(
                    logs + np.log(self.time_s), self.time_s, self.events, self.stations,
                    weights=weights, level_penalty=0.5, x_penalty=1e-6,
                ).group_terms  # fmt: skip
                counts[:, band] = np.bincount(self.events, weights)
        weights = np.nan_to_num(counts / (counts + 4)) * self.width_hz / self.frequency_hz
        fitted = Spectra(self.frequency_hz, terms, weights).fit(2.0).log_corner[self.events]
        magnitude = known_magnitudes(self.records.magnitude).to_numpy()
        usual = log_corner(np.log(moment_nm_of(magnitude)), np.log(USUAL_STRESS_MPA), 3.5)
        return np.exp(np.where(np.isnan(usual), fitted, (fitted + usual) / 2))

    def lines(self, corners_hz: Array, band_hz: tuple[float, float], fit: str) -> Lines:
        """Fit ln A = constant - π κ f, in the bands that are usable and that this fit allows."""
        f_hz, corner_hz = self.frequency_hz, corners_hz[:, None]
        low_hz, high_hz = band_hz
        if fit == "corrected":
            y = self.logs - shape(f_hz, corner_hz, 0.0, 2.0)
            allowed = f_hz >= low_hz
        elif fit == "above the corner":
            y = self.logs + 2 * np.log(2 * np.pi * f_hz)
            allowed = f_hz >= np.maximum(low_hz, _CLEAR_OF_CORNER * corner_hz)
        else:
            y = self.logs
            allowed = (f_hz >= _LOWEST_HZ) & (f_hz <= corner_hz / _CLEAR_OF_CORNER)
        in_fit = allowed & (f_hz <= high_hz) & np.isfinite(y)
        in_fit &= (in_fit @ self.width_hz >= LEAST_WIDTH_HZ)[:, None]
        weights = in_fit * self.width_hz

        def mean(values: Array) -> Array:
            total = np.where(in_fit, weights * values, 0).sum(axis=1, keepdims=True)
            return total / np.where(in_fit.any(axis=1), weights.sum(axis=1), np.nan)[:, None]

        centred_hz = f_hz - mean(f_hz)
        slope = mean(centred_hz * y) / mean(centred_hz**2)
        return Lines(-slope[:, 0] / np.pi, in_fit, y, mean(y) + slope * centred_hz)
