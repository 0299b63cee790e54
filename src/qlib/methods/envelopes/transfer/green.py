"""The envelope G of a unit source without absorption, in a uniform medium or in a crust.

`Green` gives it at any distance and time, and `Model` tabulates it over mean free paths.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from qlib.core.arrays import Array
from qlib.methods.envelopes.transfer.uniform import log_scattered
from qlib.methods.envelopes.windows import DIRECT_TAPER_S, WINDOW_S, coda_lags_s, direct_lag_s

_USUAL_ABSORPTION_PER_S = 0.08  # weighs early against late within that window, and no further
# A "node" is a position in this grid, and may lie between two of its values.
LOG_PATHS = np.linspace(np.log(3), np.log(3000), 37)
LOG_STEP = LOG_PATHS[1] - LOG_PATHS[0]
_DISTANCES = 64


@dataclass(frozen=True)
class Green:
    """Energy density per km³, by hypocentral distance and lag after direct S.

    ``moho_km`` is 0 for a uniform medium. In a crust, all sources are taken to lie at ``depth_km``.
    """

    vs_km_s: float
    moho_km: float = 0.0
    depth_km: float = 8.0
    reach_km: float = 200.0

    @property
    def in_words(self) -> str:
        return f"a crust {self.moho_km:g} km thick" if self.moho_km else "a uniform medium"

    def scattered(self, distance_km: Array, lag_s: Array, free_path_km: Array | float) -> Array:
        """The density of the waves that were scattered."""
        extra_km = self.vs_km_s * lag_s
        logs = log_scattered(distance_km, distance_km + extra_km, free_path_km)
        if self.moho_km:
            from qlib.methods.envelopes.transfer import crust  # it brings Numba, which is slow

            table, *axes = crust.log_ratios(
                self.depth_km, self.moho_km, self.vs_km_s, self.reach_km
            )
            axes, values = (
                [np.log(crust.FREE_PATHS_KM), *axes],
                (np.log(free_path_km), distance_km, extra_km),
            )
            at = [np.interp(value, axis, np.arange(len(axis))) for value, axis in zip(values, axes)]
            logs = logs + scipy.ndimage.map_coordinates(
                table, np.broadcast_arrays(*at), order=1, mode="nearest"
            )
        return np.exp(logs)

    def pulses(self, distance_km: Array, free_path_km: Array | float) -> tuple[Array, Array]:
        """The lag of each unscattered wave, along a last axis, and its density summed over time."""
        length_km, share = distance_km[..., None], np.ones(1)
        if self.moho_km:
            from qlib.methods.envelopes.transfer import crust

            length_km, share = crust.rays(distance_km, self.depth_km, self.moho_km, self.vs_km_s)
        left = share * np.exp(-length_km / np.asarray(free_path_km)[..., None])
        lag_s = (length_km - distance_km[..., None]) / self.vs_km_s
        return lag_s, left / (4 * np.pi * length_km**2 * self.vs_km_s)

    def summed(
        self,
        distance_km: Array,
        free_path_km: Array | float,
        span_s: tuple[Array, Array],
        weight: Callable[[Array], Array],
        points: int = 24,
    ) -> Array:
        """The integral of density times a weight over a span of lags, with one row a distance."""
        first_s, last_s = (np.maximum(end_s, 1e-6)[..., None] for end_s in span_s)
        # Even steps in the root of the lag follow the steep start of the coda.
        step = (np.sqrt(last_s) - np.sqrt(first_s)) / points
        root = np.sqrt(first_s) + step * (np.arange(points) + 0.5)
        density = self.scattered(
            distance_km[..., None], root**2, np.asarray(free_path_km)[..., None]
        )
        lag_s, energy = self.pulses(distance_km, free_path_km)
        inside = (span_s[0][..., None] <= lag_s + 1e-6) & (lag_s < last_s)
        return (density * weight(root**2) * 2 * root * step).sum(axis=-1) + (
            energy * weight(lag_s) * inside
        ).sum(axis=-1)

    def in_windows(self, distance_km: Array, free_paths_km: Array, count: int) -> Array:
        """ln of what `Envelopes` measures, by mean free path, distance and window; S is first."""
        end_s = direct_lag_s(distance_km) + DIRECT_TAPER_S
        direct = self.summed(
            distance_km, free_paths_km[:, None], (0 * end_s, end_s),
            lambda lag_s: np.exp(-_USUAL_ABSORPTION_PER_S * lag_s),
        )  # fmt: skip
        centres_s = coda_lags_s(distance_km, count)

        def hann(lag_s: Array) -> Array:
            return (
                np.cos(np.pi * (lag_s - centres_s[..., None]) / WINDOW_S) ** 4 * 8 / (3 * WINDOW_S)
            )

        span_s = centres_s - WINDOW_S / 2, centres_s + WINDOW_S / 2
        coda = self.summed(distance_km[:, None], free_paths_km[:, None, None], span_s, hann, 4)
        return np.log(np.concatenate([direct[..., None], coda], axis=-1) + 1e-300)


def free_path_km(node: Any) -> Any:
    """The mean free path at a position in the grid."""
    return np.exp(LOG_PATHS[0] + LOG_STEP * node)


def _between(table: Array, position: Any) -> Array:
    """Linear interpolation between the rows of a table, and extrapolation beyond them."""
    below = np.clip(position, 0, len(table) - 2).astype(int)
    share = np.asarray(position - below)[..., None]
    return table[below] + share * (table[below + 1] - table[below])


class Model:
    """ln G for the distances of some records, in direct S and ``count`` windows of coda."""

    def __init__(self, green: Green, used: pd.DataFrame) -> None:
        self.green, self.count = green, int(used.windows.max())
        km = np.geomspace(used.distance_km.min() / 1.01, used.distance_km.max() * 1.01, _DISTANCES)
        self._log_km = np.log(km)
        self._table = green.in_windows(km, np.exp(LOG_PATHS), self.count)

    def at(self, distance_km: Array, node: float) -> Array:
        """By record and window, for one mean free path."""
        position = np.interp(np.log(distance_km), self._log_km, np.arange(_DISTANCES))
        return _between(_between(self._table, node), position)

    def by_node(self, distance_km: Array, node: float) -> Array:
        """The derivative of `at` by the position in the grid."""
        return self.at(distance_km, node + 0.5) - self.at(distance_km, node - 0.5)
