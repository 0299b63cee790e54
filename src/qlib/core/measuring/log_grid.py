"""The frequencies at which site and source spectra are given, and smoothing onto them."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from qlib.core.arrays import Array
from qlib.core.measuring.recipe import Row

GRID_HZ = np.array([float(f"{2 ** (k / 12):.4g}") for k in range(-48, 60)])  # 0.0625 to 30 Hz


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
