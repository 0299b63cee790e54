"""One record's coda Q in narrow bands, and a smooth curve through it (step 3)."""

from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from qlib.core.arrays import Array
from qlib.core.bands import Band
from qlib.core.errors import Rejected
from qlib.core.measuring.coda import decay_row
from qlib.core.measuring.filters import butterworth_power, envelope_energy, tapered_spectrum
from qlib.core.measuring.recipe import Window
from qlib.core.measuring.spectra import from_grid, log_on_grid, power_density
from qlib.core.statistics.search import SignedFit, fit_signed
from qlib.methods.factorisation.reliable_band import NOISE_S
from qlib.records.record import Record

_LAST_S = 180.0
_STUDYS_DURATIONS_S = (30.0, 180.0)
_STEP_S = 1.5
_WITHIN_WINDOW = np.linspace(-0.45, 0.45, 10)
_CYCLES = 10
_EDGE_S = 3.0
_REACH = 1.5  # of the curve above the highest centre, to about the top of the reliable band
_NOISE_ENERGY_RATIO = 4.0


class BandDecay(NamedTuple):
    """y = ln(J t²) in one band, and the signed 1/Q of its line."""

    band: Band
    time_s: Array
    y: Array
    inverse_q: float
    error: float

    @property
    def frequency_hz(self) -> float:
        return self.band.centre_hz


@dataclass(frozen=True)
class QcModel:
    """ln Q as a polynomial in ln f, held constant outside ``span_hz``."""

    coefficients: Array
    covariance: Array
    span_hz: tuple[float, float]
    fullest: Array  # the coefficients of the highest degree, to which the covariance belongs

    def _log_hz(self, frequency_hz: Array) -> Array:
        return np.log(np.clip(frequency_hz, *self.span_hz))

    def log_deviation(self, frequency_hz: Array) -> Array:
        """The standard deviation of the fit, in ln Q."""
        design = np.vander(self._log_hz(frequency_hz), len(self.covariance))
        return np.sqrt(((design @ self.covariance) * design).sum(axis=1))

    def at(self, frequency_hz: Array, deviations: float = 0) -> Array:
        """Q, moved by some standard deviations of the fit in ln Q."""
        log_q = np.polyval(self.coefficients, self._log_hz(frequency_hz))
        return np.exp(log_q + deviations * self.log_deviation(frequency_hz))

    def inverse_q_error(self, frequency_hz: Array) -> Array:
        """The standard error of 1/Q, which stays finite where the coda hardly decays.

        It is that of the highest degree, with the distance of the chosen curve from that one.
        """
        fullest = np.exp(-np.polyval(self.fullest, self._log_hz(frequency_hz)))
        return np.hypot(
            fullest * self.log_deviation(frequency_hz), fullest - 1 / self.at(frequency_hz)
        )


def _count_above(energy: Array, level: float | Array) -> int:
    """For how many points every row stands above its level, judged over 15 s."""
    above = np.atleast_2d(ndimage.correlate1d(energy, np.ones(11) / 11, mode="nearest") > level)
    return int(above.all(axis=0).cumprod().sum())


def _coda_spectrum(
    record: Record, codes: str, start_s: float, until_s: float
) -> tuple[Array, Array, Array, float]:
    """Frequencies and transform of a coda, the lapse times to read it at, and its first time."""
    first_s = max(start_s - 2 * _EDGE_S, record.clear_since(codes, start_s))
    last_s = min(record.clear_until(codes, first_s)[0], until_s + _EDGE_S)
    samples = record.window(codes, first_s, last_s - first_s)
    time_s = np.arange(start_s + _STEP_S / 2, last_s - _EDGE_S, _STEP_S)
    return *tapered_spectrum(samples, record.rate_hz, _EDGE_S, 30), time_s, first_s


def _energies(f_hz: Array, spectra: Array, gain: Array, time_s: Array, width_s: float) -> Array:
    """Mean energy in a window round each time. Each of ``spectra`` is summed over its rows."""
    fine_s = (time_s[:, None] + _WITHIN_WINDOW * width_s).ravel()
    energies = [envelope_energy(spectrum, f_hz[1], gain, fine_s) for spectrum in spectra]
    return np.reshape(energies, (len(spectra), len(time_s), len(_WITHIN_WINDOW))).mean(axis=2)


def _decay(band: Band, time_s: Array, y: Array) -> BandDecay:
    fit = decay_row(time_s, y, band.centre_hz)
    # Points closer than the band's reciprocal width are not independent.
    error = fit["inverse_q_se"] * sqrt(max(1, 1 / (_STEP_S * (band.high_hz - band.low_hz))))
    return BandDecay(band, time_s, y, fit["inverse_q"], error)


