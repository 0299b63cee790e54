"""One band's map: its verdict, its interval, its resolution, a checkerboard and two halves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from qlib.base.arrays import Array
from qlib.estimate.maps.folds import FEWEST_CLUSTERS, Verdict, clusters_of, dealt, judge
from qlib.estimate.maps.grid import Grid
from qlib.estimate.maps.solver import Equations, Solver
from qlib.estimate.statistics.interval import Estimate
from qlib.estimate.statistics.regression import codes_of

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


def band_map(
    problem: Problem, grid: Grid, correlation_km: float, smoothing: float, seed: int
) -> BandMap:
    """Values are in the unit of y over that of the kernel."""
    root = linalg.cholesky(
        grid.correlation(correlation_km) + 1e-6 * np.eye(len(grid.nodes[0])), True
    )
    equations, y, every = (
        Equations(problem.design, problem.events, root),
        problem.y,
        np.arange(len(problem.y)),
    )
    count, clusters = len(root), clusters_of(problem.paths)
    normal, right = equations.normal(every), equations.right(y, every)
    solver = Solver(normal, root)
    scale = max(solver.strengths.max(), 1e-12)
    verdict = judge(
        equations, y, normal, scale, clusters, codes_of(problem.paths.station), smoothing
    )
    damping = np.array([scale * verdict.smoothing])
    fits = solver.solve(right, np.append(damping, np.inf))
    off, plain_off = equations.about_events(y[:, None] - problem.design @ fits, every).T
    seen = (problem.lever @ problem.design)[:count]  # how the level answers to each node

    def with_level(pattern: Array, data: Array) -> Array:
        return pattern[:count] + problem.lever @ data - seen @ pattern[:count]

    # The prior's variance is the one that the fitted map shows, or that the noise implies if more.
    fitted = (solver.strengths / (solver.strengths + damping)).sum()
    shown = (solver.weights(right, damping) ** 2).sum() / max(fitted, 1e-12)
    spare = (
        len(y)
        - fitted
        - (problem.design.shape[1] - count)
        - problem.paths.event.nunique() * (problem.events is not None)
    )
    prior = max(shown, off @ off / max(spare, 1) / damping.item())
    left = damping / (solver.strengths + damping)  # of each column of V
    about_level = (solver.vectors - seen @ solver.vectors) ** 2
    level = _uniform(problem, off, clusters)
    half = np.hypot(1.96 * np.sqrt(prior * about_level @ left), level.interval[1] - level.value)
    value = with_level(fits[:, 0], y)
    nodes = pd.DataFrame({"value": value, "low": value - half, "high": value + half})
    nodes["resolution"] = 1 - about_level @ left / about_level.sum(axis=1)
    uniform = _uniform(problem, plain_off, clusters)

    # The user's own errors, with the sign of each cluster's drawn anew.
    board = _checkerboard(grid) * (np.sqrt(prior) if verdict.supported else abs(uniform.value) / 3)
    made = problem.design @ np.pad(board, (0, len(normal) - count))
    made += off * np.random.default_rng(seed).choice([-1, 1], clusters.max() + 1)[clusters]
    nodes["board"] = board
    nodes["board_found"] = with_level(
        solver.solve(equations.right(made, every), damping)[:, 0], made
    )
    halves = dealt(clusters, 2)
    for i, name in enumerate(("first_half", "second_half") if verdict.supported else ()):
        own = every[halves == i]
        pattern = Solver(equations.normal(own), root).solve(equations.right(y, own), damping)
        nodes[name] = with_level(pattern[:, 0], y)
    return BandMap(verdict, uniform, nodes)
