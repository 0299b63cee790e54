"""From a decaying coda to a minimum-phase source time function (Sèbe and others, 2018)."""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import fft

from qlib.core.arrays import Array
from qlib.core.bands import Band
from qlib.core.measuring.spectra import GRID_HZ, frames, from_grid, log_on_grid, power_density

_HOP_S = 2.5
_LONG_HOPS = 24  # 60 s
_MIDDLE_HOPS = range(4, 20)  # where its taper exceeds a quarter
_LOW_PASS_POLES = 4
_PULSE_S = 20.0


def minimum_phase(log_amplitude: Array) -> Array:
    """The complex logarithm of the minimum-phase spectrum, by folding the real cepstrum.

    The last axis runs from 0 Hz to Nyquist.
    """
    cepstrum = fft.irfft(log_amplitude)
    half = cepstrum.shape[-1] // 2
    cepstrum[..., 1:half] *= 2
    return fft.rfft(cepstrum[..., : half + 1], 2 * half)


def frame_frequencies_hz(rate_hz: float, long_windows: bool = False) -> Array:
    """Where `make_stationary` needs the decay rate."""
    half = (_LONG_HOPS * 2 // 3 if long_windows else 2) * round(_HOP_S * rate_hz)
    return fft.rfftfreq(2 * fft.next_fast_len(half, real=True), 1 / rate_hz)


def _added(pieces: Array, hop: int) -> Array:
    """Filtered windows, each put back in its place. The first starts one hop early."""
    components, number, length = pieces.shape
    total = np.zeros((components, number * hop + length))
    for i in range(number):
        total[:, i * hop : i * hop + length] += pieces[:, i]
    return total[:, hop:]


def _median(pieces: Array, hop: int, hann: Array) -> Array:
    """Each hop of the coda, from the windows that hold it in their middle two thirds."""
    blocks = pieces.shape[1] - len(_MIDDLE_HOPS) + 1
    versions = np.empty((len(pieces), blocks, hop, len(_MIDDLE_HOPS)), pieces.dtype)
    for i, k in enumerate(reversed(_MIDDLE_HOPS)):
        own = slice(k * hop, (k + 1) * hop)
        versions[..., i] = pieces[:, i : i + blocks, own] / hann[own]
    versions.sort()  # several times faster than np.median
    half = len(_MIDDLE_HOPS) // 2
    return (versions[..., half - 1] + versions[..., half]).reshape(len(pieces), -1) / 2


def make_stationary(
    samples: Array, rate_hz: float, start_s: float, decay_per_s: Array, long_windows: bool = False
) -> Array:
    """Undo exp(-π f t / Qc) / t; ``decay_per_s`` is π f / Qc at `frame_frequencies_hz`.

    Each of a row of Hann windows is deconvolved by the minimum-phase filter of its own lapse time.
    Windows of 5 s sum to one, and are added. The study's ``long_windows`` of 60 s are freed of
    their taper where it exceeds a quarter, and combined by their median. Several decays, a row
    each, give as many codas.
    """
    hop = round(_HOP_S * rate_hz)
    count = samples.shape[1]
    hops, used = (_LONG_HOPS, _MIDDLE_HOPS) if long_windows else (2, range(2))
    number = -(-count // hop) + len(used) - 1
    hann = scipy.signal.windows.hann(hops * hop, sym=False)
    padded = np.pad(samples, ((0, 0), (used[-1] * hop, hops * hop)))
    length = 2 * (decay_per_s.shape[-1] - 1)
    spectra = fft.rfft(frames(padded, hops * hop, hop)[:, :number] * hann, length)
    if long_windows:  # twice as fast, and each frequency keeps seven digits of its own
        spectra = spectra.astype(np.complex64)
    lapse_s = start_s + (np.arange(number) - used[-1] + hops // 2) * hop / rate_hz
    codas = []
    for exponent in minimum_phase(np.atleast_2d(decay_per_s)):
        # exp(t × exponent), as a running product, since t grows by one hop each time.
        factors = np.tile(np.exp(exponent * hop / rate_hz), (number, 1))
        factors[0] = np.exp(exponent * lapse_s[0])
        inverse = lapse_s[:, None] * factors.cumprod(axis=0)
        pieces = fft.irfft(spectra * inverse.astype(spectra.dtype), overwrite_x=True)
        coda = _median(pieces, hop, hann) if long_windows else _added(pieces, hop)
        codas.append(coda[:, :count])
    return np.array(codas, float).reshape(*decay_per_s.shape[:-1], *samples.shape)


class Spectra(NamedTuple):
    """What three windows of a stationary coda give, by component and window."""

    lag_s: Array
    autocorrelations: Array  # before the Parzen window
    frequency_hz: Array
    density: Array  # one-sided


def whitening(stationary: Array, rate_hz: float) -> Array:
    """ln of each component's smooth power spectrum on GRID_HZ."""
    return log_on_grid(*power_density(stationary, rate_hz, "hann"), 0.3)


def coda_spectra(stationary: Array, rate_hz: float, margin: int, colour: Array | None) -> Spectra:
    """Power spectra from the central third of autocorrelations under a Parzen window.

    That window would spread power from the steep flank of the spectrum onto its low end. So
    ``colour`` (from `whitening`) is taken out first and put back afterwards.
    """
    count = stationary.shape[1] - 2 * margin
    size = 2 * count // 3
    lags = 2 * count // 9
    length = 2 * fft.next_fast_len(stationary.shape[1] // 2 + margin, real=True)
    f_hz = fft.rfftfreq(length, 1 / rate_hz)
    gain = np.ones((1, 1))
    if colour is not None:
        gain = np.exp([from_grid(f_hz, row) for row in colour])
        stationary = fft.irfft(fft.rfft(stationary, length) / np.sqrt(gain))
    starts = margin + np.array([0, count // 6, count - size])
    windows = np.stack([stationary[:, start : start + size] for start in starts], axis=1)
    transform = fft.rfft(windows - windows.mean(axis=-1, keepdims=True), length)
    correlations = fft.irfft(transform.real**2 + transform.imag**2)[..., : lags + 1] / size
    tapered = correlations * scipy.signal.windows.parzen(2 * lags + 1)[lags:]
    density = (2 * fft.rfft(tapered, length).real - tapered[..., :1]) * (2 / rate_hz)
    density = np.maximum(density, 1e-12 * density.max()) * gain[:, None]
    return Spectra(np.arange(lags + 1) / rate_hz, correlations, f_hz, density)


def pulse_frequencies_hz(rate_hz: float) -> Array:
    """Those of a transform that is long enough for any source time function."""
    return fft.rfftfreq(2 * round(_PULSE_S * rate_hz), 1 / rate_hz)


def pulse_spectrum(amplitude: Array, band: Band, rate_hz: float, plateau: bool = True) -> Array:
    """ln of a spectrum given on GRID_HZ, at `pulse_frequencies_hz`.

    It is low-passed at the top of the band. With ``plateau`` it is held at its lowest reliable
    value down to 0 Hz; without, it is cut off.
    """
    f_hz = pulse_frequencies_hz(rate_hz)
    inside = (band.low_hz <= GRID_HZ) & (band.high_hz >= GRID_HZ)
    log_hz = np.log(np.maximum(f_hz, f_hz[1] / 4))
    log_amplitude = np.interp(log_hz, np.log(GRID_HZ[inside]), np.log(amplitude[inside]))
    log_amplitude -= np.log1p((f_hz / band.high_hz) ** (2 * _LOW_PASS_POLES)) / 2
    if not plateau:
        log_amplitude += 2 * np.minimum(log_hz - np.log(band.low_hz), 0)
    return log_amplitude


def source_time_function(
    displacement: Array, band: Band, rate_hz: float, plateau: bool = True
) -> tuple[Array, Array]:
    """Times, and the minimum-phase pulse of `pulse_spectrum`. Its area is the plateau's level."""
    spectrum = np.exp(minimum_phase(pulse_spectrum(displacement, band, rate_hz, plateau)))
    pulse = fft.irfft(spectrum) * rate_hz
    return np.arange(len(pulse)) / rate_hz, pulse
