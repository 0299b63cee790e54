"""Site amplification for simulated stations."""

from collections.abc import Callable, Sequence

import numpy as np

from qlib.core.arrays import Array

Amplification = Callable[[Array], Array]


def tabulated(frequency_hz: Sequence[float], log_values: Sequence[float]) -> Amplification:
    """Interpolate ln(amplification) in ln f, and hold it constant outside."""
    return lambda f_hz: np.exp(np.interp(np.log(f_hz), np.log(frequency_hz), log_values))


def random_site(generator: np.random.Generator, scatter: float) -> Amplification:
    """A level shared by all frequencies plus smooth undulations, of equal variance."""
    values = scatter * (generator.normal() + generator.normal(size=5)) / np.sqrt(2)
    return tabulated([0.5, 1.5, 4, 10, 25], values.tolist())


def resonance(frequency_hz: float, peak: float, width: float = 0.4) -> Amplification:
    """A bell in ln f that rises from 1 to the peak."""
    return lambda f_hz: 1 + (peak - 1) * np.exp(-0.5 * (np.log(f_hz / frequency_hz) / width) ** 2)


def soil_column(
    layers: Sequence[tuple[float, float, float, float]], depth_m: float = 0.0
) -> Amplification:
    """Motion at a depth over that of outcropping rock, for vertically travelling waves.

    Layers are (thickness m, velocity m/s, density kg/m³, damping ratio); the last is the rock.
    """

    def amplification(f_hz: Array) -> Array:
        motion = np.ones(len(f_hz), complex)
        stress = np.zeros(len(f_hz), complex)
        at_depth = motion
        top_m = 0.0
        for thickness_m, velocity_m_s, density, damping in layers:
            speed = velocity_m_s * (1 + 1j * damping)
            k = 2 * np.pi * f_hz / speed
            impedance = density * speed
            if depth_m >= top_m:
                phase = k * (depth_m - top_m)
                at_depth = motion * np.cos(phase) + stress / impedance * np.sin(phase)
            cos = np.cos(k * thickness_m)
            sin = np.sin(k * thickness_m)
            motion, stress = (
                motion * cos + stress / impedance * sin,
                stress * cos - motion * impedance * sin,
            )
            top_m += thickness_m
        return np.abs(at_depth / (motion - 1j * stress / impedance))

    return amplification
