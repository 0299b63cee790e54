"""A free table of ln E against distance and lapse time, which no layered medium can beat."""

from dataclasses import dataclass

import numpy as np

from qlib.core.arrays import Array
from qlib.core.statistics.robust import even_weights
from qlib.extras.layers.linear import LinearFit
from qlib.methods.envelopes.band import BandEnvelopes
from qlib.methods.envelopes.weights import Weights, by_length, by_scatter

_DISTANCES, _LAGS = 6, 10
_REWEIGHINGS = 3
_PRECISION = 1.0  # holds a node without data at the plain decay, to within a factor of e


def _shares(values: Array, count: int) -> Array:
    """The share of each of some evenly spaced nodes in a linear interpolation, on a last axis."""
    nodes = np.linspace(values.min(), values.max() + 1e-9, count)
    return np.stack([np.interp(values, nodes, unit) for unit in np.eye(count)], axis=-1)


@dataclass(frozen=True)
class FreeTable:
    """Weights from the scatter about the table, which favour no medium; and the table's misfits.

    Media are fitted with the ``robust`` weights. Those would flatter the table, from which they
    come, so all are judged with the ``even`` ones, which drop only gross outliers.
    """

    robust: Weights
    even: Weights
    left_out_misfits: Array

    @classmethod
    def of(cls, band: BandEnvelopes) -> "FreeTable":
        records, windows = band.logs.shape
        by_distance = _shares(np.log(band.km), _DISTANCES)
        by_lag = np.zeros((windows, 1 + _LAGS))  # direct S has nodes of its own
        by_lag[0, 0], by_lag[1:, 1:] = 1, _shares(np.sqrt(np.arange(1.0, windows)), _LAGS)
        shares = (by_distance[:, None, :, None] * by_lag[:, None]).reshape(records, windows, -1)
        # The nodes hold only what a plain decay leaves, which is smooth between them.
        plain = -2 * np.log(band.time_s)
        derivatives = np.concatenate([shares, -band.time_s[..., None] / 10], axis=-1)
        robust = by_length(band)
        for _ in range(_REWEIGHINGS):
            table = (
                plain
                + derivatives @ LinearFit.of(band, robust, plain, derivatives, _PRECISION).step()
            )
            robust = by_scatter(band, table, robust)
        even = by_scatter(band, table, robust, even_weights)
        misfits = LinearFit.of(band, even, plain, derivatives, _PRECISION).left_out_misfits()
        return cls(robust, even, misfits)
