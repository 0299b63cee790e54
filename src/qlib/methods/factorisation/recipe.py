"""Spectral factorisation of the coda, after Grendas and others (steps 1 to 6)."""

from dataclasses import dataclass
from math import sqrt
from typing import ClassVar

import numpy as np
import pandas as pd
import scipy

from qlib.core.arrays import Array
from qlib.core.bands import Band, BandsHz, make_bands
from qlib.core.errors import InputError, Rejected, require_positive
from qlib.core.measurements import Row
from qlib.core.measuring.recipe import Recipe, Window
from qlib.core.measuring.spectra import (
    GRID_HZ,
    component_rows,
    frames,
    from_grid,
    log_on_grid,
    on_grid,
    power_density,
    smoothable_hz,
)
from qlib.methods.envelopes.recipe import ONSET_COLUMNS, Envelopes, without_doublets
from qlib.methods.factorisation import wavelet
from qlib.methods.factorisation.qc_model import (
    BandDecay,
    QcModel,
    band_decays,
    fit_qc_model,
    plain_band_decays,
)
from qlib.methods.factorisation.reliable_band import NOISE_S, Levels, levels, reliable_band
from qlib.methods.sites import lapse
from qlib.records.audit.fault import Harm
from qlib.records.record import Record, shared

QC_CENTRES_HZ = tuple(np.geomspace(0.06, 30, 25).round(4).tolist())
_EARLIEST_S, _STUDYS_LATEST_S = 30.0, 70.0
_LENGTHS_S = (60.0, 45.0, 30.0)
_MARGIN_S = 2.0  # tapered, on either side of the coda
EFFECTIVE_SHARE = 0.85  # of the coda's length, since the windows weigh its middle most
_LARGEST_LOG_GAIN = 20.0  # more decay than any digitiser could have recorded
_PARZEN_HZ_S = 1.85  # bandwidth times longest lag
_ONSETS = Envelopes(length_s=15)  # S and the first seconds of coda, which show a doublet


@dataclass(frozen=True, repr=False)
class Steps:
    """Every stage of one record's factorisation. Spectra are on GRID_HZ, a row a component.

    Their unit is that of velocity times lapse time, per root hertz: m/√Hz.
    """

    record: Record
    codes: str
    coda: Window
    levels: Levels
    band: Band
    plateau_hz: float  # the lowest frequency that the source time function rests on
    decays: list[BandDecay]
    model: QcModel
    stationary: Array
    spectra: wavelet.Spectra
    window_amplitudes: Array  # by component and window, for Qc itself
    amplitude: Array
    deviation: Array  # of ln amplitude, over three windows and three Q models
    scatter: Array  # of one component's ln amplitude, because the coda is random
    log_error: Array  # the standard error of ln amplitude, all components together
    min_snr: float

    @property
    def inside(self) -> Array:
        """Which of GRID_HZ are reliable."""
        return (self.band.low_hz <= GRID_HZ) & (self.band.high_hz >= GRID_HZ)

    @property
    def displacement(self) -> Array:
        """Root sum of squares over three components, as displacement."""
        return np.sqrt(3 * (self.amplitude**2).mean(axis=0)) / (2 * np.pi * GRID_HZ)

    def source_time_function(self, plateau: bool = True) -> tuple[Array, Array]:
        """Times in s, and the unscaled minimum-phase moment rate."""
        return wavelet.source_time_function(
            self.displacement,
            Band(self.plateau_hz, self.band.high_hz),
            self.record.rate_hz,
            plateau,
        )


