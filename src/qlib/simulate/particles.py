"""Multiple isotropic scattering in a uniform medium, by a walk of particles.

In units of the mean free path there is one solution. It is tabulated by the number of free paths
travelled, and by the distance reached over that path.
"""

from functools import cache

import numpy as np
from scipy.ndimage import map_coordinates

from qlib.core.arrays import Array

_PARTICLES = 120_000
_PATHS = np.geomspace(0.01, 80, 27)
_SHARES = np.array([0, 0.015, 0.04, *np.linspace(0.08, 0.92, 15), 0.96, 0.98, 0.992, 0.998, 0.9996])
_REACH = 1 - np.geomspace(1, 1e-3, 120)


def _reaches(paths: float, generator: np.random.Generator) -> Array:
    """How far particles that were scattered at least once have come, over their path."""
    count = round(_PARTICLES / max(1, paths / 6))
    left = np.full(count, paths)
    step = -np.log1p(generator.random(count) * np.expm1(-paths))  # the first collision is forced
    place = np.zeros((3, count))
    moving = np.arange(count)
    while len(moving):
        heading = generator.standard_normal((3, len(moving)))
        step = np.minimum(step, left[moving])
        place[:, moving] += heading * (step / np.linalg.norm(heading, axis=0))
        left[moving] -= step
        moving = moving[left[moving] > 0]
        step = generator.exponential(1, len(moving))
    return np.linalg.norm(place, axis=0) / paths


@cache
def _table() -> Array:
    """ln of the density of those particles in the unit ball, from shells that hold set shares."""
    generator = np.random.default_rng(0)
    rows = []
    for paths in _PATHS:
        edges = np.append(0, np.quantile(_reaches(paths, generator), _SHARES[1:]))
        logs = np.log(np.diff(_SHARES) / (4 / 3 * np.pi * np.diff(edges**3)))
        squares = 0.6 * np.diff(edges**5) / np.diff(edges**3)  # the mean of r² in each shell
        beyond = np.maximum(_REACH**2 - squares[-1], 0) * min(
            np.diff(logs)[-1] / np.diff(squares)[-1], 0
        )
        before = (
            np.minimum(_REACH**2 - squares[0], 0) * (logs[4] - logs[0]) / (squares[4] - squares[0])
        )
        rows.append(np.interp(_REACH**2, squares, logs) + beyond + before)
    return np.array(rows)


def scattered_per_km3(distance_km: float, path_km: Array, free_path_km: float) -> Array:
    """The density of scattered energy from a unit source, when waves have travelled this far."""
    paths = np.maximum(path_km, distance_km) / free_path_km
    at = (
        np.interp(np.log(paths), np.log(_PATHS), np.arange(len(_PATHS))),
        np.interp(distance_km / (paths * free_path_km), _REACH, np.arange(len(_REACH))),
    )
    density = np.exp(map_coordinates(_table(), at, order=1, mode="nearest")) * -np.expm1(-paths)
    return density / (paths * free_path_km) ** 3 * (path_km > distance_km)
