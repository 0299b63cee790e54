"""Least squares with a constant for each event and each station, without their dummy columns.

    y = group term + level term + x · coefficients + residual

Groups (events, usually) may be very many, and levels (stations) are few. The terms are taken out of
y and of each column of x alike, and the coefficients follow from what is left (the Frisch-Waugh
theorem). A row is left out by giving it no weight.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from qlib.core.arrays import Array

_DENSE_CELLS = 40_000  # a larger table of groups by levels is mostly empty
_RIDGE = 1e-10  # of the largest weight; fixes the constant that groups and levels could trade
_ROUNDING = 1e-12  # of a sum of squares


def codes_of(labels: pd.Series | Array) -> Array:
    """Integer codes in sorted order, so that results do not depend on the order of rows."""
    return pd.factorize(np.asarray(labels), sort=True)[0]


@dataclass(frozen=True)
class Remainder:
    """Several columns, each fitted by terms alone.

    ``products`` are the weighted sums of products of their residuals, from which any fit among the
    columns follows. A column is ``explained`` if the terms leave nothing of it but rounding.
    """

    group_terms: Array
    level_terms: Array
    residuals: Array
    products: Array
    explained: Array


@dataclass(frozen=True)
class Solution:
    """A fit. What the weighted rows do not determine is NaN, and so are residuals that need it."""

    coefficients: Array
    group_terms: Array
    level_terms: Array
    residuals: Array


def _sums(codes: Array, columns: Array) -> Array:
    return np.array([np.bincount(codes, column) for column in columns.T]).T


def _level_equations(
    groups: Array, levels: Array, weights: Array, penalty: float
) -> tuple[Array, Array]:
    """The normal matrix of the level terms, and each level's share of each group's weight.

    With N the weight of each group at each level, and g and l its sums by group and by level, the
    normal matrix is diag(l + penalty) - Nᵀ diag(1/g) N.
    """
    by_group = np.maximum(np.bincount(groups, weights), 1e-300)[:, None]
    by_level = np.bincount(levels, weights)
    shape = len(by_group), len(by_level)
    if shape[0] * shape[1] <= _DENSE_CELLS:
        table = np.bincount(groups * shape[1] + levels, weights, shape[0] * shape[1]).reshape(shape)
    else:
        table = sparse.csr_array((weights, (groups, levels)), shape)
    shares = table / by_group
    ridge = _RIDGE * max(by_level.max(), 1)
    return np.diag(by_level + penalty + ridge) - table.T @ shares, shares


def remove_terms(
    columns: Array, groups: Array, levels: Array | None, weights: Array, level_penalty: float = 0.0
) -> Remainder:
    """Fit each column with a term for each group and level, of which the levels' sum to zero.

    ``level_penalty`` times the squares of the level terms is added to the misfit.
    """
    weights = np.asarray(weights, float)
    weighted = weights[:, None] * columns
    group_terms = (
        _sums(groups, weighted) / np.maximum(np.bincount(groups, weights), 1e-300)[:, None]
    )
    residuals = columns - group_terms[groups]
    level_terms = np.zeros((0, columns.shape[1]))
    if levels is not None:
        normal, shares = _level_equations(groups, levels, weights, level_penalty)
        level_terms = np.linalg.solve(normal, _sums(levels, weights[:, None] * residuals))
        group_terms = group_terms - shares @ level_terms
        residuals = columns - group_terms[groups] - level_terms[levels]
    products = (weights * residuals.T) @ residuals + level_penalty * level_terms.T @ level_terms
    explained = ~(products.diagonal() > _ROUNDING * (weighted * columns).sum(axis=0))
    return Remainder(group_terms, level_terms, residuals, products, explained)


def solve_terms(
    y: Array,
    x: Array | None,
    groups: Array,
    levels: Array | None = None,
    *,
    weights: Array | None = None,
    level_penalty: float = 0.0,
    x_penalty: Array | float = 0.0,
) -> Solution:
    """Fit y with the columns of x, if any, and terms. ``x_penalty`` joins x's normal matrix."""
    weights = np.ones(len(y)) if weights is None else weights
    columns = np.column_stack([y] if x is None else [x, y])
    known = np.where(weights[:, None] > 0, columns, 0)  # a row that is left out may hold anything
    left = remove_terms(known, groups, levels, weights, level_penalty)
    normal, right = left.products[:-1, :-1] + x_penalty, left.products[:-1, -1]
    if left.explained[:-1].any() and not np.any(x_penalty):
        coefficients = np.full(len(right), np.nan)
    else:
        coefficients = np.linalg.solve(normal, right)
    y_less_x = np.append(-coefficients, 1)
    group_terms, level_terms = left.group_terms @ y_less_x, left.level_terms @ y_less_x
    group_terms[np.bincount(groups, weights) == 0] = np.nan
    residuals = columns @ y_less_x - group_terms[groups]
    if levels is not None:
        level_terms[np.bincount(levels, weights) == 0] = np.nan
        residuals -= level_terms[levels]
    return Solution(coefficients, group_terms, level_terms, residuals)


def group_variances(groups: Array, levels: Array, weights: Array, level_penalty: float) -> Array:
    """Of the group terms, where weights and penalty are inverse variances of rows and of levels."""
    normal, shares = _level_equations(groups, levels, weights, level_penalty)
    from_levels = (shares * (shares @ np.linalg.inv(normal))).sum(axis=1)
    return 1 / np.bincount(groups, weights) + from_levels


def random_level_penalty(y: Array, x: Array, groups: Array, levels: Array) -> float:
    """The penalty that makes level terms random effects: record variance over level variance.

    Where stations differ much, their terms are as good as free. Where they differ no more than
    chance allows, free terms would only throw away the distances between stations. The variances
    come from what the terms take off the sum of squares (Henderson's third method).
    """
    count = len(np.unique(levels))
    spare = len(y) - len(np.unique(groups))
    squares_without = np.sum(solve_terms(y, x, groups).residuals ** 2)
    squares_with = np.sum(solve_terms(y, x, groups, levels).residuals ** 2)
    if count < 3 or spare <= count or not squares_with > 0:
        return 0.0
    of_records = squares_with / (spare - count)
    beyond_chance = squares_without - squares_with - (count - 1) * of_records
    of_levels = beyond_chance / (spare * (count - 2) / (count - 1))
    return float(of_records / max(of_levels, 1e-4 * of_records))


def fit_lines(table: pd.DataFrame, by: list[str], x: str, y: str) -> pd.DataFrame:
    """An ordinary straight line in each group: slope, its standard error, intercept, r, points."""
    keys = [table[name] for name in by]
    dx = table[x] - table[x].groupby(keys).transform("mean")
    dy = table[y] - table[y].groupby(keys).transform("mean")
    parts = {"xx": dx * dx, "xy": dx * dy, "yy": dy * dy, "x": table[x], "y": table[y], "n": 1}
    sums = pd.DataFrame(parts, index=table.index).groupby(keys).sum()
    xx = sums.xx.where(sums.xx > 1e-9)
    slope = sums.xy / xx
    variance = (sums.yy - slope * sums.xy).clip(lower=0) / (sums.n - 2).where(sums.n > 2)
    lines = {
        "slope": slope,
        "slope_se": np.sqrt(variance / xx),
        "points": sums.n,
        "intercept": (sums.y - slope * sums.x) / sums.n,
        "r": sums.xy / np.sqrt(xx * sums.yy),
    }
    return pd.DataFrame(lines).reset_index()
