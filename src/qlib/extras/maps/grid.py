"""The nodes of a map, and how much each path or each coda sees of each node."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from qlib.core.arrays import Array
from qlib.core.errors import InputError
from qlib.core.sphere import (
    ENDS,
    RADIUS_KM,
    arc_km,
    degrees_of,
    ends_of,
    near_longitude,
    unit_vectors,
)

_KM_PER_DEG = np.radians(RADIUS_KM)
_NODES, _MOST_NODES = (150, 900), 4000
_PATHS_A_NODE = 4
_AT_ONCE = 10_000


@dataclass(frozen=True)
class Grid:
    """Nodes are numbered along each latitude in turn. Longitudes rise across the date line."""

    latitude: Array
    longitude: Array
    cell_km: float

    @classmethod
    def around(cls, paths: pd.DataFrame, cell_km: float = 0, margin: float = 0.03) -> "Grid":
        """It holds the paths, but for a few stray ends. Unless given, cells suit their number."""
        north = paths[ENDS[::2]].to_numpy().ravel()
        east = paths[ENDS[1::2]].to_numpy().ravel()
        centre = float(np.degrees(np.angle(np.exp(1j * np.radians(east)).sum())))
        edges = np.quantile([north, near_longitude(east, centre)], [0.002, 0.998], axis=1).T
        km_per_deg = _KM_PER_DEG * np.array([1, max(np.cos(np.radians(edges[0].mean())), 0.1)])
        sides_km = np.ptp(edges, axis=1) * km_per_deg
        sides_km = np.maximum(sides_km, max(0.2 * sides_km.max(), 1)) + 2 * margin * sides_km.max()
        wanted = np.clip(len(paths) / _PATHS_A_NODE, *_NODES)
        cell_km = cell_km or float(f"{np.sqrt(sides_km.prod() / wanted):.2g}")
        counts = np.ceil(sides_km / cell_km).astype(int) + 1
        if counts.prod() > _MOST_NODES:
            raise InputError(
                f"cell_km of {cell_km:g} gives {counts.prod()} nodes, and the most is "
                f"{_MOST_NODES}. Choose larger cells, or 0."
            )
        latitude, longitude = (
            own.mean() + (np.arange(count) - (count - 1) / 2) * cell_km / scale
            for own, count, scale in zip(edges, counts, km_per_deg)
        )
        return cls(latitude, longitude, cell_km)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.latitude), len(self.longitude)

    @property
    def nodes(self) -> tuple[Array, Array]:
        """The latitude and longitude of each."""
        return self.latitude.repeat(self.shape[1]), np.tile(self.longitude, self.shape[0])

    def prior_root(self, length_km: float) -> Array:
        """L, where L Lᵀ is the correlation exp(-distance / length) between each two nodes."""
        at = unit_vectors(*self.nodes)
        correlation = np.exp(-RADIUS_KM * np.arccos((at @ at.T).clip(-1, 1)) / length_km)
        return linalg.cholesky(correlation + 1e-6 * np.eye(len(at)), lower=True)

    def _corners(self, points: Array) -> tuple[Array, Array]:
        """The four nodes round each point, and their bilinear weights. Beyond an edge, its own."""
        rows, columns = self.shape
        north, east = degrees_of(points, self.longitude.mean())
        y = np.interp(north, self.latitude, np.arange(rows))
        x = np.interp(east, self.longitude, np.arange(columns))
        row = np.minimum(y.astype(int), rows - 2)
        column = np.minimum(x.astype(int), columns - 2)
        up, right = y - row, x - column
        south_west = row * columns + column
        nodes = [south_west, south_west + 1, south_west + columns, south_west + columns + 1]
        weights = [(1 - up) * (1 - right), (1 - up) * right, up * (1 - right), up * right]
        return np.array(nodes, "i4"), np.array(weights)

    def _path_shares(self, paths: pd.DataFrame) -> sparse.csr_array:
        """Each path is sampled at even steps, two to a cell."""
        events, stations = ends_of(paths)
        counts = 1 + (2 * arc_km(events, stations) / self.cell_km).astype(int)
        path = np.arange(len(paths), dtype="i4").repeat(counts)
        step = np.arange(len(path)) - (counts.cumsum() - counts)[path]
        along = ((step + 0.5) / counts[path])[:, None]
        # A point on the chord lies beneath one on the great circle.
        nodes, weights = self._corners((1 - along) * events[path] + along * stations[path])
        entries = (weights / counts[path]).ravel(), (np.tile(path, 4), nodes.ravel())
        return sparse.csr_array(entries, (len(paths), np.prod(self.shape)))

    def path_shares(self, paths: pd.DataFrame) -> sparse.csr_array:
        """The share of each great circle that belongs to each node."""
        starts = range(0, len(paths), _AT_ONCE)
        return sparse.vstack([self._path_shares(paths[at : at + _AT_ONCE]) for at in starts], "csr")

    def coda_shares(
        self, paths: pd.DataFrame, way_km: Array, free_path_km: float
    ) -> sparse.csr_array:
        """The share of its time that a coda has spent near each node, when it has gone so far.

        Waves reach a node and then the station, scattered on one leg or on both. They are taken to
        stay in the crust, and so to spread in two dimensions.
        """
        at, rows = unit_vectors(*self.nodes), []
        blur_km = 0.4 * self.cell_km
        turns = (np.arange(8)[:, None] + 0.5) * np.pi / 8

        def scattered(km: Array, gone_km: Array) -> Array:
            root_km = np.sqrt(np.maximum(gone_km**2 - km**2, 0))
            spread = 2 * np.pi * free_path_km * np.hypot(root_km, blur_km)
            return np.exp((root_km - gone_km) / free_path_km) / spread

        def direct(km: Array) -> Array:
            return np.exp(-km / free_path_km) / (2 * np.pi * np.hypot(km, blur_km))

        for event, station, whole_km in zip(*ends_of(paths), way_km):
            out_km, back_km = arc_km(at, event), arc_km(at, station)
            spare_km = np.maximum(whole_km - out_km - back_km, 0)
            gone_km = out_km + spare_km * (1 - np.cos(turns)) / 2
            both = scattered(out_km, gone_km) * scattered(back_km, whole_km - gone_km)
            time = spare_km * np.pi / 2 * (both * np.sin(turns)).mean(axis=0)
            time += direct(out_km) * scattered(back_km, back_km + spare_km)
            time += direct(back_km) * scattered(out_km, out_km + spare_km)
            reach_km = max(whole_km, (out_km + back_km).min())
            time[out_km + back_km > reach_km] = 0
            rows.append(time / time.sum())
        return sparse.csr_array(np.array(rows))
