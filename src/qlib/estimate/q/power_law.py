"""The one power-law fit, Q = Q0 f^n."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qlib.base.arrays import Array
from qlib.estimate.statistics.regression import Estimate


@dataclass(frozen=True)
class PowerLaw:
    """Q = q0 f^n with 95% intervals, valid from f_min_hz to f_max_hz.

    Attributes
    ----------
    q0, q0_low, q0_high : float
        Q at 1 Hz, and its limits.
    n, n_low, n_high : float
        The exponent of frequency, and its limits.
    f_min_hz, f_max_hz : float
        The bands that it rests on, in Hz.
    sigma_log10_q0, sigma_n : float
        Standard errors.
    """

    q0: float
    q0_low: float
    q0_high: float
    n: float
    n_low: float
    n_high: float
    f_min_hz: float
    f_max_hz: float
    sigma_log10_q0: float
    sigma_n: float

    def at(self, frequency_hz: Any) -> Any:
        """Q at a frequency."""
        return self.q0 * frequency_hz**self.n

    def __str__(self) -> str:
        intervals = "too few points for an interval"
        if np.isfinite(self.n_low):
            intervals = (
                f"Q0 {self.q0_low:.0f} to {self.q0_high:.0f}, n {self.n_low:.2f} to "
                f"{self.n_high:.2f}"
            )
        span = f"{self.f_min_hz:g}-{self.f_max_hz:g} Hz"
        return f"Q = {self.q0:.0f} f^{self.n:.2f} ({intervals}; {span})"


def make_power_law(log_q0: Estimate, n: Estimate, frequency_hz: Array) -> PowerLaw:
    """Assemble a power law from estimates of ln Q0 and n."""
    q0, q0_low, q0_high = np.exp(np.clip([log_q0.value, *log_q0.interval], -50, 50)).tolist()
    span_hz = float(min(frequency_hz)), float(max(frequency_hz))
    n_low, n_high = map(float, n.interval)
    errors = float(log_q0.error / np.log(10)), float(n.error)
    return PowerLaw(q0, q0_low, q0_high, float(n.value), n_low, n_high, *span_hz, *errors)


def fit_power_law(frequency_hz: Array, q: Array) -> PowerLaw | None:
    """The straight line through ln Q against ln f, as the studies fit it; None under two bands."""
    x, y = np.log(np.asarray(frequency_hz, float)), np.log(np.asarray(q, float))
    if len(set(x)) < 2:
        return None
    n, log_q0 = np.polyfit(x, y, 1)
    dof = len(x) - 2
    scatter = np.sqrt(((y - log_q0 - n * x) ** 2).sum() / dof) if dof else np.nan
    n_error = scatter / np.sqrt(((x - x.mean()) ** 2).sum())
    q0_estimate = Estimate(log_q0, n_error * np.sqrt((x**2).mean()), dof)
    return make_power_law(q0_estimate, Estimate(n, n_error, dof), np.asarray(frequency_hz))


def fit_signed(frequency_hz: Array, inverse_q: Array, error: Array, start: Array) -> Array:
    """ln Q0 and n for each row of signed 1/Q, by weighted Gauss-Newton steps from ``start``.

    A logarithm would force out the bands whose 1/Q came out negative, and so lower Q.
    """
    design = np.column_stack([np.ones(len(frequency_hz)), np.log(frequency_hz)])
    weights = np.where(np.isfinite(inverse_q), error**-2.0, 0)
    squares = (design[:, :, None] * design[:, None]).reshape(-1, 4)
    observed = np.nan_to_num(inverse_q)
    fitted = np.tile(start, (len(inverse_q), 1))
    for _ in range(60):
        model = np.exp(-fitted @ design.T)
        normal = ((weights * model**2) @ squares).reshape(-1, 2, 2)
        # A row with one band, or one band that outweighs the rest, leaves a direction free.
        normal += (1e-12 * normal.trace(axis1=1, axis2=2)[:, None, None] + 1e-300) * np.eye(2)
        gradient = (weights * model * (model - observed)) @ design
        step = np.clip(np.linalg.solve(normal, gradient[..., None])[..., 0], -0.5, 0.5)
        fitted += step
        if np.abs(step).max() < 1e-9:
            break
    fitted[np.count_nonzero(weights, axis=1) < 2] = np.nan
    return fitted
