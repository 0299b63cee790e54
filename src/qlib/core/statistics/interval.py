"""A value with its error, and the 95% interval that follows."""

from typing import NamedTuple

import numpy as np
from scipy import special

from qlib.core.arrays import Array

_LARGEST_LOG = 99  # keeps the exponential of a useless interval finite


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
