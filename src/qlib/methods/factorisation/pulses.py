"""Source time functions in N m/s, with the interval that the errors of their spectra give.

A spectrum's errors are correlated between frequencies, so they are split into independent modes.
Each mode is moved to its 95% limits, the pulse is made anew, and the changes add in squares.
The interval also reaches to the pulse that a coda Q which grows with lapse time would give.
"""

import numpy as np
import pandas as pd
from scipy import fft

from qlib.core.arrays import Array
from qlib.core.bands import Band
from qlib.core.measuring.spectra import GRID_HZ
from qlib.core.statistics.regression import codes_of, solve_terms
from qlib.methods.factorisation import wavelet
from qlib.methods.factorisation.recipe import EFFECTIVE_SHARE

COLUMNS = ["event", "station", "time_s", "moment_rate_nm_s", "low", "high"]
_QC_REACH = 1.0  # in ln f; about how far the error of a cubic through coda Q stays alike
# A geometric mean of spectra is low by 1 / (4 B T) in ln amplitude; the Parzen window has BT 5.55.
_TOO_LOW = np.exp(1 / (4 * 5.55))
_VARIANCE_KEPT = 0.97
_AREA_LEFT = 0.03


def _error_modes(spectrum: pd.DataFrame, source: pd.Series) -> Array:
    """Independent errors of ln amplitude, a row each, of one standard deviation."""
    f_hz, scatter = spectrum.frequency_hz.to_numpy(), spectrum.scatter.to_numpy()
    random = scatter / np.sqrt(len(source.component))
    from_q = np.sqrt(np.maximum(spectrum.log_error.to_numpy() ** 2 - random**2, 0))
    # Frequency counted in independent bands, whose width is 1 / (4 scatter² duration).
    bands = np.cumsum(np.gradient(f_hz) * 4 * scatter**2 * source.coda_length_s * EFFECTIVE_SHARE)
    covariance = np.outer(random, random) * np.exp(-np.pi * np.subtract.outer(bands, bands) ** 2)
    apart = np.log(np.divide.outer(f_hz, f_hz)) / _QC_REACH
    covariance += np.outer(from_q, from_q) * np.exp(-(apart**2) / 2)
    # Scaling by a known event adds that record's error, alike at all frequencies.
    covariance += max(source.log_error**2 - spectrum.log_error.iloc[0] ** 2, 0)
    # Modes of the correlation, or one very uncertain band would crowd out those of the others.
    error = np.sqrt(covariance.diagonal())
    variances, vectors = np.linalg.eigh(covariance / np.outer(error, error))
    kept = variances.cumsum() > (1 - _VARIANCE_KEPT) * variances.sum()
    return (vectors[:, kept] * np.sqrt(variances[kept])).T * error


def _growth_per_s(rows: pd.DataFrame, middle_s: pd.Series) -> float:
    """How fast ln Qc grows with lapse time, from codas that start at different times."""
    rows = rows[rows.record.isin(middle_s.index) & (rows.qc > 0)]
    time_s = rows.record.map(middle_s).to_numpy()
    fit = solve_terms(np.log(rows.qc.to_numpy()), time_s, codes_of(rows.frequency_hz))
    return max(np.nan_to_num(fit.coefficients[0]), 0)


def _unrestored(spectrum: pd.DataFrame, middle_s: float, growth_per_s: float) -> Array:
    """ln of the loss that a late Qc, applied from the origin time, leaves in a spectrum.

    Let the loss be π f t / (Q₀ (1 + t / τ)). Its slope at the time t gives a Qc whose logarithm
    grows by 2 / (τ + t) a second, and which misses t / τ of the loss that it restores.
    """
    rise = min(growth_per_s * middle_s, 1)  # beyond that, more would be missed than is restored
    return (rise / (2 - rise) * np.pi * spectrum.frequency_hz * middle_s / spectrum.qc).to_numpy()


def _pulse(spectrum: pd.DataFrame, source: pd.Series, unrestored: Array) -> Array:
    """One record's times, moment rates and limits, until the area is complete to within 3%."""
    f_hz, rate_hz = spectrum.frequency_hz.to_numpy(), source.rate_hz
    vertical = source.component.count("Z")
    power = np.nan_to_num(spectrum[["horizontal", "vertical"]].to_numpy() ** 2)
    shape = np.sqrt(power @ [len(source.component) - vertical, vertical]) / f_hz
    moment_nm = np.interp(GRID_HZ, f_hz, source.moment_nm * shape / shape[0])
    band = Band(source.plateau_hz, source.band_high_hz)
    log_hz = np.log(np.maximum(wavelet.pulse_frequencies_hz(rate_hz), f_hz[0]))
    modes = [np.interp(log_hz, np.log(f_hz), mode) for mode in _error_modes(spectrum, source)]
    best = np.exp(wavelet.minimum_phase(wavelet.pulse_spectrum(moment_nm, band, rate_hz)))
    factors = np.exp(1.96 * wavelet.minimum_phase(np.array(modes)))
    pulse = fft.irfft(best) * rate_hz
    missing = np.abs(pulse.cumsum() / pulse.sum() - 1)
    count = np.flatnonzero(missing > _AREA_LEFT).max(initial=0) + 2
    count = min(max(count, round(rate_hz)), len(pulse))  # and for a second at least
    pulse = pulse[:count]
    changes = fft.irfft([best * factors, best / factors])[..., :count] * rate_hz - pulse
    below = np.linalg.norm(changes.min(axis=0).clip(max=0), axis=0)
    above = np.linalg.norm(changes.max(axis=0).clip(min=0), axis=0)
    regained = wavelet.minimum_phase(np.interp(log_hz, np.log(f_hz), unrestored))
    restored = _TOO_LOW * fft.irfft(best * np.exp(regained))[:count] * rate_hz
    low = np.minimum(pulse, restored) - below
    high = np.maximum(pulse, restored) + above * restored.max() / pulse.max()
    step = max(1, int(rate_hz / (4 * band.high_hz)))  # four samples a period suffice
    return np.array([np.arange(count) / rate_hz, pulse, low, high])[:, ::step]


def source_time_functions(rows: pd.DataFrame, sources: pd.DataFrame, event: str) -> pd.DataFrame:
    """The rows of stf.csv, from the measured spectra and each record's scaled moment."""
    if sources.empty:
        return pd.DataFrame(columns=COLUMNS)
    middle_s = (sources.coda_start_s + sources.coda_length_s / 2).set_axis(sources.record)
    growth_per_s, tables = _growth_per_s(rows, middle_s), []
    spectra = rows.filter(["frequency_hz", "horizontal", "vertical", "scatter", "log_error", "qc"])
    positions = rows.groupby("record").indices
    for _, source in (sources[sources.event == event] if event else sources).iterrows():
        spectrum = spectra.iloc[positions[source.record]]
        spectrum = spectrum[spectrum.frequency_hz >= source.plateau_hz]
        unrestored = _unrestored(spectrum, middle_s[source.record], growth_per_s)
        found = _pulse(spectrum, source, unrestored)
        tables.append(pd.DataFrame(dict(zip(COLUMNS, [source.event, source.station, *found]))))
    return pd.concat(tables, ignore_index=True)
