"""Isotropic scattering in a uniform, unbounded medium (Paasschens, 1997)."""

import numpy as np

from qlib.core.arrays import Array


def log_scattered(distance_km: Array, path_km: Array, free_path_km: Array | float) -> Array:
    """ln of the scattered energy density, per km³ and unit source, once waves have gone this far.

    It is within a few percent of the exact solution, and holds where ``path_km`` is the larger.
    """
    inside = np.maximum(1 - (distance_km / path_km) ** 2, 1e-12)
    collisions = path_km / free_path_km
    x = collisions * inside**0.75
    diffusion = -1.5 * np.log(4 * np.pi / 3 * free_path_km * path_km)
    return np.log(inside) / 8 + diffusion - collisions + x + np.log1p(2.026 / x) / 2
