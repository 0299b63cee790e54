"""The envelope of a unit source in a layered crust, smoothed from a walk, with its derivatives."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, map_coordinates

from qlib.core import cache
from qlib.core.arrays import Array
from qlib.core.paths import code_digest
from qlib.methods.envelopes.transfer.walk import Earth, walk

BATCHES = 6  # of particles; their scatter shows the walk's own noise
_RINGS = 36
# A cell is pooled with its neighbours over these shares of its lag, in time and in travel time.
_POOL_TIME, _POOL_DISTANCE = 0.06, 0.04
_POOL_DERIVATIVES = 2.5  # times as widely, since they are noisier and vary more slowly
_RUN_OUT = 1.15  # of the longest lag, so that its pool is whole
_LEAST_DENSITY = 1e-30
_HANN = np.array([1, 4, 1]) / 6  # the square of a 4 s Hann window, a value a second


@dataclass(frozen=True)
class Reach:
    """The sources' depths, and the farthest distance and longest lag that are wanted."""

    depths_km: tuple[float, ...]
    distance_km: float
    lag_s: float

    def groups(self, depth_km: Array) -> Array:
        """The place, in ``depths_km``, of the one that is nearest each source."""
        return np.abs(depth_km[:, None] - self.depths_km).argmin(axis=1)

    def rings_km(self, depth_km: float) -> Array:
        """Edges in hypocentral distance. Rings just round the epicentre would catch too little."""
        return np.geomspace(depth_km + 8, 1.1 * self.distance_km + depth_km + 8, _RINGS + 1) - 8

    @property
    def lags_s(self) -> Array:
        """The middles of cells of 1 s, of which the first holds direct S."""
        return np.arange(round(_RUN_OUT * self.lag_s) + 1.0)


def _pooled(
    cells: Array, rings_km: Array, vs_km_s: float, decay_per_s: float, widening: float
) -> Array:
    """Densities by ring and lag, from integrals over cells that have a further, last axis.

    Late coda is even in space and smooth in time, so few particles can be pooled over many cells:
    first over rings at one lapse time, then over time, with the usual decay taken out.
    """
    areas_km2, lags_s = np.pi * np.diff(rings_km**2), np.arange(cells.shape[1])
    travel_s = (rings_km[1:] + rings_km[:-1]) / 2 / vs_km_s
    width_s = widening * lags_s + 1e-6
    in_time = np.exp(-0.5 * ((lags_s[:, None] - lags_s) / (_POOL_TIME * width_s[:, None])) ** 2)
    in_time /= in_time.sum(axis=1, keepdims=True)
    pooled = np.empty(cells.shape)
    for ring, own_s in enumerate(travel_s):
        later_s = (travel_s - own_s)[:, None]
        their_lag = np.rint(lags_s - later_s).astype(int)
        weights = np.exp(-0.5 * (later_s / (_POOL_DISTANCE * width_s)) ** 2)
        weights *= (their_lag >= 0) & (their_lag < len(lags_s))
        theirs = cells[np.arange(len(cells))[:, None], their_lag.clip(0, len(lags_s) - 1)]
        density = (weights[..., None] * theirs).sum(axis=0) / (areas_km2 @ weights)[:, None]
        usual = ((own_s + lags_s) ** -1.5 * np.exp(-decay_per_s * lags_s))[:, None]
        pooled[ring] = usual * (in_time @ (density / usual))
    return pooled


