"""Tapers, spectra, and their averages in bands or on a grid, with signal and noise on one scale."""

from collections.abc import Mapping
from functools import lru_cache
from math import ceil, log2

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal, sparse, special

from qlib.core.arrays import Array
from qlib.core.bands import Band
from qlib.core.measurements import Row
from qlib.core.rejections import Kind
from qlib.records.deconvolve import detrend
from qlib.records.record import Record, shared

_WINDOWS = {
    "boxcar": "boxcar",
    "cosine5": ("tukey", 0.1),  # 5% at each end
    "cosine10": ("tukey", 0.2),
    "hann": "hann",
    "leading10": ("tukey", 0.2),  # at its start only
    "hamming": "hamming",
}
TAPERS = tuple(_WINDOWS)
_NOISE_WINDOWS = 4
_TINY = 1e-300
GRID_HZ = np.array([float(f"{2 ** (k / 12):.4g}") for k in range(-48, 60)])  # 0.0625 to 30 Hz


@lru_cache(maxsize=2048)
def taper(name: str, count: int) -> Array:
    """A named taper of this many samples, read at the middle of each so that none is lost."""
    weights = signal.get_window(_WINDOWS[name], 2 * count)[1::2]
    if name == "leading10":
        weights[count // 2 :] = 1
    return weights


def power_density(windows: Array, rate_hz: float, taper_name: str) -> tuple[Array, Array]:
    """Frequencies and one-sided power spectral density along the last axis.

    P = 2 |FFT(w x)|² / (rate Σ w²), for detrended samples x under the taper w.
    """
    count = windows.shape[-1]
    length = 2 ** ceil(log2(max(count, round(4 * rate_hz))))  # bins of 0.25 Hz at most
    weights = taper(taper_name, count)
    spectrum = fft.rfft(weights * detrend(windows), length)
    density = 2 * np.abs(spectrum) ** 2 / (rate_hz * np.sum(weights**2))
    return np.arange(length // 2 + 1) * (rate_hz / length), density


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
    frequency_hz, density = power_density(windows, rate_hz, taper_name)
    weights = _band_weights(len(frequency_hz), float(frequency_hz[1]), bands)
    logs = np.log(density[..., : len(weights)].sum(axis=0) + _TINY)
    # The mean ln of a sum of n exponential variates, each of mean P, is ln P + ψ(n).
    return np.exp(logs @ weights - special.digamma(len(windows)))


@lru_cache(maxsize=64)
def plateau_excess(length_s: float, rate_hz: float, bands: tuple[Band, ...]) -> Array:
    """ln of how much too high `band_power` is in a Hann window, for a density that rises as f².

    The window smooths a spectrum with the variance 1 / (3 T²), which it adds to f².
    """
    frequency_hz, _ = power_density(np.zeros(round(length_s * rate_hz)), rate_hz, "hann")
    weights = _band_weights(len(frequency_hz), float(frequency_hz[1]), bands)
    smoothed = frequency_hz[: len(weights)] ** 2 + 1 / (3 * length_s**2)
    return np.log(smoothed) @ weights - 2 * np.log([band.centre_hz for band in bands])


def frames(samples: Array, count: int, hop: int) -> Array:
    """Successive windows: (component, time) becomes (component, window, time)."""
    return sliding_window_view(samples, count, axis=1)[:, ::hop]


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
    problems = []
    for band in bands[:judged]:
        problem = record.band_problem(band, codes)
        if not problem and short and noise_s * band.centre_hz < 2:
            problem = f"{Kind.LITTLE_NOISE}: {noise_s:.1f} s before P"
        problems.append(problem)
    return np.exp(np.log(density).mean(axis=0)), problems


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


@lru_cache(maxsize=128)
def _weights(bins: int, step_hz: float, width: float) -> sparse.csr_array:
    frequency_hz = np.arange(1, bins) * step_hz
    # Never narrower than the spacing of the bins.
    widths = np.maximum(width, 0.5 * step_hz / GRID_HZ)[:, None]
    offsets = np.log(frequency_hz / GRID_HZ[:, None]) / widths
    nearest = np.abs(offsets).min(axis=1, keepdims=True)
    gaussian = np.exp(-0.5 * (offsets**2 - nearest**2))
    weights = np.where(np.abs(offsets) < nearest + 3, gaussian / frequency_hz, 0)
    return sparse.csr_array(np.pad(weights / weights.sum(axis=1, keepdims=True), ((0, 0), (1, 0))))


def on_grid(frequency_hz: Array, values: Array, width: float) -> Array:
    """Average the last axis under a Gaussian of this deviation in ln f, at each of GRID_HZ."""
    weights = _weights(len(frequency_hz), float(frequency_hz[1]), width)
    flat = values.reshape(-1, len(frequency_hz))
    return (weights @ flat.T).T.reshape(*values.shape[:-1], len(GRID_HZ))


def log_on_grid(frequency_hz: Array, power: Array, width: float) -> Array:
    """The same for ln(power), which leaves a power law as it is."""
    return on_grid(frequency_hz, np.log(power + 1e-300), width)


def from_grid(frequency_hz: Array, values: Array) -> Array:
    """Interpolate one curve from GRID_HZ in ln f, and hold it constant outside."""
    return np.interp(np.log(np.maximum(frequency_hz, 1e-9)), np.log(GRID_HZ), values)


def smoothable_hz(usable_hz: tuple[float, float], width: float) -> tuple[float, float]:
    """A sensor's range, less the top, where smoothing would reach into the anti-alias filter."""
    return usable_hz[0], usable_hz[1] * float(np.exp(-1.5 * width))


def component_rows(codes: str, amplitude: Array, usable: Array, **columns: Array) -> list[Row]:
    """Rows at the usable GRID_HZ with the RMS ``horizontal`` and the ``vertical`` amplitude."""
    for name, own in (
        ("horizontal", [c != "Z" for c in codes]),
        ("vertical", [c == "Z" for c in codes]),
    ):
        columns[name] = (
            np.sqrt((amplitude[own] ** 2).mean(axis=0)) if any(own) else GRID_HZ * np.nan
        )
    columns["frequency_hz"] = GRID_HZ
    values = zip(*(column[usable].tolist() for column in columns.values()))
    return [dict(zip(columns, row), component=codes) for row in values]
