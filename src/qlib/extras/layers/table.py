"""The rows of layers.csv: what is resolved, and what is only bounded."""

from typing import Any

import numpy as np

from qlib.core.arrays import Array
from qlib.core.statistics.interval import Estimate
from qlib.extras.layers.fit import LayerFit

LAYERS = ("upper crust", "lower crust", "mantle")
COLUMNS = (
    "layer frequency_hz mean_free_path_km mean_free_path_low mean_free_path_high "
    "mean_free_path_status q_intrinsic q_intrinsic_low q_intrinsic_high q_intrinsic_status "
    "records caution"
).split()
_RESOLVED = np.log(2)  # the widest half of an interval


def physical(logs: Array, frequency_hz: float) -> Array:
    """ln l and ln Qi by layer, from ln l and ln b, along a last axis."""
    return np.concatenate([logs[..., :3], np.log(2 * np.pi * frequency_hz) - logs[..., 3:]], -1)


def _given(estimate: Estimate, from_data: float) -> tuple[float, float, float, str]:
    """The value, its limits and its status. Weak scattering or loss shows only that it is weak."""
    value, low, high = estimate.exponential()
    if np.log(high / value) < _RESOLVED and from_data > 0.8:
        return value, low, high, "ok"
    if np.isfinite(low) and from_data > 0.5:
        return np.nan, low, np.nan, "bound"
    return np.nan, np.nan, np.nan, "unresolved"


def band_rows(frequency_hz: float, records: int, fit: LayerFit) -> list[dict[str, Any]]:
    """A row a layer."""
    estimates = fit.logs.holding(physical(fit.logs.values, frequency_hz)).estimates()
    given = [_given(*pair) for pair in zip(estimates, fit.from_data)]
    return [
        dict(zip(COLUMNS, [layer, frequency_hz, *path, *q, records]))
        for layer, path, q in zip(LAYERS, given[:3], given[3:])
    ]
