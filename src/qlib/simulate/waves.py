"""Ground velocity of one record: Brune source, direct P and S, their codas, site and noise.

Waves are Gaussian noise shaped in time and frequency. Every spectral shape is given minimum
phase, so that nothing arrives early.
"""

import numpy as np
from scipy import fft

from qlib.core.arrays import Array
from qlib.simulate.particles import scattered_per_km3
from qlib.simulate.scenario import Law, Ray, Receiver, Scatterers, Scenario, Source

_FREE_SURFACE = 2.0
_MEAN_RADIATION = {"P": (4 / 15) ** 0.5, "S": (2 / 5) ** 0.5}
_FRAME_S = 8.0


def corner_hz(scenario: Scenario, source: Source) -> float:
    """Brune's corner frequency."""
    moment_nm = 10 ** (1.5 * source.mw + 9.1)
    stress_drop_pa = scenario.stress_drop_pa * source.stress_factor
    return 0.4906 * scenario.vs_km_s * 1e3 * (stress_drop_pa / moment_nm) ** (1 / 3)


def _causal(amplitude: Array, length: int) -> Array:
    cepstrum = fft.irfft(np.log(amplitude + 1e-30), length)
    cepstrum[..., 1 : length // 2] *= 2
    cepstrum[..., length // 2 + 1 :] = 0
    return np.exp(fft.rfft(cepstrum))


def _spreading_per_m(scenario: Scenario, distance_km: float, wave: str) -> float:
    near_km = min(distance_km, scenario.crossover_km if wave == "S" else np.inf)
    # Referred to 10 km, so that the exponent does not change the level near the source.
    return 1e-4 * (10 / near_km) ** scenario.spreading_exponent * (near_km / distance_km) ** 0.5


def _path_law(scenario: Scenario, wave: str, path: Ray) -> Law | Scatterers:
    if scenario.medium and wave == "S":
        return scenario.medium
    if scenario.path_q:
        return scenario.path_q(wave, path)
    return scenario.qp if wave == "P" else scenario.qs


def _duration_s(scenario: Scenario, wave: str, path: Ray) -> float:
    return 1.0 + scenario.duration_s_per_km * path.distance_km * (0.3 if wave == "P" else 1)


def _direct(
    scenario: Scenario,
    wave: str,
    path: Ray,
    time_s: Array,
    f_hz: Array,
    generator: np.random.Generator,
) -> Array:
    """Spectrum of a direct wave for a unit moment acceleration spectrum."""
    speed_km_s = scenario.vp_km_s if wave == "P" else scenario.vs_km_s
    law = _path_law(scenario, wave, path)
    travel_s = path.distance_km / speed_km_s
    length = 2 * (len(f_hz) - 1)
    u = np.clip((time_s - travel_s) / _duration_s(scenario, wave, path), 0, 1)
    envelope = np.sqrt(u) * (1 - u)
    energy = envelope @ envelope
    shares = np.ones((len(scenario.components), 1))
    if wave == "P":  # mostly vertical, with a coda of its own spectrum that lasts until S
        after = (time_s - travel_s) / (path.distance_km / scenario.vs_km_s - travel_s + 1)
        tail = scenario.p_coda * envelope.max() * np.sqrt(u) * np.exp(-after.clip(0)) * (after < 2)
        envelope = np.maximum(envelope, tail)
        shares = np.sqrt([[1.8 if code == "Z" else 0.6] for code in scenario.components])
    inside = np.flatnonzero(envelope)
    bursts = np.zeros((len(shares), length))
    bursts[:, inside] = (
        generator.standard_normal((len(shares), len(inside))) * envelope[inside] * shares
    )
    level = (
        _FREE_SURFACE * _MEAN_RADIATION[wave] * _spreading_per_m(scenario, path.distance_km, wave)
    )
    level /= 4 * np.pi * scenario.density_kg_m3 * (speed_km_s * 1e3) ** 3
    loss = _causal(np.exp(-np.pi * f_hz * travel_s / law(f_hz)), length)
    return fft.rfft(bursts) * loss * (level * scenario.rate_hz / np.sqrt(3 * energy))


def _coda(
    scenario: Scenario,
    receiver: Receiver,
    path: Ray,
    time_s: Array,
    generator: np.random.Generator,
) -> Array:
    """Singly scattered S waves in time, for a unit moment acceleration spectrum."""
    hop = round(_FRAME_S / 2 * scenario.rate_hz)
    s_time_s = path.distance_km / scenario.vs_km_s
    first = max(0, int(np.searchsorted(time_s, s_time_s)) // hop - 1)
    count = len(time_s) // hop + 1 - first
    centres_s = np.maximum(time_s[0] + (first + 1 + np.arange(count)) * hop / scenario.rate_hz, 0)
    f_hz = np.maximum(fft.rfftfreq(2 * hop, 1 / scenario.rate_hz), 0.05)
    growth = 1 + scenario.qc_growth_per_100_s * centres_s / 100
    loss = np.outer(centres_s / growth, f_hz / scenario.qc(f_hz))
    if scenario.early_coda_as_s:  # the excess is gone by twice the S travel time
        excess = (
            s_time_s * f_hz * (1 / _path_law(scenario, "S", path)(f_hz) - 1 / scenario.qc(f_hz))
        )
        loss += np.outer(np.clip(2 - (centres_s + _FRAME_S / 4) / s_time_s, 0, 1), excess)
    decay = np.exp(-np.pi * loss)
    noise = generator.standard_normal((len(scenario.components), count, 2 * hop))
    # Independent frames under sine windows, whose squares sum to one.
    frames = fft.irfft(fft.rfft(noise) * decay) * np.sin(
        np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)
    )
    blocks = np.zeros((len(noise), first + count + 1, hop))
    blocks[:, first:-1] += frames[..., :hop]
    blocks[:, first + 1 :] += frames[..., hop:]
    # Energy W spreads to a density W / (2π l (v t)²); W per hertz is |M̈|² / (5π ρ β⁵).
    speed_m_s = scenario.vs_km_s * 1e3
    density = scenario.density_kg_m3
    energy = 1 / (5 * np.pi * density * speed_m_s**5)
    energy /= 2 * np.pi * receiver.mean_free_path_km * 1e3 * speed_m_s**2
    level = _FREE_SURFACE * np.sqrt(energy / density / 3 * scenario.rate_hz / 2)
    onset = np.clip((time_s / s_time_s - 1) / (scenario.coda_from - 1), 0, 1)
    envelope = level * np.sin(np.pi / 2 * onset) ** 2 / np.maximum(time_s, s_time_s)
    return blocks.reshape(len(noise), -1)[:, : len(time_s)] * envelope


def _multiple_coda(
    scenario: Scenario, medium: Scatterers, path: Ray, time_s: Array, generator: np.random.Generator
) -> Array:
    """Multiply scattered S waves in time: noise in narrow bands, each under its own envelope."""
    f_hz = np.maximum(
        fft.rfftfreq(length := fft.next_fast_len(len(time_s), real=True), 1 / scenario.rate_hz), 0.4
    )
    centres_hz = np.geomspace(0.4, f_hz[-1], 24)
    # The scattered waves trail the source's pulse as the direct ones do.
    coarse_s = np.arange(path.distance_km / scenario.vs_km_s + 0.025, time_s[-1] + 1, 0.05)
    u = np.arange(0.025, duration_s := _duration_s(scenario, "S", path), 0.05) / duration_s
    pulse = u * (1 - u) ** 2
    samples = np.zeros((len(scenario.components), len(time_s)))
    noise = fft.rfft(generator.standard_normal((len(samples), length)))
    nearest = np.abs(np.log(f_hz[:, None] / centres_hz)).argmin(axis=1)
    for i, centre_hz in enumerate(centres_hz):
        turn = 2 * np.pi * centre_hz
        free_path_km = medium.scattering(centre_hz) * scenario.vs_km_s / turn
        density = scattered_per_km3(
            path.distance_km, scenario.vs_km_s * coarse_s, float(free_path_km)
        )
        density = np.convolve(
            density * np.exp(-turn * coarse_s / medium.intrinsic(centre_hz)), pulse / pulse.sum()
        )
        envelope = np.sqrt(np.interp(time_s, coarse_s, density[: len(coarse_s)], left=0))
        samples += fft.irfft(noise * (nearest == i), length)[:, : len(time_s)] * envelope
    energy = 1e-9 / (5 * np.pi * scenario.density_kg_m3 * (scenario.vs_km_s * 1e3) ** 5)
    return (
        samples
        * _FREE_SURFACE
        * np.sqrt(energy / scenario.density_kg_m3 / 3 * scenario.rate_hz / 2)
    )


def velocity_spectrum(
    scenario: Scenario,
    source: Source,
    receiver: Receiver,
    path: Ray,
    time_s: Array,
    direct_gains: dict[str, float],
    generator: np.random.Generator,
) -> tuple[Array, Array]:
    """Frequencies, and the discrete transform of ground velocity in m/s by component."""
    length = 2 * fft.next_fast_len((len(time_s) + round(20 * scenario.rate_hz)) // 2, real=True)
    exact_hz = fft.rfftfreq(length, 1 / scenario.rate_hz)
    f_hz = np.maximum(exact_hz, exact_hz[1])
    if scenario.medium:
        spectrum = fft.rfft(
            _multiple_coda(scenario, scenario.medium, path, time_s, generator), length
        )
    else:
        spectrum = fft.rfft(_coda(scenario, receiver, path, time_s, generator), length)
    for wave, gain in direct_gains.items():
        spectrum += gain * _direct(scenario, wave, path, time_s, f_hz, generator)
    brune = 10 ** (1.5 * source.mw + 9.1) / (1 + 1j * exact_hz / corner_hz(scenario, source)) ** 2
    loss = np.exp(-np.pi * (scenario.kappa_s + receiver.kappa_s) * f_hz)
    spectrum *= 2j * np.pi * exact_hz * brune * _causal(loss, length)
    microseism = 1 + 30 * np.exp(-0.5 * (np.log(f_hz / 0.18) / 0.4) ** 2)
    white = generator.standard_normal((*spectrum.shape, 2)).view(complex)[..., 0]
    spectrum += (
        white
        * microseism
        * (receiver.noisiness * scenario.noise_m_s * np.sqrt(length * scenario.rate_hz) / 2)
    )
    if receiver.site:
        horizontal = _causal(receiver.site(f_hz), length)
        vertical = (
            _causal(receiver.site_vertical(f_hz), length) if receiver.site_vertical else horizontal
        )
        spectrum *= np.stack(
            [vertical if code == "Z" else horizontal for code in scenario.components]
        )
    # A digitiser's anti-alias filter; without it the cut at Nyquist would ring before each onset.
    return exact_hz, spectrum * np.cos(
        np.pi / 2 * np.clip(10 * exact_hz / exact_hz[-1] - 9, 0, 1)
    ) ** 2
