"""The variance that records show beyond their own errors."""

from collections.abc import Callable

from scipy import optimize

LEAST_VARIANCE, _LARGEST_VARIANCE = 1e-6, 100.0  # of a logarithm or a magnitude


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