def plain_band_decays(
    record: Record, codes: str, coda: Window, bands: list[Band], min_snr: float
) -> list[BandDecay]:
    """The study's fits: energy in single periods, noise left in, over 30 to 180 s of coda.

    A band ends when any component sinks to ``min_snr`` times its noise energy, which is the
    geometric mean plus one deviation.
    """
    shortest_s, longest_s = _STUDYS_DURATIONS_S
    f_hz, spectrum, time_s, first_s = _coda_spectrum(
        record, codes, coda.start_s, coda.start_s + longest_s
    )
    noise = record.window(codes, *record.noise_span_s(codes, NOISE_S))
    noise_hz, noise_spectrum = tapered_spectrum(noise, record.rate_hz, _EDGE_S, 30)
    noise_s = np.arange(_EDGE_S, noise.shape[1] / record.rate_hz - _EDGE_S, _STEP_S)
    decays = []
    for band in bands:
        period_s, least_s = 1 / band.centre_hz, max(shortest_s, _CYCLES / band.centre_hz)
        if len(time_s) * _STEP_S < least_s:
            continue
        gain, noise_gain = butterworth_power(f_hz, band), butterworth_power(noise_hz, band)
        energy = _energies(f_hz, spectrum[:, None], gain, time_s - first_s, period_s)
        quiet = _energies(noise_hz, noise_spectrum[:, None], noise_gain, noise_s, period_s)
        logs = np.log(quiet + 1e-300)
        level = min_snr * np.exp(logs.mean(axis=1) + logs.std(axis=1))
        count = _count_above(energy, level[:, None])
        if count * _STEP_S >= least_s:
            decays.append(
                _decay(band, time_s[:count], np.log(energy.sum(axis=0) * time_s**2)[:count])
            )
    return decays


def band_decays(record: Record, codes: str, coda: Window, bands: list[Band]) -> list[BandDecay]:
    """Fit ln(J t²), less the noise, from the coda's start to 180 s, the noise or the end."""
    rate_hz = record.rate_hz
    decays = []
    f_hz, spectrum, time_s, first_s = _coda_spectrum(
        record, codes, coda.start_s, max(_LAST_S, sum(coda))
    )
    noise = record.window(codes, *record.noise_span_s(codes, NOISE_S))
    noise_hz, noise_density = power_density(noise, rate_hz, "hann")
    noise_density = np.interp(f_hz, noise_hz, noise_density.sum(axis=0))
    # Prewhitened, or each band's energy would come from its stronger edge.
    own_hz, density = power_density(record.window(codes, *coda), rate_hz, "cosine10")
    flatten = np.exp(-from_grid(f_hz, log_on_grid(own_hz, density.sum(axis=0), 0.25)) / 2)
    least = int(np.searchsorted(time_s, sum(coda)))
    for band in bands:
        gain = flatten * butterworth_power(f_hz, band)
        # Averaged over the whole step: one period would leave most of a high band unused.
        (energy,) = _energies(f_hz, spectrum[None], gain, time_s - first_s, _STEP_S)
        quiet = float(noise_density @ gain**2) * f_hz[1]
        count = max(least, _count_above(energy, _NOISE_ENERGY_RATIO * quiet))
        span_s = time_s[count - 1] - time_s[0]
        if span_s * band.centre_hz < _CYCLES:
            continue
        y = np.log(energy[:count] * time_s[:count] ** 2)
        smooth = np.exp(np.polyval(np.polyfit(time_s[:count], y, 1), time_s[:count]))
        y += np.log(np.maximum(1 - quiet * time_s[:count] ** 2 / smooth, 0.5))  # less the noise
        decays.append(_decay(band, time_s[:count], y))
    return decays


def _fit_logs(design: Array, inverse_q: Array, error: Array) -> SignedFit:
    """Weighted least squares on ln Q."""
    weight = inverse_q / error
    weighted = design * weight[:, None]
    observed = -np.log(inverse_q) * weight
    coefficients = np.linalg.lstsq(weighted, observed)[0]
    misfit = observed - weighted @ coefficients
    return SignedFit(coefficients, np.linalg.pinv(weighted.T @ weighted), misfit @ misfit)


def _fit_signed(design: Array, inverse_q: Array, error: Array) -> SignedFit:
    """On signed 1/Q, so that a band without decay still counts."""
    start = _fit_logs(design, np.maximum(inverse_q, error), error).coefficients
    return fit_signed(design, inverse_q, error, start)


def fit_qc_model(decays: list[BandDecay], signed: bool = True) -> QcModel:
    """The polynomial of degree 1 to 3 that Akaike's information criterion prefers.

    Unless ``signed``, it is fitted to ln Q, which only the bands that decay have.
    """
    fit = _fit_signed if signed else _fit_logs
    decays = [decay for decay in decays if signed or decay.inverse_q > 0]
    if sum(decay.inverse_q > 2 * decay.error for decay in decays) < 2 or len(decays) < 4:
        raise Rejected("no coda Q: the coda decays in fewer than two bands")
    f_hz, inverse_q, error = np.array([(d.frequency_hz, d.inverse_q, d.error) for d in decays]).T
    degrees = range(1, min(3, len(decays) - 3) + 1)
    fits = [fit(np.vander(np.log(f_hz), degree + 1), inverse_q, error) for degree in degrees]
    scale = max(1, float(fits[-1].misfit) / (len(f_hz) - len(fits[-1].coefficients)))
    # Neighbouring bands share most of their frequencies.
    overlap = max(1, np.log(2) / np.diff(np.log(f_hz)).mean())
    best = min(
        fits, key=lambda one: float(one.misfit) / scale / overlap + 2 * len(one.coefficients)
    )
    # The deviation is that of the highest degree, since the choice of degree is uncertain too.
    covariance, span_hz = fits[-1].covariance * scale * overlap, (f_hz[0], f_hz[-1] * _REACH)
    return QcModel(best.coefficients, covariance, span_hz, fits[-1].coefficients)
