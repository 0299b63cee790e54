"""Qp and Qs by direction, and what the Baikal study derives from them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from qlib.core.errors import InputError, require_velocity
from qlib.core.measurements import Measurements
from qlib.core.q.result import QResult

_QUADRANTS_DEG = ((0, 90), (90, 180), (180, 270), (270, 360))


def by_sector(
    measured: Measurements,
    sectors_deg: Sequence[Sequence[float]] | Mapping[str, Sequence[float]] = (),
) -> dict[str, Measurements]:
    """Split measurements by back-azimuth, into quadrants unless ``[from, to]`` pairs are given.

    A sector runs clockwise and may pass north, as [330, 20] does. Empty ones are left out.

    Parameters
    ----------
    measured : Measurements
    sectors_deg : sequence or mapping
        [from, to] pairs of back-azimuth, in degrees. A mapping also names them.

    Returns
    -------
    dict of Measurements
        By the sector's name.
    """
    parts = {}
    if isinstance(sectors_deg, Mapping):
        named = list(sectors_deg.items())
    else:
        named = [("", sector) for sector in sectors_deg or _QUADRANTS_DEG]
    for name, sector in named:
        if (
            np.shape(sector) != (2,)
            or sector[0] == sector[1]
            or not all(0 <= d <= 360 for d in sector)
        ):
            raise InputError(f"sectors_deg needs [from, to] pairs within 0-360, not {sector!r}.")
        width_deg = (sector[1] - sector[0]) % 360 or 360
        rows = measured.rows[(measured.rows.back_azimuth_deg - sector[0]) % 360 < width_deg]
        if len(rows):
            parts[name or f"{sector[0]:g}-{sector[1]:g}°"] = replace(measured, rows=rows)
    return parts


def decrements(results: Mapping[str, QResult], velocity_km_s: float) -> pd.DataFrame:
    """Power laws by sector, with the decrement γ = π f / (Q V) at 1 Hz.

    Parameters
    ----------
    results : mapping of QResult
        By sector.
    velocity_km_s : float
        The wave's velocity, in km/s.

    Returns
    -------
    pandas.DataFrame
        A row a sector, with γ in 1/km.
    """
    require_velocity(velocity_km_s=velocity_km_s)
    names = ["q0", "q0_low", "q0_high", "n", "n_low", "n_high"]
    rows = [
        [sector, r.method, r.estimator, *(getattr(r.power_law, name, np.nan) for name in names)]
        for sector, r in results.items()
    ]
    table = pd.DataFrame(rows, columns=["sector", "method", "estimator", *names])
    ends = {"gamma_per_km": "q0", "gamma_low": "q0_high", "gamma_high": "q0_low"}
    return table.assign(**{k: np.pi / (table[q] * velocity_km_s) for k, q in ends.items()})


def qs_over_qp(s: Mapping[str, QResult], p: Mapping[str, QResult]) -> pd.DataFrame:
    """Qs/Qp by sector, in the bands where both are resolved.

    The interval is Fieller's, with the two errors taken to be independent.

    Parameters
    ----------
    s : mapping of QResult
        Qs by sector.
    p : mapping of QResult
        Qp by sector.

    Returns
    -------
    pandas.DataFrame
        A row a sector and band, with 95% limits.
    """
    rows = []
    for sector in (sector for sector in s if sector in p):
        of_p, of_s = (results[sector].table.query("status == 'ok'") for results in (p, s))
        for row in of_p.merge(of_s, on="frequency_hz", suffixes=("_p", "_s")).itertuples():
            # The limits r of a / b solve (a - r b)² = da² + r² db², for half-widths da and db.
            a, b = row.inverse_q_p, row.inverse_q_s
            da, db = a - row.inverse_q_low_p, b - row.inverse_q_low_s
            root = np.sqrt((a * db) ** 2 + da**2 * (b**2 - db**2))
            low, high = (a * b - root) / (b**2 - db**2), (a * b + root) / (b**2 - db**2)
            rows.append([sector, row.frequency_hz, a / b, low, high])
    return pd.DataFrame(rows, columns=["sector", "frequency_hz", "qs_over_qp", "low", "high"])
