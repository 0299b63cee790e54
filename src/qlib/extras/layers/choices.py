"""How far the upper crust moves with what the layered fit assumes."""

import numpy as np
import pandas as pd

from qlib.extras.layers.fit import best_medium
from qlib.extras.layers.result import Layers
from qlib.extras.layers.table import physical


def vary_layers(fitted: Layers, frequency_hz: float = 3.0, *, seed: int = 0) -> pd.DataFrame:
    """What the upper crust's thickness, the Moho and the mean cosine do to one band's upper crust.

    These fits use fewer particles, so the first row differs a little from ``fitted`` itself.

    Parameters
    ----------
    fitted : Layers
        From `layers`.
    frequency_hz : float
        The band nearest this is refitted.
    seed : int
        Draws the walks.

    Returns
    -------
    pandas.DataFrame
        A row a choice, the first being that of ``fitted``. ``misfit`` is over that of the first.
    """
    columns = "frequency_hz upper_crust_km moho_km mean_cosine mean_free_path_km q_intrinsic misfit"
    if fitted.skipped:
        return pd.DataFrame(columns=columns.split())
    f_hz, usual = fitted.nearest_hz(frequency_hz), fitted.earth
    band, table, fit, _ = fitted.fits[f_hz]
    earths = [
        usual,
        *(usual._replace(upper_crust_km=usual.upper_crust_km * times) for times in (0.6, 1.5)),
        *(usual._replace(moho_km=usual.moho_km + km) for km in (-5, 5)),
        *(usual._replace(mean_cosine=cosine) for cosine in (0.0, 0.8)),
    ]
    rows = []
    for earth in dict.fromkeys(one for one in earths if one.upper_crust_km < one.moho_km):
        logs, misfit = best_medium(band, table.robust, earth, fit.green.reach, fit.green.logs, seed)
        path_km, _, _, q, _, _ = np.exp(physical(logs, f_hz))
        rows.append(
            [f_hz, earth.upper_crust_km, earth.moho_km, earth.mean_cosine, path_km, q, misfit]
        )
    found = pd.DataFrame(rows, columns=columns.split())
    return found.assign(misfit=found.misfit / found.misfit[0])
