"""The envelope G of a unit source in the measured windows, tabulated over mean free paths."""

from typing import Any

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.methods.envelopes.transfer.green import Green

# A "node" is a position in this grid, and may lie between two of its values.
LOG_PATHS = np.linspace(np.log(3), np.log(3000), 37)
LOG_STEP = LOG_PATHS[1] - LOG_PATHS[0]
_DISTANCES = 64


def free_path_km(node: Any) -> Any:
    """The mean free path at a position in the grid."""
    return np.exp(LOG_PATHS[0] + LOG_STEP * node)


def _between(table: Array, position: Any) -> Array:
    """Linear interpolation between the rows of a table, and extrapolation beyond them."""
    below = np.clip(position, 0, len(table) - 2).astype(int)
    share = np.asarray(position - below)[..., None]
    return table[below] + share * (table[below + 1] - table[below])


class Model:
    """ln G for the distances of some records, in direct S and ``count`` windows of coda."""

    def __init__(self, green: Green, used: pd.DataFrame) -> None:
        self.green, self.count = green, int(used.windows.max())
        km = np.geomspace(used.distance_km.min() / 1.01, used.distance_km.max() * 1.01, _DISTANCES)
        self._log_km = np.log(km)
        self._table = green.in_windows(km, np.exp(LOG_PATHS), self.count)

    def at(self, distance_km: Array, node: float) -> Array:
        """By record and window, for one mean free path."""
        position = np.interp(np.log(distance_km), self._log_km, np.arange(_DISTANCES))
        return _between(_between(self._table, node), position)
