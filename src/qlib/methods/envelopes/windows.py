"""The windows in which an envelope is measured and modelled. Lags count from the S time."""

from typing import Any

import numpy as np

from qlib.core.arrays import Array

WINDOW_S, HOP_S = 4.0, 2.0
DIRECT_TAPER_S = 0.2  # what the direct window's closing taper adds to its length
THIRDS = {"lower": -1 / 3, "middle": 0.0, "upper": 1 / 3}  # of a band: offsets over its width


def direct_lag_s(distance_km: Any) -> Any:
    """Where the direct window ends. It lengthens far away, where S is a train of reflections."""
    return np.maximum(3.0, 0.03 * distance_km)


def coda_lags_s(distance_km: Any, count: int) -> Array:
    """The centres of the coda's Hann windows, along a last axis."""
    return np.add.outer(direct_lag_s(distance_km), WINDOW_S / 2 + HOP_S * np.arange(count))


def coda_columns(count: int) -> list[str]:
    """The names under which those windows are kept."""
    return [f"coda_{i:03d}" for i in range(count)]
