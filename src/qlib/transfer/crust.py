"""A scattering crust on a faster, transparent mantle.

The free surface is a mirror, so the crust is a slab of twice its thickness with the surface in
the middle. Unscattered waves follow from images of the source. Scattered ones come from a walk of
particles, kept as their ratio to the uniform medium, which varies slowly.
"""

from functools import lru_cache

import numpy as np

from qlib.base import cache
from qlib.base.arrays import Array
from qlib.base.paths import code_digest
from qlib.transfer.uniform import log_scattered

MANTLE_VS_KM_S, MANTLE_DENSITY_KG_M3, CRUST_DENSITY_KG_M3 = 4.5, 3300.0, 2800.0
FREE_PATHS_KM = np.geomspace(3, 3000, 10)
# Cells of the extra path, which is how much farther a particle has gone than direct S.
_EXTRA_KM = np.concatenate([[0, 4], np.arange(10, 200, 10), np.arange(200, 721, 40)])
_PARTICLES, _GRAZING, _IMAGES = 300_000, 0.04, 12


def reflected(cosine: Array, vs_km_s: float) -> Array:
    """The share of SH energy that the Moho returns, by the cosine of the angle of incidence."""
    sine_squared = (1 - cosine**2) * (MANTLE_VS_KM_S / vs_km_s) ** 2
    below = MANTLE_DENSITY_KG_M3 * MANTLE_VS_KM_S * np.sqrt(np.maximum(1 - sine_squared, 0))
    above = CRUST_DENSITY_KG_M3 * vs_km_s * np.maximum(cosine, 1e-9)
    return ((above - below) / (above + below)) ** 2


def rays(
    distance_km: Array, depth_km: float, moho_km: float, vs_km_s: float
) -> tuple[Array, Array]:
    """Length of each unscattered ray along a last axis, and the share that the Moho leaves it."""
    order = np.arange(-_IMAGES, _IMAGES + 1)
    own_km = np.minimum(distance_km, depth_km)[..., None]
    height_km = np.abs(2 * order * moho_km + own_km)
    length_km = np.sqrt(distance_km[..., None] ** 2 - own_km**2 + height_km**2)
    return length_km, reflected(height_km / length_km, vs_km_s) ** np.abs(order)


def _walk(
    free_path_km: float, depth_km: float, moho_km: float, vs_km_s: float, edges_km: Array
) -> Array:
    """Path length of scattered particles in each cell, per km of depth at the surface."""
    generator = np.random.default_rng(0)
    count = round(_PARTICLES * np.clip(free_path_km / 60, 0.07, 1))
    place, path_km, cells = np.zeros((3, count)), np.zeros(count), []
    place[2], heading, scattered = depth_km, np.zeros((3, count)), np.zeros(count, bool)
    turning = np.ones(count, bool)
    while len(path_km):
        up, angle = generator.uniform((-1, 0), (1, 2 * np.pi), (turning.sum(), 2)).T
        level = np.sqrt(1 - up**2)
        heading[:, turning] = level * np.cos(angle), level * np.sin(angle), up
        to_moho_km = (np.copysign(moho_km, heading[2]) - place[2]) / heading[2]
        step_km = np.minimum(generator.exponential(free_path_km, len(path_km)), to_moho_km)
        to_surface_km = -place[2] / heading[2]
        at = np.flatnonzero(scattered & (to_surface_km > 0) & (to_surface_km < step_km))
        offset = place[:2, at] + heading[:2, at] * to_surface_km[at]
        distance_km = np.sqrt((offset**2).sum(axis=0) + depth_km**2)
        steep = np.abs(heading[2, at])  # grazing crossings get their mean weight
        weights = np.where(steep > _GRAZING, 1 / steep, 2 / _GRAZING)
        cells.append([distance_km, path_km[at] + to_surface_km[at] - distance_km, weights])
        place += heading * step_km
        path_km += step_km
        turning = step_km < to_moho_km
        scattered |= turning
        heading[2] *= -1
        stays = turning | (generator.random(len(turning)) < reflected(np.abs(heading[2]), vs_km_s))
        stays &= path_km < edges_km[-1] + _EXTRA_KM[-1]
        place, heading = place[:, stays], heading[:, stays]
        path_km, scattered, turning = path_km[stays], scattered[stays], turning[stays]
    distance_km, extra_km, weights = np.concatenate(cells, axis=1)
    return np.histogram2d(distance_km, extra_km, (edges_km, _EXTRA_KM), weights=weights / count)[0]


def _uniform_cells(free_path_km: float, edges_km: Array) -> Array:
    """The same for the uniform medium. A ring's area is 2π R dR in hypocentral distance too."""
    parts = (np.arange(4) + 0.5) / 4
    km, extra_km = (e[:-1, None] + np.diff(e)[:, None] * parts for e in (edges_km, _EXTRA_KM))
    km = km[:, :, None, None]
    density = 2 * np.pi * km * np.exp(log_scattered(km, km + extra_km, free_path_km))
    return density.mean(axis=(1, 3)) * np.outer(np.diff(edges_km), np.diff(_EXTRA_KM))


def _log_ratios(depth_km: float, moho_km: float, vs_km_s: float, edges_km: Array) -> Array:
    km, extra_km = ((e[1:] + e[:-1]) / 2 for e in (edges_km, _EXTRA_KM))
    # Late coda is nearly even in space, so there few particles can be pooled over many cells.
    width_km = 2 + 0.04 * km[:, None] + 0.1 * extra_km[:, None, None]
    pool = np.exp(-0.5 * ((km[:, None] - km) / width_km) ** 2)
    ratios = []
    for free_path_km in FREE_PATHS_KM:
        walked, uniform = (
            np.einsum("eij,je->ie", pool, cells)
            for cells in (
                _walk(free_path_km, depth_km, moho_km, vs_km_s, edges_km),
                _uniform_cells(free_path_km, edges_km),
            )
        )
        # Where hardly a particle comes, the ratio of the cell before is the best that is known.
        ratio = np.where(walked > 1e-5, walked / np.maximum(uniform, 1e-300), np.nan)
        ratio[:, 0] = np.nan_to_num(ratio[:, 0], nan=1.0)
        for i in range(1, len(extra_km)):
            ratio[:, i] = np.where(np.isnan(ratio[:, i]), ratio[:, i - 1], ratio[:, i])
        ratios.append(np.log(ratio))
    return np.array(ratios)


@lru_cache(maxsize=8)
def log_ratios(
    depth_km: float, moho_km: float, vs_km_s: float, reach_km: float
) -> tuple[Array, ...]:
    """ln of crust over uniform by mean free path, distance and extra path; and those two axes."""
    edges_km = depth_km + np.append(0, np.geomspace(4, reach_km, 45))
    key = f"{depth_km:g}-{moho_km:g}-{vs_km_s:g}-{reach_km:g}-{code_digest('transfer')[:12]}"
    if (table := cache.load("crusts", key)) is None:
        table = _log_ratios(depth_km, moho_km, vs_km_s, edges_km)
        cache.store("crusts", key, table)
    return table, *((e[1:] + e[:-1]) / 2 for e in (edges_km, _EXTRA_KM))
