"""The one walk of particles, through an upper crust, a lower crust and a mantle.

A particle carries a share of the source's energy. It flies straight between collisions, is turned
at each by the Henyey-Greenstein law, and loses energy at the rate b of the layer that it is in. The
surface is a mirror, and the Moho reflects or refracts it as it would an SH wave. A uniform medium,
and a crust on a transparent mantle, are special cases.
"""

from collections.abc import Callable
from math import copysign, cos, exp, inf, pi, sin, sqrt
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable

from qlib.core.arrays import Array
from qlib.methods.envelopes.transfer import MANTLE_OVER_CRUST_DENSITY, MANTLE_VS_KM_S

UPPER, LOWER, MANTLE = 0, 1, 2
_GRAZING = 0.04


class Earth(NamedTuple):
    """What is not fitted. ``mean_cosine`` is that of the angle of scattering; 0 is isotropic."""

    vs_km_s: float
    upper_crust_km: float
    moho_km: float
    mean_cosine: float
    mantle_vs_km_s: float = MANTLE_VS_KM_S
    density_ratio: float = MANTLE_OVER_CRUST_DENSITY


def _compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the code on disk if there is a place for it."""
    try:
        return njit(cache=True)(function)
    except RuntimeError:  # neither the install nor the home can be written to
        return njit(function)


@register_jitable
def reflected(cosine: Any, vs_ratio: float, density_ratio: float) -> Any:
    """The share of SH energy that a boundary returns. The ratios are of beyond it to before it."""
    beyond = density_ratio * vs_ratio * np.sqrt(np.maximum(1 - (1 - cosine**2) * vs_ratio**2, 0))
    before = np.maximum(cosine, 1e-9)
    return ((before - beyond) / (before + beyond)) ** 2


@_compiled
def _turned(east: float, north: float, down: float, g: float, random: Any) -> tuple[float, ...]:
    """A heading after a collision, whose angle has the mean cosine g."""
    cosine = 2 * random.random() - 1
    if g != 0:
        cosine = (1 + g * g - ((1 - g * g) / (1 + g * cosine)) ** 2) / (2 * g)
    sine, angle = sqrt(max(1 - cosine * cosine, 0.0)), 2 * pi * random.random()
    level = sqrt(east * east + north * north)
    x, y = (east / level, north / level) if level > 1e-9 else (1.0, 0.0)
    # The turn has one part in the vertical plane of the old heading, and one across it.
    in_plane, across = sine * cos(angle), sine * sin(angle)
    new_level = cosine * level + in_plane * down
    return new_level * x - across * y, new_level * y + across * x, cosine * down - in_plane * level


@_compiled
def walk(
    earth: Earth,
    free_paths_km: Array,
    absorptions_per_s: Array,
    depth_km: float,
    rings_km: Array,
    lags_s: Array,
    particles: int,
    random: Any,
    with_direct: bool,
) -> Array:
    """Energy at the surface, by ring of hypocentral distance and by cell of lag after direct S.

    The free paths are transport mean free paths l, by layer. A particle collides every
    λ = l (1 - g). The result is the integral of G over each cell's area and time, along a last axis
    followed by its derivatives by ln l and by ln b of each layer. With a path s and n collisions
    in a layer, a particle's likelihood holds λ^-n exp(-s / λ - b s / β), so that those
    derivatives are sums of s / λ - n and of -b s / β.
    """
    cells = np.zeros((len(rings_km) - 1, len(lags_s) - 1, 7))
    tops_km = (0.0, earth.upper_crust_km, earth.moho_km)
    bottoms_km = (earth.upper_crust_km, earth.moho_km, inf)
    speeds_km_s = (earth.vs_km_s, earth.vs_km_s, earth.mantle_vs_km_s)
    between_km = free_paths_km * (1 - earth.mean_cosine)
    last_s = rings_km[-1] / earth.vs_km_s + lags_s[-1]
    collisions, expected, losses = np.zeros(3), np.zeros(3), np.zeros(3)  # n, s / λ and b s / β
    for _ in range(particles):
        x_km, y_km, z_km, time_s = 0.0, 0.0, depth_km, 0.0
        layer = UPPER if z_km < tops_km[LOWER] else LOWER if z_km < tops_km[MANTLE] else MANTLE
        east, north, down = _turned(0.0, 0.0, 1.0, 0.0, random)
        collisions[:], expected[:], losses[:] = 0, 0, 0
        while True:
            edge_km = bottoms_km[layer] if down > 0 else tops_km[layer]
            to_edge_km = (edge_km - z_km) / down if down != 0 else inf
            step_km = min(random.standard_exponential() * between_km[layer], to_edge_km)
            time_s += step_km / speeds_km_s[layer]
            if time_s > last_s:
                break
            x_km, y_km, z_km = x_km + east * step_km, y_km + north * step_km, z_km + down * step_km
            expected[layer] += step_km / between_km[layer]
            losses[layer] += absorptions_per_s[layer] * step_km / speeds_km_s[layer]

            if step_km < to_edge_km:
                collisions[layer] += 1
                east, north, down = _turned(east, north, down, earth.mean_cosine, random)
            elif layer == UPPER and down < 0:  # the surface
                down = -down
                distance_km = sqrt(x_km * x_km + y_km * y_km + depth_km * depth_km)
                ring = np.searchsorted(rings_km, distance_km) - 1
                lag = np.searchsorted(lags_s, time_s - distance_km / earth.vs_km_s) - 1
                scattered = collisions.sum() > 0
                inside = 0 <= ring < cells.shape[0] and 0 <= lag < cells.shape[1]
                if inside and (scattered or with_direct):
                    # A particle stays near the surface for 1 / cosine. Grazing ones get their mean.
                    stay = 2 / _GRAZING if scattered and down < _GRAZING else 1 / down
                    energy = stay * exp(-losses.sum()) / (particles * earth.vs_km_s)
                    cells[ring, lag, 0] += energy
                    for k in range(3):
                        cells[ring, lag, 1 + k] += energy * (expected[k] - collisions[k])
                        cells[ring, lag, 4 + k] -= energy * losses[k]
            elif layer == UPPER or (layer == LOWER and down < 0):  # no contrast of velocity
                layer = LOWER if layer == UPPER else UPPER
            else:  # the Moho
                beyond = MANTLE if layer == LOWER else LOWER
                vs_ratio = speeds_km_s[beyond] / speeds_km_s[layer]
                density_ratio = earth.density_ratio if layer == LOWER else 1 / earth.density_ratio
                if random.random() < reflected(abs(down), vs_ratio, density_ratio):
                    down = -down
                else:  # Snell's law
                    layer, east, north = beyond, east * vs_ratio, north * vs_ratio
                    down = copysign(sqrt(max(1 - east * east - north * north, 0.0)), down)
    return cells
