"""Least squares with a constant for each event and each station, without their dummy columns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from qlib.base.arrays import Array

_DENSE_CELLS = 40_000
_CHUNK_CELLS = 1_000_000
_RIDGE = 1e-9  # fixes the constant that event and station terms could trade


def codes_of(labels: pd.Series | Array) -> Array:
    """Integer codes in sorted order, so that results do not depend on the order of rows."""
    return pd.factorize(np.asarray(labels), sort=True)[0]


@dataclass(frozen=True)
class Solution:
    """y = group term + level term + x · coefficients + residual."""

    coefficients: Array
    group_terms: Array
    level_terms: Array
    residuals: Array
    leverage: Array  # the sum of squares of each x that the terms leave over


def _sums(index: Array, columns: Array, size: int) -> Array:
    return np.array([np.bincount(index, column, size) for column in columns.T]).T


class Regression:
    """The normal equations of `solve_terms`, formed once for any number of penalties."""

    def __init__(
        self, y: Array, x: Array, groups: Array, levels: Array | None = None, size: int = 0
    ) -> None:
        columns = np.vstack([np.transpose(x), y]).T
        self._groups, self._levels = groups, levels
        self._counts = counts = np.maximum(np.bincount(groups), 1)[:, None]
        self._means = _sums(groups, columns, len(counts)) / counts
        self._centred = columns - self._means.take(groups, axis=0)
        self._least = 1e-12 * np.einsum("rc,rc->c", columns, columns)[:-1]
        if levels is None:
            return
        size = size or int(levels.max()) + 1
        if len(counts) * size <= _DENSE_CELLS:
            table = np.bincount(groups * size + levels, None, len(counts) * size).reshape(-1, size)
            shared = table.T @ (table / counts)
        else:
            table = sparse.csr_array((np.ones(len(y)), (groups, levels)), (len(counts), size))
            shared = (table.T @ table.multiply(1 / counts)).toarray()
        self._table, self._right = table, _sums(levels, self._centred, size)
        self._normal = np.diag(np.bincount(levels, None, size) + _RIDGE) - shared

    def solve(self, level_penalty: Array | None = None, x_penalty: Array | None = None) -> Solution:
        centred, means = self._centred, self._means
        terms: Array = np.zeros((0, centred.shape[1]))
        if self._levels is not None:
            normal = self._normal if level_penalty is None else self._normal + level_penalty
            terms = np.linalg.solve(normal, self._right)
            shifts = self._table @ terms / self._counts
            centred = centred - terms.take(self._levels, axis=0) + shifts.take(self._groups, axis=0)
            means = means - shifts
        gram = centred.T @ centred
        if level_penalty is not None:
            gram += terms.T @ level_penalty @ terms
        if x_penalty is not None:
            gram[:-1, :-1] += x_penalty
        combine = self._combination(gram)
        parts = means @ combine, terms @ combine, centred @ combine
        return Solution(-combine[:-1], *parts, gram.diagonal()[:-1])

    def _combination(self, gram: Array) -> Array:
        """The weights of the columns that leave the residual."""
        combine = np.ones(len(gram))
        if not (gram.diagonal()[:-1] > self._least).all():
            combine[:-1] = np.nan
        elif len(gram) == 2:
            combine[0] = -gram[0, 1] / gram[0, 0]
        else:
            combine[:-1] = -np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
        return combine

    def shrinkage(self) -> Array:
        """The penalty that makes level terms random effects: record variance over level variance.

        Where stations differ much, their terms are as good as free. Where they differ no more than
        chance allows, free terms would only throw away the distances between stations. The
        variances come from what the terms take off the sum of squares (Henderson's third method).
        """
        size, spare = len(self._normal), len(self._groups) - len(self._counts)
        without = self._centred @ self._combination(self._centred.T @ self._centred)
        without, free = (values @ values for values in (without, self.solve().residuals))
        if size < 3 or spare <= size or not free > 0:
            return np.zeros((size, size))
        within = free / (spare - size)
        between = (without - free - (size - 1) * within) / (spare * (size - 2) / (size - 1))
        return np.eye(size) * within / max(between, 1e-4 * within)


def solve_terms(
    y: Array,
    x: Array,
    groups: Array,
    levels: Array | None = None,
    level_penalty: Array | None = None,
    x_penalty: Array | None = None,
) -> Solution:
    """Fit y with the columns of x, a term for each group and, optionally, for each level.

    Groups (events, usually) are removed by demeaning and may be very many. Levels (stations) are
    solved for directly, and their terms sum to zero. The penalties are added to the normal matrices
    of the levels and of x. A coefficient that the terms leave undetermined is NaN.
    """
    size = 0 if level_penalty is None else len(level_penalty)
    return Regression(y, x, groups, levels, size).solve(level_penalty, x_penalty)


def products_left(
    columns: Array, weights: Array, groups: Array, levels: Array | None, penalty: Array | None
) -> Array:
    """Sums of products of the columns, less what terms explain, for each row of ``weights``.

    Any least-squares fit among the columns follows from these. All replicates of a jackknife are
    done together, from sums by group and by level, which is far quicker than fitting each anew.
    """
    count, width = columns.shape
    sizes = np.maximum(np.bincount(groups), 1)
    columns = columns - (_sums(groups, columns, len(sizes)) / sizes[:, None])[groups]
    with_ones = np.column_stack([columns, np.ones(count)])

    def summing(index: Array, size: int, values: Array) -> Any:
        cells = index[:, None] * values.shape[1] + np.arange(values.shape[1])
        starts = np.arange(count + 1) * values.shape[1]
        return sparse.csc_array(
            (values.ravel(), cells.ravel(), starts), (size * values.shape[1], count)
        )

    by_group, size = summing(groups, len(sizes), with_ones), 1
    if levels is not None:
        size = int(levels.max()) + 1
        by_level = summing(levels, size, with_ones)
        by_cell = summing(groups * size + levels, len(sizes) * size, np.ones((count, 1)))
    parts, alone = [], len(weights) == 1
    products = columns if alone else (columns[:, :, None] * columns[:, None]).reshape(count, -1)
    step = max(1, _CHUNK_CELLS // max(len(sizes) * size, count, size**2))
    for first in range(0, len(weights), step):
        own = weights[first : first + step].T.astype(float, order="C")
        sums = (by_group @ own).T.reshape(-1, len(sizes), width + 1)
        members = np.maximum(sums[..., -1:], 1e-12)
        means = sums[..., :-1] / members
        gram = (own * columns).T @ columns if alone else own.T @ products
        gram = gram.reshape(-1, width, width) - sums[..., :-1].mT @ means
        if levels is not None:
            table = np.ascontiguousarray((by_cell @ own).T).reshape(-1, len(sizes), size)
            sums = (by_level @ own).T.reshape(-1, size, width + 1)
            normal = np.eye(size) * (sums[..., -1:] + _RIDGE) - table.mT @ (table / members)
            right = sums[..., :-1] - table.mT @ means
            gram -= right.mT @ np.linalg.solve(normal + (0 if penalty is None else penalty), right)
        parts.append(gram)
    gram = np.concatenate(parts)
    # What the terms explain but for rounding must give no coefficient at all.
    gone = gram.diagonal(axis1=1, axis2=2) <= 1e-8 * (columns**2).sum(axis=0) + 1e-18
    gram[:, np.arange(width), np.arange(width)] *= np.where(gone, np.nan, 1)
    return gram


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
