"""Tapers, spectra and band averages, with signal and noise on one scale."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy import special

from qlib.base.arrays import Array
from qlib.base.bands import Band
from qlib.records.deconvolve import detrend
from qlib.records.record import Record, shared

# Name -> share of the window tapered at its start and at its end.
_COSINE = {"boxcar": (0, 0), "cosine5": (0.05, 0.05), "cosine10": (0.1, 0.1), "hann": (0.5, 0.5)}
_COSINE |= {"leading10": (0.1, 0)}
TAPERS = (*_COSINE, "hamming")
_NOISE_WINDOWS = 4
_TINY = 1e-300
_digamma = lru_cache(lambda count: float(special.digamma(count)))


@lru_cache(maxsize=2048)
def taper(name: str, count: int) -> Array:
    """A named taper of this many samples."""
    x = (np.arange(count) + 0.5) / count
    if name == "hamming":
        return 0.54 - 0.46 * np.cos(2 * np.pi * x)
    weights = np.ones(count)
    for share, position in zip(_COSINE[name], (x, 1 - x)):
        if share:
            weights *= np.sin(np.pi / 2 * np.minimum(position / share, 1)) ** 2
    return weights


@lru_cache(maxsize=2048)
def _scaled_taper(name: str, count: int, rate_hz: float) -> Array:
    weights = taper(name, count)
    return weights * (2 / (rate_hz * (weights @ weights))) ** 0.5


@lru_cache(maxsize=64)
def _frequencies_hz(length: int, rate_hz: float) -> Array:
    return np.arange(length // 2 + 1) * (rate_hz / length)


def _transform(windows: Array, rate_hz: float, taper_name: str) -> tuple[int, Array]:
    """The padded length, and the windows' spectra as real and imaginary parts by turns."""
    count = windows.shape[-1]
    length = 1 << (max(count, round(4 * rate_hz)) - 1).bit_length()  # bins of 0.25 Hz at most
    flat = detrend(windows.reshape(-1, count))
    flat *= _scaled_taper(taper_name, count, rate_hz)
    padded = np.zeros((len(flat), length))
    padded[:, :count] = flat
    return length, np.fft.rfft(padded).view(float).reshape(*windows.shape[:-1], -1)


def power_density(windows: Array, rate_hz: float, taper_name: str) -> tuple[Array, Array]:
    """Frequencies and one-sided power spectral density along the last axis."""
    length, parts = _transform(windows, rate_hz, taper_name)
    parts *= parts
    return _frequencies_hz(length, rate_hz), parts[..., ::2] + parts[..., 1::2]


def fourier_amplitude(density: Array, length_s: float, rate_hz: float, taper_name: str) -> Array:
    """Fourier amplitude, in m for a velocity, that a density has in a window of this length.

    Applied to a noise density it gives the noise's share of a signal window, whatever the
    length of the window in which the noise was measured.
    """
    weights = taper(taper_name, round(length_s * rate_hz))
    return np.sqrt(density * (weights @ weights) / (2 * rate_hz))


@lru_cache(maxsize=256)
def _band_weights(bins: int, step_hz: float, bands: tuple[Band, ...]) -> Array:
    """The share of each band that each bin covers, up to the last bin that any band needs."""
    edges_hz = (np.arange(bins + 1) - 0.5) * step_hz
    edges_hz = edges_hz[: np.searchsorted(edges_hz, max(band.high_hz for band in bands)) + 1]
    cover = np.stack([np.diff(np.clip(edges_hz, *band)) for band in bands], axis=1)
    return cover / np.maximum(cover.sum(axis=0), _TINY)


def band_power(windows: Array, rate_hz: float, taper_name: str, bands: tuple[Band, ...]) -> Array:
    """Density in each band, averaged over components (axis 0) and then geometrically over bins.

    A geometric mean is indifferent to the shape of source, site and instrument within the band,
    so the result belongs to the band's centre. Its known bias for Gaussian signals is removed,
    which puts one component and two on the same scale.
    """
    length, parts = _transform(windows, rate_hz, taper_name)
    weights = _band_weights(length // 2 + 1, rate_hz / length, bands)
    squares = np.square(parts[..., : 2 * len(weights)])
    summed = np.add.reduce(squares) if len(squares) > 1 else squares[0]
    logs = np.log(summed[..., ::2] + summed[..., 1::2] + _TINY)
    return np.exp(logs.dot(weights) - _digamma(len(windows)))


def frames(samples: Array, count: int, hop: int) -> Array:
    """Successive windows: (component, time) becomes (component, window, time)."""
    samples = np.ascontiguousarray(samples)
    if samples.shape[1] < count:
        raise ValueError("a window is longer than the samples")
    shape, (row, step) = (
        (len(samples), (samples.shape[1] - count) // hop + 1, count),
        samples.strides,
    )
    return np.ndarray(shape, samples.dtype, samples, 0, (row, hop * step, step))


def noise_windows(record: Record, codes: str, length_s: float, most: int = _NOISE_WINDOWS) -> Array:
    """Pre-P windows as long as the signal's; one shorter window if there is no room."""
    samples = record.window(codes, *record.noise_span_s(codes, most * length_s))
    count = min(round(length_s * record.rate_hz), samples.shape[1])
    return samples[:, samples.shape[1] % count :].reshape(len(samples), -1, count)


@shared
def band_density(
    record: Record,
    codes: str,
    window: tuple[float, float],
    taper_name: str,
    bands: tuple[Band, ...],
) -> Array:
    """One window's density by band."""
    samples = record.window(codes, *window)
    return band_power(samples, record.rate_hz, taper_name, bands)


@shared
def _band_problems(record: Record, codes: str, bands: tuple[Band, ...]) -> list[str]:
    return [record.band_problem(band, codes) for band in bands]


@shared
def band_noise(
    record: Record,
    codes: str,
    length_s: float,
    taper_name: str,
    bands: tuple[Band, ...],
    most: int = _NOISE_WINDOWS,
    judged: int | None = None,
) -> tuple[Array, list[str]]:
    """Noise density by band, and why each (of the first ``judged``) cannot be used, if so."""
    windows = noise_windows(record, codes, length_s, most)
    density = band_power(windows, record.rate_hz, taper_name, bands)
    noise_s = windows.shape[-1] / record.rate_hz
    short = noise_s < 0.99 * length_s
    problems = _band_problems(record, codes, bands[:judged])
    if short:
        few = f"too little noise: {noise_s:.1f} s before P"
        problems = [why or few * (noise_s * b.centre_hz < 2) for why, b in zip(problems, bands)]
    return np.exp(np.log(density).sum(axis=0) / len(density)), problems


def amplitude_spectra(
    record: Record, codes: str, windows: Mapping[str, tuple[float, float]], taper_name: str
) -> dict[str, tuple[Array, Array]]:
    """Frequencies and Fourier amplitudes of named windows and of the noise, for drawing."""
    length_s = next(iter(windows.values()))[1]
    cuts = {name: record.window(codes, *window) for name, window in windows.items()}
    curves = {}
    for name, samples in (cuts | {"noise": noise_windows(record, codes, length_s)[:, -1]}).items():
        frequency_hz, density = power_density(samples, record.rate_hz, taper_name)
        amplitude = fourier_amplitude(density.mean(axis=0), length_s, record.rate_hz, taper_name)
        curves[name] = frequency_hz, amplitude
    return curves
