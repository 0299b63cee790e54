"""One band's map: its verdict, its interval, its resolution, a checkerboard and two halves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from qlib.core.arrays import Array
from qlib.core.statistics.interval import Estimate
from qlib.core.statistics.regression import codes_of
from qlib.extras.maps.folds import FEWEST_CLUSTERS, Verdict, clusters_of, dealt, judge
from qlib.extras.maps.grid import Grid
from qlib.extras.maps.solver import Equations, Solver

RESOLVED = 0.5  # of the prior's variance, which the data must remove
_SQUARES = 5  # of the checkerboard, along the longer side


@dataclass(frozen=True)
class Problem:
    """y = kernel · (level + m) + free terms + error, on some paths.

    The pattern m is fitted beside a free trend, which keeps a wrong spreading or a growth with
    lapse time out of it. The level is then Σ lever · (y - kernel · m), without that trend.
    """

    paths: pd.DataFrame
    y: Array
    design: sparse.csr_array  # the kernel, and then the free columns
    events: Array | None
    lever: Array


@dataclass(frozen=True)
class BandMap:
    """``uniform`` is the one value that fits without a map. ``nodes`` has a row for each."""

    verdict: Verdict
    uniform: Estimate
    nodes: pd.DataFrame


def _uniform(problem: Problem, off: Array, clusters: Array) -> Estimate:
    """Its error is the larger of those from independent clusters, or events, and stations."""
    paths, parts = problem.paths, problem.lever * off
    sources = clusters if clusters.max() + 1 >= FEWEST_CLUSTERS else codes_of(paths.event)
    errors = [(0.0, 0)]
    for units in (sources, codes_of(paths.site)):
        if count := units.max():
            errors.append(
                (np.linalg.norm(np.bincount(units, parts)) * np.sqrt((count + 1) / count), count)
            )
    return Estimate(float(problem.lever @ problem.y), *max(errors))


def _checkerboard(grid: Grid) -> Array:
    side = max(2, round(max(grid.shape) / _SQUARES))
    row, column = np.indices(grid.shape) // side
    return (1.0 - 2 * ((row + column) % 2)).ravel()


def _prior_variance(
    problem: Problem, solver: Solver, right: Array, damping: Array, off: Array
) -> float:
    """The one that the fitted map shows; or, if more, the one that noise and smoothing imply."""
    fitted = (solver.strengths / (solver.strengths + damping)).sum()
    shown = (solver.weights(right, damping) ** 2).sum() / max(fitted, 1e-12)
    terms = problem.design.shape[1] - len(solver.vectors)
    if problem.events is not None:
        terms += problem.events.max() + 1
    noise = off @ off / max(len(off) - fitted - terms, 1)
    return float(max(shown, noise / damping.item()))


def band_map(problem: Problem, grid: Grid, root: Array, smoothing: float, seed: int) -> BandMap:
    """Values are in the unit of y over that of the kernel. ``root`` is the grid's `prior_root`."""
    y, design, count = problem.y, problem.design, len(root)
    equations, every = Equations(design, problem.events, root), np.arange(len(y))
    normal, right = equations.normal(every), equations.right(y, every)
    solver = Solver(normal, root)

    clusters, stations = clusters_of(problem.paths), codes_of(problem.paths.station)
    scale = max(solver.strengths.max(), 1e-12)
    verdict = judge(equations, y, normal, scale, clusters, stations, smoothing)
    damping = np.array([scale * verdict.smoothing])
    fits = solver.solve(right, np.append(damping, np.inf))  # with a map, and without
    off, plain_off = equations.about_events(y[:, None] - design @ fits, every).T
    seen = (problem.lever @ design)[:count]  # how the level answers to each node

    def with_level(fit: Array, data: Array) -> Array:
        return fit[:count, 0] + problem.lever @ data - seen @ fit[:count, 0]

    # Of a node's difference from the level: the prior's variance by column of V, and what is left.
    before = (solver.vectors - seen @ solver.vectors) ** 2
    after = before @ (damping / (solver.strengths + damping))
    prior = _prior_variance(problem, solver, right, damping, off)
    level = _uniform(problem, off, clusters)
    half = np.hypot(1.96 * np.sqrt(prior * after), level.interval[1] - level.value)
    value = with_level(fits, y)
    nodes = pd.DataFrame({"value": value, "low": value - half, "high": value + half})
    nodes["resolution"] = 1 - after / before.sum(axis=1)

    # The checkerboard has the user's own errors, with the sign of each cluster's drawn anew.
    board = _checkerboard(grid) * (np.sqrt(prior) if verdict.supported else abs(level.value) / 3)
    signs = np.random.default_rng(seed).choice([-1, 1], clusters.max() + 1)[clusters]
    made = design @ np.pad(board, (0, len(normal) - count)) + signs * off
    nodes["board"] = board
    nodes["board_found"] = with_level(solver.solve(equations.right(made, every), damping), made)

    halves = dealt(clusters, 2)
    for i, name in enumerate(("first_half", "second_half") if verdict.supported else ()):
        own = every[halves == i]
        fit = Solver(equations.normal(own), root).solve(equations.right(y, own), damping)
        nodes[name] = with_level(fit, y)
    return BandMap(verdict, _uniform(problem, plain_off, clusters), nodes)