def _lapse_columns(steps: Steps, smoothing: float) -> dict[str, Array]:
    """The horizontals' spectrum in short windows, less the noise, with the decay left in."""
    record, codes = steps.record, steps.codes.replace("Z", "")
    if not codes:
        return {}

    # Prewhitened, or smoothing would favour the stronger side of each frequency.
    whole_hz, whole = power_density(record.window(codes, *steps.coda), record.rate_hz, "hann")
    colour = log_on_grid(whole_hz, whole.mean(axis=0), smoothing)

    def power(samples: Array) -> Array:
        f_hz, density = power_density(samples, record.rate_hz, "hann")
        white = density.mean(axis=0) / np.exp(from_grid(f_hz, colour))
        return on_grid(f_hz, white, smoothing) * np.exp(colour)

    before = record.window(codes, *record.noise_span_s(steps.codes, NOISE_S))
    count = min(round(lapse.WINDOW_S * record.rate_hz), before.shape[1])
    # The median, since an earlier event may lie in the noise.
    noise = np.median(power(frames(before, count, count // 2)), axis=0)
    centres_s = lapse.centres_s(*steps.coda)
    columns = {"first_lapse_s": np.full(len(GRID_HZ), centres_s[0])}
    for name, centre_s in zip(lapse.COLUMNS, centres_s):
        total = power(record.window(codes, centre_s - lapse.WINDOW_S / 2, lapse.WINDOW_S))
        columns[name] = np.log(np.maximum(total - noise, total / 2)) / 2
    return columns


@shared
def _onset_rows(record: Record) -> list[Row]:
    """What the check for doublets needs of a record, whether or not its late coda is usable."""
    try:
        rows = [row for row in _ONSETS.rows(record) if not row["reason"]]
    except Rejected:
        return []
    names = ["frequency_hz", *ONSET_COLUMNS]
    return [{"table": "onset"} | {name: row[name] for name in names} for row in rows]


@dataclass(frozen=True)
class CodaFactorisation(Recipe):
    """Measure source spectra from the coda, for `moments`, `site_ratio` and `hvsr`.

    ``bands_hz`` are those of coda Q. The reliable band must cover ``required_band_hz``, and
    spectra are smoothed by a Gaussian of deviation ``smoothing`` in ln f. ``paper`` needs 60 s of
    coda that starts by 70 s, fits coda Q with the noise left in, and corrects the decay in 60 s
    windows. ``recommended`` takes later codas, and 45 or 30 s where 60 s is not there or not above
    the noise; it also subtracts the noise and prewhitens, and keeps the spectra of 15 s windows
    at fixed lapse times, in which `site_ratio` compares stations. Both reject an event that
    another follows within seconds.

    Parameters
    ----------
    estimator : str
        "recommended", or "paper" for our reading of the study's recipe.
    bands_hz : sequence
        Centres of the bands of coda Q, in Hz.
    min_snr : float
        Least amplitude of the signal over that of the noise before P.
    required_band_hz : sequence of float
        The frequencies that must be reliable, as [low, high] in Hz.
    smoothing : float
        Deviation, in ln f, of the Gaussian that smooths spectra.
    """

    bands_hz: BandsHz = QC_CENTRES_HZ
    min_snr: float = 1.5
    required_band_hz: tuple[float, float] = (0.5, 2.5)
    smoothing: float = 0.1

    method: ClassVar[str] = "coda_factorisation"
    spoilt_by: ClassVar[Harm] = Harm.MOMENTS
    one_sensor_a_site: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(smoothing=self.smoothing, min_snr=self.min_snr)
        edges = self.required_band_hz
        if np.shape(edges) != (2,) or not GRID_HZ[0] <= edges[0] < edges[1] <= GRID_HZ[-1]:
            raise InputError(f"required_band_hz must be [low, high] within 0.07-30, not {edges!r}.")
        object.__setattr__(self, "required_band_hz", make_bands([edges])[0])

    def _coda(self, record: Record, codes: str) -> tuple[Window, Levels, Band]:
        start_s = max(2 * record.pair.s_s, _EARLIEST_S)
        paper = self.estimator == "paper"
        if paper and start_s > _STUDYS_LATEST_S:
            raise Rejected(f"coda starts too late: after {_STUDYS_LATEST_S:g} s")
        end_s, why = record.clear_until(codes, start_s - _MARGIN_S)
        reason = Rejected(why)
        required = Band(*self.required_band_hz)
        usable_hz = smoothable_hz(record.usable_range_hz(codes), self.smoothing)
        for length_s in _LENGTHS_S[: 1 if paper else None]:
            if start_s + length_s + _MARGIN_S <= end_s:
                found = levels(record, codes, coda := Window(start_s, length_s), not paper)
                try:
                    return coda, found, reliable_band(found, usable_hz, self.min_snr, required)
                except Rejected as weak:
                    reason = weak
        raise reason

    def windows(self, record: Record) -> dict[str, Window]:
        return {"coda": self._coda(record, record.select("all"))[0]}

    def steps(self, record: Record) -> Steps:
        """Take one record through every stage."""
        codes = record.select("all", calibrated=True)
        rate_hz = record.rate_hz
        coda, found, band = self._coda(record, codes)
        prewhiten = self.estimator == "recommended"
        margin = round(_MARGIN_S * rate_hz)
        if prewhiten:
            bands = [
                b
                for b in self.bands
                if band.low_hz <= b.centre_hz and b.high_hz <= band.high_hz * 1.15
            ]
            decays = band_decays(record, codes, coda, bands)
        else:
            bands = [b for b in self.bands if not record.band_problem(b, codes)]
            decays = plain_band_decays(record, codes, coda, bands, self.min_snr)
        model = fit_qc_model(decays, signed=prewhiten)
        samples = record.window(codes, coda.start_s - _MARGIN_S, coda.length_s + 2 * _MARGIN_S)
        samples = scipy.signal.detrend(samples) * scipy.signal.windows.tukey(
            samples.shape[1], 2 * margin / samples.shape[1]
        )
        # Outside the reliable band the correction stays as it is at the edge: there is only noise.
        f_hz = np.clip(wavelet.frame_frequencies_hz(rate_hz, not prewhiten), *band)
        # The study averages over Qc ± σ in ln Q. The gain is exponential in 1/Q, so a large σ
        # lifts that average without bound.
        shifts = (0,) if prewhiten else (0, -1, 1)
        if (np.pi * f_hz * sum(coda) / model.at(f_hz, min(shifts))).max() > _LARGEST_LOG_GAIN:
            raise Rejected("no coda Q: its curve is too uncertain to correct the coda with")
        decay_per_s = np.array([np.pi * f_hz / model.at(f_hz, k) for k in shifts])
        codas = wavelet.make_stationary(
            samples, rate_hz, coda.start_s - _MARGIN_S, decay_per_s, not prewhiten
        )
        colour = wavelet.whitening(codas[0], rate_hz) if prewhiten else None
        spectra = [wavelet.coda_spectra(each, rate_hz, margin, colour) for each in codas]
        # Axes: Q model, component, window, frequency.
        logs = (
            log_on_grid(
                spectra[0].frequency_hz, np.stack([s.density for s in spectra]), self.smoothing
            )
            / 2
        )
        if prewhiten:
            # An error in 1/Q moves ln amplitude by π f t times as much, and alike to either side.
            middle_s = coda.start_s + coda.length_s / 2
            shift = np.pi * GRID_HZ * middle_s * model.inverse_q_error(GRID_HZ)
            logs = np.concatenate([logs, logs + shift, logs - shift])
        from_q = (logs[1] - logs[2]).mean(axis=(0, 1)) / 2
        # The windows overlap too much to show their own scatter, so it is taken from theory.
        width_hz = np.hypot(
            _PARZEN_HZ_S / spectra[0].lag_s[-1], 2 * sqrt(np.pi) * self.smoothing * GRID_HZ
        )
        scatter = 1 / np.sqrt(4 * width_hz * coda.length_s * EFFECTIVE_SHARE)
        error = np.sqrt(from_q**2 + scatter**2 / len(codes))
        summary = np.exp(logs.mean(axis=(0, 2))), logs.std(axis=(0, 2), ddof=1), scatter, error
        # Below its lowest band coda Q is a guess, and the moment would inherit that guess.
        plateau_hz = (
            float(GRID_HZ[np.searchsorted(GRID_HZ, model.span_hz[0])]) if prewhiten else band.low_hz
        )
        return Steps(
            record,
            codes,
            coda,
            found,
            band,
            plateau_hz,
            decays,
            model,
            codas[0][:, margin:-margin],
            spectra[0],
            np.exp(logs[0]),
            *summary,
            self.min_snr,
        )

    def screened(self, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        if "onset" not in tables:
            return tables
        return {
            name: without_doublets(table, tables["onset"])
            for name, table in tables.items()
            if name != "onset"
        }

    def rows(self, record: Record) -> list[Row]:
        try:
            rows = self._coda_rows(self.steps(record))
        except Rejected as reason:
            rows = [{"reason": str(reason)}]
        return [*rows, *_onset_rows(record)]

    def _coda_rows(self, steps: Steps) -> list[Row]:
        spread = {"log_error": steps.log_error, "deviation": steps.deviation.mean(axis=0)}
        spread |= {"scatter": steps.scatter, "qc_deviation": steps.model.log_deviation(GRID_HZ)}
        if self.estimator == "recommended":
            spread |= _lapse_columns(steps, self.smoothing)
        rows = component_rows(
            steps.codes, steps.amplitude, steps.inside, **spread, qc=steps.model.at(GRID_HZ)
        )
        at_plateau = np.searchsorted(GRID_HZ, steps.plateau_hz)
        source: Row = {
            "table": "source",
            "component": steps.codes,
            "area": steps.displacement[at_plateau],
            "log_error": steps.log_error[at_plateau],
            "coda_start_s": steps.coda.start_s,
            "coda_length_s": steps.coda.length_s,
            "band_low_hz": steps.band.low_hz,
            "band_high_hz": steps.band.high_hz,
            "plateau_hz": steps.plateau_hz,
            "qc": steps.model.at(GRID_HZ)[at_plateau],
            "scatter": steps.scatter[at_plateau],
            "qc_degree": len(steps.model.coefficients) - 1,
            "rate_hz": steps.record.rate_hz,
        }
        return [*rows, source]
