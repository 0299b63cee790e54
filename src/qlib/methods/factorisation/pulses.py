"""Source time functions in N m/s, with the interval that the errors of their spectra give.

A spectrum's errors are correlated between frequencies, so they are split into independent modes.
Each mode is moved to its 95% limits, the pulse is made anew, and the changes add in squares.
"""

import numpy as np
import pandas as pd
from scipy import fft

from qlib.core.arrays import Array
from qlib.core.bands import Band
from qlib.core.measuring.log_grid import GRID_HZ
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


def _pulse(spectrum: pd.DataFrame, source: pd.Series) -> Array:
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
    low = np.minimum(pulse, _TOO_LOW * pulse) - below
    high = np.maximum(pulse, _TOO_LOW * pulse) + above
    step = max(1, int(rate_hz / (4 * band.high_hz)))  # four samples a period suffice
    return np.array([np.arange(count) / rate_hz, pulse, low, high])[:, ::step]


def source_time_functions(rows: pd.DataFrame, sources: pd.DataFrame) -> pd.DataFrame:
    """The rows of stf.csv, from the measured spectra and each record's scaled moment."""
    spectra = rows.filter(["frequency_hz", "horizontal", "vertical", "scatter", "log_error"])
    positions, tables = rows.groupby("record").indices, []
    for _, source in sources.iterrows():
        spectrum = spectra.iloc[positions[source.record]]
        found = _pulse(spectrum[spectrum.frequency_hz >= source.plateau_hz], source)
        tables.append(pd.DataFrame(dict(zip(COLUMNS, [source.event, source.station, *found]))))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)
