"""The one fit of a smooth ln Q to signed values of 1/Q.

Taking logarithms first would force out the bands whose 1/Q came out negative, and so lower Q.
"""

from typing import NamedTuple

import numpy as np

from qlib.core.arrays import Array

_LOG_Q_RANGE = (-5, 15)
_LONGEST_STEP = 0.5  # in ln Q


class SignedFit(NamedTuple):
    """The coefficients of ln Q, their covariance, and the sum of squared, weighted residuals."""

    coefficients: Array
    covariance: Array
    misfit: Array | float


def fit_signed(design: Array, inverse_q: Array, error: Array, start: Array) -> SignedFit:
    """Fit 1/Q = exp(-design · coefficients) by Gauss-Newton steps from ``start``.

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
