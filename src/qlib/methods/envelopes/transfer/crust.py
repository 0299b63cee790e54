"""A scattering crust on a faster, transparent mantle.

The free surface is a mirror, so the crust is a slab of twice its thickness with the surface in
the middle. Unscattered waves follow from images of the source. Scattered ones come from a walk of
particles, kept as their ratio to the uniform medium, which varies slowly.
"""

from functools import lru_cache

import numpy as np

from qlib.core import cache
from qlib.core.arrays import Array
from qlib.core.paths import code_digest
from qlib.methods.envelopes.transfer import MANTLE_OVER_CRUST_DENSITY, MANTLE_VS_KM_S
from qlib.methods.envelopes.transfer.uniform import log_scattered
from qlib.methods.envelopes.transfer.walk import Earth, reflected, walk

FREE_PATHS_KM = np.geomspace(3, 3000, 10)
# Cells of the extra path, which is how much farther a particle has gone than direct S.
_EXTRA_KM = np.concatenate([[0, 4], np.arange(10, 200, 10), np.arange(200, 721, 40)])
_PARTICLES, _IMAGES = 300_000, 12


def rays(
    distance_km: Array, depth_km: float, moho_km: float, vs_km_s: float
) -> tuple[Array, Array]:
    """Length of each unscattered ray along a last axis, and the share that the Moho leaves it."""
    order = np.arange(-_IMAGES, _IMAGES + 1)
    own_km = np.minimum(distance_km, depth_km)[..., None]
    height_km = np.abs(2 * order * moho_km + own_km)
    length_km = np.sqrt(distance_km[..., None] ** 2 - own_km**2 + height_km**2)
    share = reflected(height_km / length_km, MANTLE_VS_KM_S / vs_km_s, MANTLE_OVER_CRUST_DENSITY)
    return length_km, share ** np.abs(order)


def _walk(
    free_path_km: float, depth_km: float, moho_km: float, vs_km_s: float, edges_km: Array
) -> Array:
    """Path length of scattered particles in each cell, per km of depth at the surface."""
    earth = Earth(float(vs_km_s), moho_km / 2, float(moho_km), mean_cosine=0.0)
    free_paths_km = np.array([free_path_km, free_path_km, np.inf])
    count = round(_PARTICLES * np.clip(free_path_km / 60, 0.07, 1))
    lags_s, random = _EXTRA_KM / vs_km_s, np.random.default_rng(0)
    cells = walk(
        earth, free_paths_km, np.zeros(3), depth_km, edges_km, lags_s, count, random, False
    )
    return cells[..., 0] * vs_km_s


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
    key = f"{depth_km:g}-{moho_km:g}-{vs_km_s:g}-{reach_km:g}-{code_digest()[:12]}"
    if (table := cache.load("crusts", key)) is None:
        table = _log_ratios(depth_km, moho_km, vs_km_s, edges_km)
        cache.store("crusts", key, table)
    return table, *((e[1:] + e[:-1]) / 2 for e in (edges_km, _EXTRA_KM))
