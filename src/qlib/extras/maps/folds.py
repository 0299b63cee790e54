"""Leave out clusters of events, and judge a map by what it then predicts.

Neighbouring events share their paths and their radiation pattern. If one is left out alone, the
others predict its pattern, and a map of a uniform Q passes the test.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy

from qlib.core.arrays import Array
from qlib.core.sphere import RADIUS_KM, ends_of
from qlib.extras.maps.solver import Equations, Solver

FEWEST_CLUSTERS = 8
_WIDTH = 0.3  # of a cluster, over the median distance
_FOLDS, _CROSSED_FOLDS = 10, 4
_SMOOTHINGS = 10 ** np.arange(1, -6.1, -0.5)  # over the largest strength


def clusters_of(paths: pd.DataFrame) -> Array:
    """Of each path's event. A cluster is at most about 0.3 of the median distance across."""
    width_km = _WIDTH * paths.distance_km.median()
    at = pd.DataFrame(ends_of(paths)[0]).groupby(paths.event.to_numpy()).transform("first")
    # Events are first gathered in small cells, since all pairs of them may be too many.
    cells, cell = np.unique(np.round(8 * RADIUS_KM / width_km * at), axis=0, return_inverse=True)
    if len(cells) < 2:
        return np.zeros(len(paths), int)
    return hierarchy.fclusterdata(cells, 8, "distance", method="complete")[cell.ravel()] - 1


def dealt(codes: Array, count: int) -> Array:
    """Each row's group, when units are dealt from the largest down to the group that has least."""
    sizes, loads = np.bincount(codes), np.zeros(count)
    groups = np.zeros(len(sizes), int)
    for unit in np.argsort(-sizes, kind="stable"):
        groups[unit] = loads.argmin()
        loads[groups[unit]] += sizes[unit]
    return groups[codes]


def _folds(clusters: Array, stations: Array, crossed: bool) -> list[tuple[Array, Array]]:
    """The rows that each fold leaves out, and those of them that it predicts."""
    if crossed:  # neither the event nor the station of a predicted row is known
        by_event, by_station = dealt(clusters, _CROSSED_FOLDS), dealt(stations, _CROSSED_FOLDS)
        pairs = [(by_event == i, by_station == j) for i, j in np.ndindex((_CROSSED_FOLDS,) * 2)]
        folds = [(a | b, a & b) for a, b in pairs]
    else:  # a station's term must be known from the rest
        groups, folds = dealt(clusters, _FOLDS), []
        for out in (groups == fold for fold in range(_FOLDS)):
            folds.append((out, out & (np.bincount(stations, ~out)[stations] >= 2)))
    return [(out, tested) for out, tested in folds if tested.any() and not out.all()]


@dataclass(frozen=True)
class Verdict:
    """``gain`` is the share by which a map lowers the variance of what was left out."""

    gain: float
    gain_error: float
    clusters: int
    smoothing: float

    @property
    def supported(self) -> bool:
        return bool(self.clusters >= FEWEST_CLUSTERS and self.gain > 2 * self.gain_error)


def _gain(baseline: Array, mapped: Array, units: Array) -> tuple[float, float]:
    """1 - Σ mapped / Σ baseline, and its error from a jackknife over the units."""
    gain = 1 - mapped.sum() / baseline.sum()
    before, after = (np.bincount(units, own)[np.unique(units)] for own in (baseline, mapped))
    if (count := np.count_nonzero(before)) < 2:
        return gain, np.nan
    shifts = 1 - (after.sum() - after) / (before.sum() - before) - gain
    return gain, np.sqrt(shifts @ shifts * (count - 1) / count)


def judge(
    equations: Equations,
    y: Array,
    normal: Array,
    scale: float,
    clusters: Array,
    stations: Array,
    smoothing: float,
) -> Verdict:
    """``normal`` is that of all rows, and ``scale`` its largest strength. Smoothing 0 is sought."""
    tried = np.array([smoothing]) if smoothing else _SMOOTHINGS
    crossed, every = equations.events is None, np.arange(len(y))
    # A cluster is one witness, however many events it has, so none counts for over two usual ones.
    sizes = np.bincount(clusters)
    weights = 1 / (sizes + np.median(sizes))[clusters]
    rows, squares = [], []
    for out, tested in _folds(clusters, stations, crossed):
        solver = Solver(normal - equations.normal(every[out]), equations.root)
        fits = solver.solve(equations.right(y, every[~out]), scale * np.append(np.inf, tried))
        off = y[tested, None] - equations.design[every[tested]] @ fits
        rows.append(every[tested])
        squares.append(weights[tested, None] * equations.about_events(off, every[tested]) ** 2)
    if len(rows) < 2 or not sum(own[:, 0].sum() for own in squares) > 0:
        return Verdict(np.nan, np.nan, len(np.unique(clusters)), tried[len(tried) // 3])
    totals = np.array([own[:, 1:].sum(axis=0) for own in squares])
    # Each fold takes the smoothing that suits the others: its own best would flatter the gain.
    chosen = (totals.sum(axis=0) - totals).argmin(axis=1)
    baseline = np.concatenate([own[:, 0] for own in squares])
    mapped = np.concatenate([own[:, 1 + i] for own, i in zip(squares, chosen)])
    at = np.concatenate(rows)
    gain, error = _gain(baseline, mapped, clusters[at])
    if crossed:
        error = max(error, _gain(baseline, mapped, stations[at])[1])
    return Verdict(gain, error, len(np.unique(clusters[at])), tried[totals.sum(axis=0).argmin()])
