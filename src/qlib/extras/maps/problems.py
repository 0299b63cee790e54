"""Amplitudes and coda Q, each put as a linear problem for the one solver."""

import numpy as np
import pandas as pd
from scipy import sparse

from qlib.core.arrays import Array
from qlib.core.rejections import reject, usable
from qlib.core.sphere import ENDS, arc_km, ends_of
from qlib.core.statistics.interval import robust_deviation
from qlib.core.statistics.regression import codes_of, remove_terms
from qlib.extras.maps.band import Problem
from qlib.extras.maps.grid import Grid

IMPOSSIBLE = "impossible coordinates"
_KNOTS = 6
_WILD = 4.0  # robust deviations
_FEWEST_PATHS = 12


def located(rows: pd.DataFrame) -> pd.DataFrame:
    """Reject the rows whose ends are missing, off the globe, or not as far apart as they say."""
    rows = rows.reindex(columns=rows.columns.union(ENDS, sort=False))
    ends = rows[ENDS].to_numpy(float)
    sound = (np.abs(ends) <= [90, 360, 90, 360]).all(axis=1)
    sound &= ends[:, :2].any(axis=1) & ends[:, 2:].any(axis=1)
    rows = reject(rows, ~sound, f"{IMPOSSIBLE}: missing, zero or off the globe")
    km, slack_km = arc_km(*ends_of(rows)), 5 + 0.1 * rows.distance_km
    # A table that gives one distance only may mean the hypocentral one.
    depth_km = np.where(rows.epicentral_km == rows.distance_km, 60, 0)
    wrong = (km > rows.epicentral_km + slack_km) | (
        np.hypot(km, depth_km) < rows.epicentral_km - slack_km
    )
    return reject(rows, wrong, f"{IMPOSSIBLE}: they do not give the stated distance")


def _trend(x: Array, knots: int) -> Array:
    """The columns of a line that may bend at quantiles of x."""
    at = np.unique(np.quantile(x, np.linspace(0, 1, knots)))
    return np.column_stack([np.interp(x, at, row) for row in np.eye(len(at))])


def screened(band: pd.DataFrame) -> pd.DataFrame:
    """One band's amplitudes, with one row a path and without wild ones."""
    used = band[usable(band)]
    path = [used.event, used.station]
    band = band.assign(y=used.y.groupby(path).transform("median"))
    repeats = used.duplicated(["event", "station"]).reindex(band.index, fill_value=False)
    band = reject(band, repeats, "repeated path: the median of its amplitudes is used")
    if len(used := band[usable(band)]) >= _FEWEST_PATHS:
        columns = np.column_stack([used.y, _trend(used.x_km.to_numpy(), _KNOTS)[:, 1:]])
        left = remove_terms(
            columns, codes_of(used.event), codes_of(used.station), np.ones(len(used))
        ).residuals
        off = left[:, 0] - left[:, 1:] @ np.linalg.lstsq(left[:, 1:], left[:, 0])[0]
        wild = used.index[np.abs(off) > max(np.log(10), _WILD * robust_deviation(off))]
        band = reject(band, band.index.isin(wild), "outlier: over tenfold off the fit")
    return band


def of_amplitudes(paths: pd.DataFrame, grid: Grid) -> Problem | None:
    """The unknown is the decay per km. None if the terms leave nothing of the distances."""
    if len(paths) < _FEWEST_PATHS:
        return None
    x_km, events, stations = paths.x_km.to_numpy(), codes_of(paths.event), codes_of(paths.station)
    left_km = remove_terms(x_km[:, None], events, stations, np.ones(len(paths))).residuals[:, 0]
    if not left_km.std() > 1e-3 * x_km.mean():
        return None
    kernel = grid.path_shares(paths)
    kernel.data *= x_km.repeat(np.diff(kernel.indptr))
    at = np.arange(len(paths), dtype="i4"), stations.astype("i4")
    free = sparse.csr_array(_trend(x_km, _KNOTS)), sparse.csr_array((np.ones(len(paths)), at))
    design = sparse.hstack([kernel, *free], "csr")
    return Problem(paths, -paths.y.to_numpy(), design, events, left_km / (left_km @ left_km))


def of_codas(
    paths: pd.DataFrame, grid: Grid, vs_km_s: float, free_path_km: float
) -> Problem | None:
    """The unknown is 1/Q, at the mean lapse time. Short codas count for less."""
    if len(paths) < _FEWEST_PATHS:
        return None
    lapse_s = ((paths.lapse_start_s + paths.lapse_end_s) / 2).to_numpy()
    weight = (paths.weight_s2 / (paths.weight_s2 + paths.weight_s2.median())).to_numpy() ** 0.5
    kernel = grid.coda_shares(paths, vs_km_s * lapse_s, free_path_km)
    design = sparse.diags_array(weight) @ sparse.hstack(
        [kernel, sparse.csr_array(_trend(lapse_s, 4))]
    )
    y = weight * paths.inverse_q.to_numpy()
    return Problem(paths, y, sparse.csr_array(design), None, weight / (weight @ weight))
