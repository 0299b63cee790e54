"""Band-pass filters and envelopes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft, signal

from qlib.core.arrays import Array
from qlib.core.bands import Band
from qlib.core.measuring.spectra import band_power, frames
from qlib.records.deconvolve import detrend
from qlib.records.quality import runs
from qlib.records.record import Record

ORDER = 4  # of the low-pass prototype; a band-pass has twice as many poles


def codanorm_band(centre_hz: float) -> Band:
    """The band of the CodaNorm program, which is wider than an octave."""
    return Band(0.5 * centre_hz, 1.5 * centre_hz)


@lru_cache(maxsize=256)  # designing a filter takes far longer than running it
def _sections(rate_hz: float, band: Band, order: int) -> Array:
    if band.high_hz >= rate_hz / 2:  # the digitiser has already cut the top
        return signal.butter(order, band.low_hz, "highpass", fs=rate_hz, output="sos")
    return signal.butter(order, band, "bandpass", fs=rate_hz, output="sos")


def band_passed(samples: Array, rate_hz: float, band: Band, order: int = ORDER) -> Array:
    """A Butterworth band-pass along the last axis, run forward from rest."""
    return signal.sosfilt(_sections(rate_hz, band, order), samples)


def filtered(record: Record, band: Band) -> Record:
    """A record through the Butterworth band-pass, which starts anew after each gap."""
    passed = {code: samples.copy() for code, samples in record.samples.items()}
    for samples in passed.values():
        for first, stop in runs(np.isfinite(samples)):
            piece = samples[first:stop]
            piece[:] = band_passed(piece - piece[0], record.rate_hz, band)
    return replace(record, samples=passed)


def zero_phase_energies(samples: Array, rate_hz: float, bands: Sequence[Band]) -> Array:
    """The mean square over components, by band and sample, after that filter run both ways."""
    f_hz, spectrum = tapered_spectrum(samples, rate_hz, edge_s=0.5, pad_s=5)
    count = samples.shape[1]
    energies = np.empty((len(bands), count))
    for i, band in enumerate(bands):
        passed = fft.irfft(spectrum * butterworth_power(f_hz, band))[:, :count]
        energies[i] = np.mean(passed**2, axis=0)
    return energies


def butterworth_power(frequency_hz: Array, band: Band) -> Array:
    """Power gain of one pass of that filter, which is the amplitude gain of two."""
    detuning = np.abs(frequency_hz**2 - band.low_hz * band.high_hz) / (band.high_hz - band.low_hz)
    return 1 / (1 + (detuning / np.maximum(frequency_hz, 1e-9)) ** (2 * ORDER))


def tapered_spectrum(
    samples: Array, rate_hz: float, edge_s: float, pad_s: float
) -> tuple[Array, Array]:
    """Frequencies and transform of samples whose ends are tapered and padded."""
    count = samples.shape[-1]
    length = 2 * fft.next_fast_len((count + round(pad_s * rate_hz) + 1) // 2, real=True)
    samples = detrend(samples)
    edge = min(int(edge_s * rate_hz + 1), count // 2)
    ramp = np.sin(np.pi / 2 * np.minimum((np.arange(edge) + 0.5) / (edge_s * rate_hz), 1)) ** 2
    samples[..., :edge] *= ramp
    samples[..., count - edge :] *= ramp[::-1]
    return fft.rfftfreq(length, 1 / rate_hz), fft.rfft(samples, length)


def envelope_energy(spectrum: Array, step_hz: float, gain: Array, time_s: Array) -> Array:
    """Mean square of the filtered signal at some times, summed over components.

    Only the bins that the filter passes are transformed back, which makes narrow bands cheap.
    """
    passed = np.flatnonzero(gain > 1e-3 * gain.max())
    kept = slice(passed[0], passed[-1] + 1)
    length = fft.next_fast_len(max(3 * (kept.stop - kept.start), 32))
    # Positive frequencies alone give the analytic signal, whose |z|² / 2 is the mean square.
    scale = length / (spectrum.shape[1] - 1)
    analytic = scale * fft.ifft(spectrum[:, kept] * gain[kept], length)
    energy = np.sum(np.abs(analytic) ** 2, axis=0) / 2
    return np.interp(time_s, np.arange(length) / (length * step_hz), energy)


def whitened_envelopes(
    coda: Array, noise: Array, rate_hz: float, bands: tuple[Band, ...], fitted: slice
) -> list[Array]:
    """Energy by band and sample of a coda and of its noise, through one filter a band.

    Each filter undoes the in-band slope of the ``fitted`` coda's spectrum. Otherwise the energy
    would come from the band's stronger edge, and Q would be credited to the wrong frequency.
    """
    if not bands:
        return [np.empty((0, samples.shape[1])) for samples in (coda, noise)]
    # Short windows count alike. One long one would flatten, and so weaken, the early coda most.
    windows = frames(coda[:, fitted], round(5 * rate_hz), round(2.5 * rate_hz))
    lower = tuple(Band(band.low_hz, band.centre_hz) for band in bands)
    upper = tuple(Band(band.centre_hz, band.high_hz) for band in bands)
    levels = np.log(band_power(windows, rate_hz, "hann", lower + upper)).mean(axis=0)
    lower_level, upper_level = np.split(levels, 2)
    apart = np.log([high.centre_hz / low.centre_hz for low, high in zip(lower, upper)])
    slopes = np.clip((upper_level - lower_level) / apart, -12, 12)  # of ln power against ln f
    return [_whitened(samples, rate_hz, bands, slopes) for samples in (coda, noise)]


def _whitened(samples: Array, rate_hz: float, bands: tuple[Band, ...], slopes: Array) -> Array:
    f_hz, spectrum = tapered_spectrum(samples, rate_hz, edge_s=0.7, pad_s=5)
    time_s = np.arange(samples.shape[1]) / rate_hz
    energies = []
    for band, slope in zip(bands, slopes):
        flattening = (np.clip(f_hz, *band) / band.centre_hz) ** (-slope / 2)
        gain = flattening * butterworth_power(f_hz, band)
        energies.append(envelope_energy(spectrum, f_hz[1], gain, time_s))
    return np.array(energies)
