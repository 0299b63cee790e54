"""The depth of the Moho, from the mark that its reflections leave on the early coda."""

from dataclasses import replace

import numpy as np
import pandas as pd

from qlib.core.statistics.search import minimum
from qlib.extras.layers.fit import PRIOR, best_medium
from qlib.extras.layers.free_table import FreeTable
from qlib.extras.layers.green import Reach
from qlib.methods.envelopes.band import BandEnvelopes
from qlib.methods.envelopes.transfer.walk import Earth

USUAL_MOHO_KM = 30.0
_DEPTHS_KM = np.arange(20.0, 51, 5)
_WINDOWS, _LAG_S = 11, 30.0  # later coda adds only noise, and ties the depth to the coda's length
_LEAST_GAIN = 0.03  # of the misfit, before another depth than the usual one is taken


def _misfits(rows: pd.DataFrame, earths: list[Earth], reach: Reach, seed: int) -> list[float]:
    band = BandEnvelopes.of(rows, _WINDOWS, earths[0].vs_km_s)
    weights, start, misfits = FreeTable.of(band).robust, PRIOR, []
    for earth in earths:
        start, misfit = best_medium(band, weights, earth, replace(reach, lag_s=_LAG_S), start, seed)
        misfits.append(misfit)
    return misfits


def best_moho_km(bands: dict[float, pd.DataFrame], earth: Earth, reach: Reach, seed: int) -> float:
    """From the rows of the two bands nearest 4 Hz. The layers are fitted anew at each depth."""
    depths_km = _DEPTHS_KM[earth.upper_crust_km < _DEPTHS_KM]
    earths = [earth._replace(moho_km=km) for km in depths_km.tolist()]
    nearest_hz = sorted(bands, key=lambda f_hz: abs(np.log(f_hz / 4)))[:2]
    misfits = np.sum([_misfits(bands[f_hz], earths, reach, seed) for f_hz in nearest_hz], axis=0)
    at_an_end = misfits.argmin() in (0, len(misfits) - 1)
    gain = 1 - misfits.min() / np.interp(USUAL_MOHO_KM, depths_km, misfits)
    if at_an_end or gain < _LEAST_GAIN:
        return USUAL_MOHO_KM
    return float(np.interp(minimum(misfits).position, range(len(depths_km)), depths_km).round())
