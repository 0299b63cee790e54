"""A value with its error and its 95% interval, and the scatter beyond known errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from qlib.core.arrays import Array

_LARGEST_LOG = 99  # keeps the exponential of a useless interval finite
LEAST_VARIANCE, _LARGEST_VARIANCE = 1e-6, 100.0  # of a logarithm or a magnitude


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
