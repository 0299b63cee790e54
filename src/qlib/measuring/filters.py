"""Band-pass filters and envelopes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft

from qlib.base.arrays import Array
from qlib.base.bands import Band
from qlib.measuring.butterworth import ORDER, band_passed
from qlib.measuring.spectra import band_power, frames
from qlib.records.deconvolve import detrend
from qlib.records.quality import runs
from qlib.records.record import Record


def codanorm_band(centre_hz: float) -> Band:
    """The band of the CodaNorm program, which is wider than an octave."""
    return Band(0.5 * centre_hz, 1.5 * centre_hz)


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
    f_hz, spectrum = tapered_spectrum(samples, rate_hz, 0.5, 5)
    gains = np.reshape([_gain(len(f_hz), f_hz[1], band) for band in bands], (-1, 1, len(f_hz)))
    passed = fft.irfft(spectrum * gains, overwrite_x=True)[..., : samples.shape[1]]
    return np.einsum("bcs,bcs->bs", passed, passed) / len(samples)


@lru_cache(maxsize=512)
def _gain(bins: int, step_hz: float, band: Band) -> Array:
    return butterworth_power(np.arange(bins) * step_hz, band)


@lru_cache(maxsize=512)
def _log_position(bins: int, step_hz: float, band: Band) -> tuple[Array, Array]:
    """ln(f / centre), held level outside a band, and the filter's gain, up to well above it."""
    bins = min(bins, round(8 * band.high_hz / step_hz) + 2)
    position = np.clip(np.arange(bins) * step_hz, *band) / band.centre_hz
    return np.log(position), _gain(bins, step_hz, band)


def butterworth_power(frequency_hz: Array, band: Band) -> Array:
    """Power gain of one pass of that filter, which is the amplitude gain of two."""
    detuning = (frequency_hz**2 - band.low_hz * band.high_hz) / (band.high_hz - band.low_hz)
    return 1 / (1 + np.square(detuning / np.maximum(frequency_hz, 1e-9)) ** ORDER)


def tapered_spectrum(
    samples: Array, rate_hz: float, edge_s: float, pad_s: float
) -> tuple[Array, Array]:
    """Frequencies and transform of samples whose ends are tapered and padded."""
    count = samples.shape[-1]
    length = 2 * fft.next_fast_len((count + round(pad_s * rate_hz) + 1) // 2, real=True)
    samples, edge = detrend(samples), min(int(edge_s * rate_hz + 1), count // 2)
    ramp = np.sin(np.pi / 2 * np.minimum((np.arange(edge) + 0.5) / (edge_s * rate_hz), 1)) ** 2
    samples[..., :edge] *= ramp
    samples[..., count - edge :] *= ramp[::-1]
    return np.arange(length // 2 + 1) * (rate_hz / length), fft.rfft(samples, length)


def envelope_energy(spectrum: Array, step_hz: float, gain: Array, time_s: Array) -> Array:
    """Mean square of the filtered signal at some times, summed over components.

    Only the bins that the filter passes are transformed back, which makes narrow bands cheap.
    """
    passed = np.flatnonzero(gain > 1e-3 * gain.max())
    kept = slice(passed[0], passed[-1] + 1)
    length = fft.next_fast_len(max(3 * (kept.stop - kept.start), 32))
    padded = np.zeros((len(spectrum), length), complex)
    scaled = gain[kept] * (length / (spectrum.shape[1] - 1) / 2**0.5)
    np.multiply(spectrum[:, kept], scaled, out=padded[:, : len(scaled)])
    squares = fft.ifft(padded, overwrite_x=True).view(float) ** 2
    energy = np.add.reduce(squares[:, ::2] + squares[:, 1::2])
    return np.interp(time_s, np.arange(length) / (length * step_hz), energy)


def whitened_envelopes(
    coda: Array, noise: Array, rate_hz: float, bands: tuple[Band, ...], fitted: slice
) -> list[Array]:
    """Energy by band and sample of a coda and of its noise, through one filter a band.

    Each filter undoes the in-band slope of the ``fitted`` coda's spectrum. Otherwise the energy
    would come from the band's stronger edge, and Q would be credited to the wrong frequency.
    """
    spectra = [tapered_spectrum(samples, rate_hz, 0.7, 5) for samples in (coda, noise)]
    # Short windows count alike. One long one would flatten, and so weaken, the early coda most.
    windows = frames(coda[:, fitted], round(5 * rate_hz), round(2.5 * rate_hz))
    if not bands:
        return [np.empty((0, samples.shape[1])) for samples in (coda, noise)]
    halves = tuple(
        half for b in bands for half in (Band(b.low_hz, b.centre_hz), Band(b.centre_hz, b.high_hz))
    )
    levels = np.log(band_power(windows, rate_hz, "hann", halves)).mean(axis=0)
    centres = np.log([half.centre_hz for half in halves])
    slopes = np.clip(np.diff(levels)[::2] / np.diff(centres)[::2], -12, 12)
    energies = []
    for (f_hz, spectrum), samples in zip(spectra, (coda, noise)):
        time_s, own = np.arange(samples.shape[1]) / rate_hz, []
        for band, slope in zip(bands, slopes):
            position, gain = _log_position(len(f_hz), f_hz[1], band)
            own.append(
                envelope_energy(spectrum, f_hz[1], np.exp(-slope / 2 * position) * gain, time_s)
            )
        energies.append(np.array(own))
    return energies
