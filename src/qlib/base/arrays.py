"""The array type used in annotations, and a quick median."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def median(values: Array) -> float:
    """Of a few hundred finite values, for which NumPy's spends nearly all its time on overhead."""
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
