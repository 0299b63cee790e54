"""Least squares with a constant for each event and each station, without their dummy columns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from qlib.base.arrays import Array

_DENSE_CELLS = 40_000
_RIDGE = 1e-9  # fixes the constant that event and station terms could trade


def codes_of(labels: pd.Series) -> Array:
    """Integer codes in sorted order, so that results do not depend on the order of rows."""
    return pd.factorize(labels, sort=True)[0]


@dataclass(frozen=True)
class Solution:
    """y = group term + level term + x · coefficients + residual."""

    coefficients: Array
    group_terms: Array
    level_terms: Array
    residuals: Array
    leverage: Array  # the sum of squares of each x that the terms leave over


def _sums(index: Array, columns: Array, size: int) -> Array:
    return np.stack([np.bincount(index, column, size) for column in columns.T], axis=1)


def solve_terms(
    y: Array,
    x: Array,
    groups: Array,
    levels: Array | None = None,
    level_penalty: Array | None = None,
) -> Solution:
    """Fit y with the columns of x, a term for each group and, optionally, for each level.

    Groups (events, usually) are removed by demeaning and may be very many. Levels (stations, or
    distance nodes) are solved for directly; their terms sum to zero, and ``level_penalty`` is
    added to their normal matrix. A coefficient that the terms leave undetermined is NaN.
    """
    columns = np.column_stack([x, y])
    counts = np.maximum(np.bincount(groups), 1)
    means = _sums(groups, columns, len(counts)) / counts[:, None]
    centred = columns - means[groups]
    terms: Array = np.zeros((0, columns.shape[1]))
    if levels is not None:
        size = int(levels.max()) + 1 if level_penalty is None else len(level_penalty)
        if len(counts) * size <= _DENSE_CELLS:
            table = np.bincount(groups * size + levels, None, len(counts) * size).reshape(-1, size)
            shared = table.T @ (table / counts[:, None])
        else:
            table = sparse.csr_array((np.ones(len(y)), (groups, levels)), (len(counts), size))
            shared = (table.T @ table.multiply(1 / counts[:, None])).toarray()
        normal = np.diag(np.bincount(levels, None, size) + _RIDGE) - shared
        if level_penalty is not None:
            normal = normal + level_penalty
        terms = np.linalg.solve(normal, _sums(levels, centred, size))
        shifts = table @ terms / counts[:, None]
        centred, means = centred - terms[levels] + shifts[groups], means - shifts
    gram = centred.T @ centred
    if level_penalty is not None:
        gram += terms.T @ level_penalty @ terms
    leverage = np.diag(gram)[:-1]
    coefficients = np.full(len(leverage), np.nan)
    if (leverage > 1e-12 * (columns[:, :-1] ** 2).sum(axis=0)).all():
        coefficients = np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
    combine = np.append(-coefficients, 1)
    return Solution(coefficients, means @ combine, terms @ combine, centred @ combine, leverage)


def shrinkage(y: Array, x: Array, groups: Array, levels: Array) -> Array:
    """The penalty that makes level terms random effects: record variance over level variance.

    Where stations differ much, their terms are as good as free. Where they differ no more than
    chance allows, free terms would only throw away the distances between stations. The variances
    come from what the terms take off the sum of squares (Henderson's third method).
    """
    size, spare = int(levels.max()) + 1, len(y) - int(groups.max()) - 1
    without, free = (
        (solve_terms(y, x, groups, *more).residuals ** 2).sum() for more in ((), (levels,))
    )
    if size < 3 or spare <= size or not free > 0:
        return np.zeros((size, size))
    within = free / (spare - size)
    between = (without - free - (size - 1) * within) / (spare * (size - 2) / (size - 1))
    return np.eye(size) * within / max(between, 1e-4 * within)


def fit_lines(table: pd.DataFrame, by: list[str], x: str, y: str) -> pd.DataFrame:
    """An ordinary straight line in each group: slope, its standard error, intercept, r, points."""
    keys = [table[name] for name in by]
    dx, dy = (table[name] - table[name].groupby(keys).transform("mean") for name in (x, y))
    parts = {"xx": dx * dx, "xy": dx * dy, "yy": dy * dy, "x": table[x], "y": table[y], "n": 1}
    sums = pd.DataFrame(parts, index=table.index).groupby(keys).sum()
    xx = sums.xx.where(sums.xx > 1e-9)
    slope = sums.xy / xx
    scatter = (sums.yy - slope * sums.xy).clip(lower=0) / (sums.n - 2).where(sums.n > 2)
    lines = {"slope": slope, "slope_se": np.sqrt(scatter / xx), "points": sums.n}
    lines |= {"intercept": (sums.y - slope * sums.x) / sums.n, "r": sums.xy / np.sqrt(xx * sums.yy)}
    return pd.DataFrame(lines).reset_index()


class Estimate(NamedTuple):
    """A value, its standard error and the degrees of freedom of that error."""

    value: float
    error: float
    dof: float

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval, from Student's t."""
        half = self.error * special.stdtrit(self.dof, 0.975) if self.dof > 0 else np.nan
        return self.value - half, self.value + half


def mean_estimate(values: Array) -> Estimate:
    """The mean of values taken to be independent."""
    if len(values) < 2:
        return Estimate(float(values[0]) if len(values) else np.nan, np.nan, 0)
    return Estimate(values.mean(), values.std(ddof=1) / np.sqrt(len(values)), len(values) - 1)
