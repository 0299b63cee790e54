"""Fit moment spectra with M0 / (1 + (f/fc)^n), and give Mw and Brune's stress drop."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.estimate.sources.result import FITTED_COLUMNS
from qlib.estimate.statistics.resample import Replicates
from qlib.estimate.statistics.search import minimum

_LOG_CORNERS = np.linspace(np.log(0.05), np.log(200), 84)
_FALL_OFFS = np.arange(1.5, 3.51, 0.1)
_BRUNE = 0.4906  # corner frequency = this × β × (stress drop / moment)^(1/3)
_FEWEST_FREQUENCIES = 5


class _Fit(NamedTuple):
    log_moment: Array
    log_corner: Array
    misfit: Array


def _fit(frequency_hz: Array, logs: Array, fall_off: float) -> _Fit:
    """For each event's row of ln spectrum. At a given corner, ln M0 is a mean."""
    count = np.isfinite(logs).sum(axis=1)
    enough = count >= min(_FEWEST_FREQUENCIES, max(len(frequency_hz), 3))
    shapes = np.log1p((frequency_hz[:, None] / np.exp(_LOG_CORNERS)) ** fall_off)
    moments = logs[enough, :, None] + shapes  # by event, frequency and corner
    level = np.nanmean(moments, axis=1)
    misfit = np.nansum((moments - level[:, None]) ** 2, axis=1)
    least = minimum(misfit)
    found = np.full((3, len(logs)), np.nan)
    corner = np.interp(least.position, np.arange(len(_LOG_CORNERS)), _LOG_CORNERS)
    found[:, enough] = least.of(level), corner, misfit[:, 1:-1].min(axis=1)
    return _Fit(*found)


def fit_sources(
    spectra: Replicates, f_hz: Array, events: Array, vs_km_s: float
) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """From ln spectra by event and frequency: the sources, their curves, and the shared n."""
    misfits = [np.nansum(_fit(f_hz, spectra.full, n).misfit) for n in _FALL_OFFS]
    fall_off = float(_FALL_OFFS[np.argmin(misfits + 1e-9 * np.abs(_FALL_OFFS - 2))])
    fits = [_fit(f_hz, logs, fall_off) for logs in spectra.values]
    moments = spectra.holding(np.array([fit.log_moment for fit in fits]))
    corners = spectra.holding(np.array([fit.log_corner for fit in fits]))
    log_drop_pa = moments.values + 3 * (corners.values - np.log(_BRUNE * vs_km_s * 1e3))
    drops = spectra.holding(log_drop_pa - np.log(1e6))
    rows, curves = [], []
    for i in np.flatnonzero(np.isfinite(moments.full)):
        moment, corner, drop = (
            one[i].estimate().exponential() for one in (moments, corners, drops)
        )
        seen = np.isfinite(spectra.full[i])
        curve = {"event": events[i], "frequency_hz": f_hz, "moment_nm": np.exp(spectra.full[i])}
        curve["fitted_nm"] = moment[0] / (1 + (f_hz / corner[0]) ** fall_off)
        curves.append(pd.DataFrame(curve)[seen])
        status = "ok"
        if not corner[1] > f_hz[seen].min():
            status = "unresolved: the corner may lie below the bands, so Mw is extrapolated"
        elif not corner[2] < f_hz[seen].max():
            status = "unresolved: the corner may lie above the bands"
        shown = [*corner, *drop] if status == "ok" else [np.nan] * 6
        rows.append([events[i], "", moment[0], *(np.log10(moment) - 9.1) / 1.5, *shown, status])
    table = pd.DataFrame(rows, columns=["event", "station", "moment_nm", *FITTED_COLUMNS])
    return table, pd.concat(curves) if curves else pd.DataFrame(), fall_off