def _tables(
    earth: Earth, logs: Array, reach: Reach, depth_km: float, particles: int, seed: int
) -> Array:
    """By ring and lag: G, G of each batch, and G times each derivative of ln G."""
    free_paths_km, absorptions_per_s = np.exp(logs[:3]), np.exp(logs[3:])
    rings_km, edges_s = reach.rings_km(depth_km), np.append(-0.5, reach.lags_s + 0.5)
    random = np.random.default_rng([seed, particles, round(10 * depth_km)])
    count = particles // (BATCHES * len(reach.depths_km))
    batches = np.array(
        [
            walk(
                earth, free_paths_km, absorptions_per_s, depth_km, rings_km, edges_s, count,
                random, True,
            )
            for _ in range(BATCHES)
        ]
    )  # fmt: skip
    decay_per_s = min(absorptions_per_s[:2].mean(), 0.3)
    each = _pooled(np.moveaxis(batches[..., 0], 0, -1), rings_km, earth.vs_km_s, decay_per_s, 1)
    density = np.maximum(each.mean(axis=-1, keepdims=True), _LEAST_DENSITY)
    wide = _pooled(batches.mean(axis=0), rings_km, earth.vs_km_s, decay_per_s, _POOL_DERIVATIVES)
    derivatives = wide[..., 1:] / np.maximum(wide[..., :1], _LEAST_DENSITY)
    return np.concatenate([density, each, density * derivatives], axis=-1)


class Logs(NamedTuple):
    """ln G; its derivatives by ln l and ln b of each layer; and each batch's departure from it."""

    value: Array
    derivatives: Array
    noise: Array


@dataclass(frozen=True)
class LayeredGreen:
    """G per km³, absorption included, in the medium whose ln l and ln b by layer are ``logs``."""

    earth: Earth
    logs: Array
    reach: Reach
    tables: Array

    @classmethod
    def walked(
        cls, earth: Earth, logs: Array, reach: Reach, particles: int, seed: int
    ) -> "LayeredGreen":
        """From a walk, or from the cache."""
        about = f"{earth} {logs.tolist()} {reach} {particles} {seed} {code_digest()}"
        key = hashlib.sha256(about.encode()).hexdigest()
        if (tables := cache.load("crusts", key)) is None:
            depths_km = reach.depths_km
            tables = np.array(
                [_tables(earth, logs, reach, km, particles, seed) for km in depths_km]
            )
            cache.store("crusts", key, tables)
        return cls(earth, logs, reach, tables)

    def _read(self, tables: Array, distance_km: Array, group: Array, cell: Array) -> Logs:
        """Between rings and cells, in each row's group of depths. ``cell`` has columns."""
        found = np.empty((tables.shape[-1], *cell.shape))
        for i, own_km in enumerate(self.reach.depths_km):
            edges_km, own = self.reach.rings_km(own_km), group == i
            log_km = np.log(edges_km[1:] * edges_km[:-1]) / 2
            ring = np.interp(np.log(distance_km[own]), log_km, np.arange(_RINGS))
            at = np.broadcast_arrays(ring[:, None], cell[own])
            energy = tables[i, ..., :1]
            values = np.concatenate([np.log(energy), tables[i, ..., 1:] / energy], axis=-1)
            for k in range(len(found)):
                found[k, own] = map_coordinates(values[..., k], at, order=1, mode="nearest")
        batches, derivatives = found[1 : 1 + BATCHES], found[1 + BATCHES :]
        return Logs(found[0], np.moveaxis(derivatives, 0, -1), np.moveaxis(batches - 1, 0, -1))

    def density(self, distance_km: Array, depth_km: Array, lag_s: Array) -> Logs:
        """Of the coda in Hann windows, at several lags for each row."""
        windowed = convolve1d(self.tables, _HANN, axis=2, mode="nearest")
        return self._read(windowed, distance_km, self.reach.groups(depth_km), np.maximum(lag_s, 1))

    def until(self, distance_km: Array, depth_km: Array, lag_s: Array) -> Logs:
        """The integral over time, from before direct S to these lags."""
        summed, group = np.cumsum(self.tables, axis=2), self.reach.groups(depth_km)
        logs = self._read(summed, distance_km, group, lag_s - 0.5)
        # An event may lie nearer than the first ring of its group, and direct S spreads as 1/R².
        first_km = np.array([self.reach.rings_km(km)[:2].mean() for km in self.reach.depths_km])
        nearer = np.maximum(first_km[group] / distance_km, 1)[:, None]
        return logs._replace(value=logs.value + 2 * np.log(nearer))
