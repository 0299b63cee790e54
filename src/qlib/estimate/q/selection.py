"""Choose the records of a decay fit without favouring those that are strong by chance.

Far away, only records above their expected amplitude pass a threshold on signal to noise. That
flattens the decay. So the threshold is put on the amplitude that the other records predict.
"""

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.base.measurements import Measurements, by_band
from qlib.base.rejections import rejected_for, usable
from qlib.estimate.q.terms import Columns, Terms

_WEAK = "low signal-to-noise"
_MEASURABLE_SNR = 1.1
_PASSES = 3


def with_weak(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows, with those restored that failed only the threshold but can still be measured."""
    if "snr" not in rows:
        return rows
    weak = rejected_for(rows, _WEAK) & (rows.snr.to_numpy() > _MEASURABLE_SNR)
    if not len(at := np.flatnonzero(weak & rows.y.notna().to_numpy())):
        return rows
    both = np.append(np.flatnonzero(usable(rows)), at)
    again = rows[["event", "site", "frequency_hz"]].take(both).duplicated().to_numpy()
    reasons = rows.reason.to_numpy(object, copy=True)
    reasons[at[~again[-len(at) :]]] = ""  # a site counts once
    return rows.assign(reason=pd.array(reasons, "str"))


def _wild(band: Columns, terms: str) -> Array:
    """Amplitudes over ten times, and six robust deviations, off the fit: faulty sensors."""
    wild = np.zeros(len(band.y), bool)
    for _ in range(10):
        off = np.abs(Terms(band.at(~wild), terms).solve().residuals)
        # A wild value drags its neighbours, so only the worst go in each pass.
        worst = off > max(np.log(10), 6 * 1.4826 * np.median(off), 0.7 * off.max())
        if not worst.any():
            break
        wild[~wild] = worst
    return wild


def _expected_snr(band: Columns, snr: Array, terms: str, min_snr: float) -> Array:
    """Each record's signal-to-noise ratio, at the amplitude that the chosen others predict."""
    expected, chosen = snr, np.ones(len(snr), bool)
    for _ in range(_PASSES):
        fit = Terms(band.at(chosen), terms)
        solution = fit.solve()
        off = band.y - fit.terms_of(band, solution) - solution.coefficients[0] * band.x_km
        off[chosen] /= np.maximum(1 - fit.own_share(), 0.3)
        predicted = np.sqrt(1 + (snr**2 - 1) * np.exp(-2 * off.clip(-20, 20)))
        expected = np.where(np.isfinite(predicted), predicted, expected)
        before, chosen = chosen, expected >= min_snr
        if not chosen.any() or (before == chosen).all():
            break
    return expected


def choose_records(measured: Measurements, rows: pd.DataFrame, terms: str) -> pd.DataFrame:
    """Reject outliers, and records whose expected signal-to-noise ratio is under the threshold."""
    reasons = rows.reason.to_numpy(object, copy=True)
    columns, min_snr = Columns.of(rows), getattr(measured.recipe, "min_snr", 0)
    for at in by_band(rows, usable(rows)).values():
        wild = _wild(columns.at(at), terms)
        reasons[at[wild]], at = "outlier: over tenfold off the fit", at[~wild]
        if "snr" in rows and min_snr:
            expected = _expected_snr(columns.at(at), rows.snr.to_numpy()[at], terms, min_snr)
            weak = expected < min_snr
            reasons[at[weak]] = [f"{_WEAK}: {snr:.1f} expected" for snr in expected[weak]]
    return rows.assign(reason=pd.array(reasons, "str"))
