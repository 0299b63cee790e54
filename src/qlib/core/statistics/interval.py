"""Means with their errors and 95% intervals, and measures of scatter, plain or robust."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from qlib.core.arrays import Array

_LARGEST_LOG = 99  # keeps the exponential of a useless interval finite
LEAST_VARIANCE, _LARGEST_VARIANCE = 1e-6, 100.0  # of a logarithm or a magnitude
_TUKEY = 4.685  # deviations; 95% efficient for normal errors
_LEAST_WEIGHT = 1e-4  # above zero, so that a record of nothing but outliers still has a mean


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

    @property
    def chance(self) -> float:
        """How often the error alone would put a value this far from zero, on either side."""
        if not (self.error > 0 and self.dof > 0):
            return 1.0
        return float(2 * special.stdtr(self.dof, -abs(self.value / self.error)))

    def exponential(self) -> list[float]:
        """For the estimate of a logarithm: the quantity itself, and its lower and upper limits."""
        return np.exp(np.clip([self.value, *self.interval], -_LARGEST_LOG, _LARGEST_LOG)).tolist()


def mean_estimate(values: Array) -> Estimate:
    """The mean of values taken to be independent."""
    if len(values) < 2:
        return Estimate(float(values[0]) if len(values) else np.nan, np.nan, 0)
    return Estimate(values.mean(), values.std(ddof=1) / np.sqrt(len(values)), len(values) - 1)


def excess_variance(misfit: Callable[[float], float], dof: int) -> float:
    """The added variance at which a fit's χ² falls to its degrees of freedom (Paule and Mandel).

    ``misfit`` gives χ² for an added variance.
    """
    if dof < 1 or misfit(LEAST_VARIANCE) <= dof:
        return LEAST_VARIANCE
    if misfit(_LARGEST_VARIANCE) >= dof:
        return _LARGEST_VARIANCE
    return float(
        optimize.brentq(lambda v: misfit(v) - dof, LEAST_VARIANCE, _LARGEST_VARIANCE, rtol=1e-6)
    )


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
