"""How much each window of an envelope counts, and each record's mean level."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qlib.core.arrays import Array
from qlib.core.statistics.regression import solve_terms
from qlib.core.statistics.robust import robust_deviation, tukey_weights, tukey_widening
from qlib.methods.envelopes.band import BandEnvelopes

_DIRECT_WINDOWS = 2.0  # by its length, S counts as this many windows of coda
_OVERLAP = 0.5  # coda windows overlap and share their scatter, so each is worth half of one
_LEAST_SCATTER = 1e-3

Taper = Callable[[Array], Array]  # from deviations to weights


@dataclass(frozen=True)
class Weights:
    """Weights by record and window, and by record for the levels.

    ``widening`` is `tukey_widening`. ``direct_offset`` is ln of how far S lies off the fitted
    envelopes, if that is beyond chance.
    """

    windows: Array
    levels: Array
    widening: float = 1.0
    direct_offset: float = 0.0


def by_length(band: BandEnvelopes) -> Weights:
    """Each window by its length. Levels do not count, as if each record had a free site term."""
    windows = band.known.astype(float)
    windows[:, 0] = _DIRECT_WINDOWS
    return Weights(windows, np.zeros(len(band.km)))


def _of_levels(band: BandEnvelopes, levels: Array, windows: Array, taper: Taper) -> Array:
    """By the variance that the windows give a level, and that which its path adds."""
    spare = len(levels) - band.events.max() - band.stations.max() - 1
    if spare < 3:
        return np.zeros(len(levels))
    left = solve_terms(levels, None, band.events, band.stations).residuals
    from_windows = 1 / windows.sum(axis=1)
    in_all = robust_deviation(left) ** 2 * len(levels) / spare
    variance = from_windows + max(in_all - np.median(from_windows), 0)
    return taper(left / np.sqrt(variance)) / variance


def by_scatter(
    band: BandEnvelopes, model_logs: Array, before: Weights, taper: Taper = tukey_weights
) -> Weights:
    """S, coda and levels by their own scatter about a model, and far outliers hardly at all."""
    off = band.logs - model_logs
    levels = np.average(off[:, 1:], axis=1, weights=before.windows[:, 1:])
    off -= levels[:, None]
    direct_scatter = robust_deviation(off[:, 0]) + _LEAST_SCATTER
    coda_scatter = robust_deviation(off[:, 1:][band.known[:, 1:]]) + _LEAST_SCATTER
    is_direct = np.arange(off.shape[1]) == 0
    scatter = np.where(is_direct, direct_scatter, coda_scatter)
    worth = np.where(is_direct, 1, _OVERLAP)
    windows = band.known * worth * taper(off / scatter) / scatter**2
    offset = float(np.median(off[:, 0]))
    beyond_chance = abs(offset) > 4 * direct_scatter / np.sqrt(len(off))
    return Weights(
        windows=windows,
        levels=_of_levels(band, levels, windows, taper),
        widening=tukey_widening((off / scatter)[band.known]),
        direct_offset=offset if beyond_chance else 0.0,
    )
