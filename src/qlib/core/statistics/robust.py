"""Means and weights that a few wild values cannot move."""

import numpy as np

from qlib.core.arrays import Array

_TUKEY = 4.685  # deviations; 95% efficient for normal errors
_LEAST_WEIGHT = 1e-4  # above zero, so that a record of nothing but outliers still has a mean


def robust_deviation(residuals: Array) -> float:
    """The standard deviation of normal errors that have the same median size."""
    return float(1.4826 * np.median(np.abs(residuals)))


def huber_mean(values: Array) -> float:
    """The mean of the finite values, in which those beyond 1.35 deviations count as at 1.35."""
    values = values[np.isfinite(values)]
    if not len(values):
        return np.nan
    centre = np.median(values)
    limit = 2.0 * np.median(np.abs(values - centre))
    for _ in range(20):
        centre += (values - centre).clip(-limit, limit).mean()
    return float(centre)


def tukey_weights(deviations: Array) -> Array:
    """Tukey's biweight (1 - u²)², with u = 1 at 4.685 standard deviations."""
    u_squared = np.minimum((deviations / _TUKEY) ** 2, 1)
    return np.maximum((1 - u_squared) ** 2, _LEAST_WEIGHT)


def tukey_widening(deviations: Array) -> float:
    """How much farther a robust fit moves than a refit with its weights held fixed.

    The weights follow the fit. The factor is the mean weight over the mean slope of the influence
    u (1 - u²)², which is (1 - u²)(1 - 5u²).
    """
    u_squared = np.minimum((deviations / _TUKEY) ** 2, 1)
    slope = np.mean((1 - u_squared) * (1 - 5 * u_squared))
    return float(tukey_weights(deviations).mean() / max(slope, 0.25))


def even_weights(deviations: Array) -> Array:
    """One weight for all but the values that `tukey_weights` would drop."""
    return np.where(np.abs(deviations) < _TUKEY, 1, _LEAST_WEIGHT)
