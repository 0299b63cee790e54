"""The one power-law fit, Q = Q0 f^n."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qlib.core.arrays import Array
from qlib.core.statistics.interval import Estimate
from qlib.core.statistics.resample import Replicates
from qlib.core.statistics.search import fit_signed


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
    q0, q0_low, q0_high = log_q0.exponential()
    return PowerLaw(
        q0=q0,
        q0_low=q0_low,
        q0_high=q0_high,
        n=float(n.value),
        n_low=float(n.interval[0]),
        n_high=float(n.interval[1]),
        f_min_hz=float(min(frequency_hz)),
        f_max_hz=float(max(frequency_hz)),
        sigma_log10_q0=float(log_q0.error / np.log(10)),
        sigma_n=float(n.error),
    )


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


def _smooth_errors(frequency_hz: Array, errors: Array, counts: Array) -> Array:
    """Errors as a power law in frequency, over the root of each band's number of records.

    Errors from few units are noisy, and noisy weights would add scatter that no replicate sees.
    """
    log_hz, root = np.log(frequency_hz), np.sqrt(counts)
    trend = np.polyfit(log_hz, np.log(errors * root), 1)
    return np.exp(np.polyval(trend, log_hz)) / root


def resampled_power_law(
    frequency_hz: Array, inverse_q: Replicates, counts: Array
) -> tuple[PowerLaw | None, list[str]]:
    """The law through signed 1/Q in all bands, fitted anew in each replicate; and notes on it."""
    estimates = inverse_q.estimates()
    errors = np.array([estimate.error for estimate in estimates])
    resolved = np.array([estimate.interval[0] > 0 for estimate in estimates])
    first = fit_power_law(frequency_hz[resolved], 1 / inverse_q.full[resolved])
    kept = np.isfinite(inverse_q.full) & (errors > 0)
    if first is None or kept.sum() < 2:
        return None, []
    f_hz, values = frequency_hz[kept], inverse_q[kept].values
    design = np.column_stack([np.ones(len(f_hz)), np.log(f_hz)])
    start = np.array([np.log(first.q0), first.n])
    fitted = fit_signed(design, values, _smooth_errors(f_hz, errors[kept], counts[kept]), start)
    has_a_law = np.isfinite(values).sum(axis=1, keepdims=True) >= 2
    log_q0, n = inverse_q.holding(np.where(has_a_law, fitted.coefficients, np.nan)).estimates()
    law = make_power_law(log_q0, n, f_hz)
    missed = [
        f"{f:g}"
        for f, estimate in zip(frequency_hz, estimates)
        if abs(estimate.value - 1 / law.at(f)) > 1.5 * (estimate.interval[1] - estimate.value)
    ]
    note = f"The power law misses the interval at {', '.join(missed)} Hz: quote Q by band."
    return law, [note] if missed else []
