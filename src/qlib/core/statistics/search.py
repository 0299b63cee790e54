"""The two fits that are not linear: a search on a grid, and a smooth ln Q through signed 1/Q."""

from typing import NamedTuple

import numpy as np

from qlib.core.arrays import Array

_LOG_Q_RANGE = (-5, 15)
_LONGEST_STEP = 0.5  # in ln Q


def _three(values: Array, node: Array) -> list[Array]:
    """The values before, at and after a node of the last axis."""
    return [np.take_along_axis(values, node[..., None] + step, -1)[..., 0] for step in (-1, 0, 1)]


class Minimum(NamedTuple):
    """Where a misfit is least: an inner node, and a shift from it of one step at most."""

    node: Array
    shift: Array

    @property
    def position(self) -> Array:
        return self.node + self.shift

    def of(self, values: Array) -> Array:
        """Another quantity on the same grid, read there from its own parabola."""
        before, middle, after = _three(values, self.node)
        slope, curvature = (after - before) / 2, before - 2 * middle + after
        return middle + slope * self.shift + curvature * self.shift**2 / 2


def minimum(misfit: Array) -> Minimum:
    """The best node of the last axis, refined by a parabola through its neighbours.

    A misfit that falls all the way to an end has its minimum there.
    """
    best = np.where(np.isnan(misfit), np.inf, misfit).argmin(axis=-1)
    node = np.asarray(best.clip(1, misfit.shape[-1] - 2))
    before, middle, after = _three(misfit, node)
    slope, curvature = (after - before) / 2, before - 2 * middle + after
    return Minimum(node, np.clip(-slope / np.maximum(curvature, 1e-12), -1, 1))


class SignedFit(NamedTuple):
    """The coefficients of ln Q, their covariance, and the sum of squared, weighted residuals."""

    coefficients: Array
    covariance: Array
    misfit: Array | float


def fit_signed(design: Array, inverse_q: Array, error: Array, start: Array) -> SignedFit:
    """Fit 1/Q = exp(-design · coefficients) by Gauss-Newton steps from ``start``.

    Taking logarithms first would force out the bands whose 1/Q came out negative, and so lower Q.
    ``design`` has a row a band. ``inverse_q`` may hold several replicates, a row each, in which a
    missing band has no weight.
    """
    weight = np.where(np.isfinite(inverse_q), 1 / error, 0)
    coefficients = np.broadcast_to(start, (*inverse_q.shape[:-1], len(start)))
    for _ in range(60):
        model = np.exp(-np.clip(coefficients @ design.T, *_LOG_Q_RANGE))
        residuals = weight * (model - np.nan_to_num(inverse_q))
        inverse = np.linalg.pinv((weight * model)[..., None] * design)
        step = (inverse @ residuals[..., None])[..., 0]
        largest = np.abs(step @ design.T).max(axis=-1, keepdims=True)
        coefficients = coefficients + step / np.maximum(1, largest / _LONGEST_STEP)
        if largest.max() < 1e-7:
            break
    return SignedFit(coefficients, inverse @ inverse.mT, (residuals**2).sum(axis=-1))
