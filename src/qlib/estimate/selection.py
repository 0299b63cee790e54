"""Choose the records of a decay fit without favouring those that are strong by chance.

Far away, only records above their expected amplitude pass a threshold on signal to noise. That
flattens the decay. So the threshold is put on the amplitude that the other records predict.
"""

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.base.measurements import Measurements
from qlib.estimate.terms import Terms

_WEAK = "low signal-to-noise"
_MEASURABLE_SNR = 1.1
_PASSES = 3


def with_weak(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows, with those restored that failed only the threshold but can still be measured."""
    if "snr" not in rows:
        return rows
    weak = rows.reason.str.startswith(_WEAK) & (rows.snr > _MEASURABLE_SNR) & rows.y.notna()
    if weak.any():  # a site counts once
        both = pd.concat([rows[rows.reason == ""], rows[weak]])
        weak &= ~both.duplicated(["event", "site", "frequency_hz"]).reindex(
            rows.index, fill_value=True
        )
    return rows.assign(reason=rows.reason.mask(weak, ""))


def _wild(band: pd.DataFrame, terms: str) -> Array:
    """Amplitudes over ten times, and six robust deviations, off the fit: faulty sensors."""
    wild = np.zeros(len(band), bool)
    for _ in range(10):
        off = np.abs(Terms(band[~wild], terms).solve().residuals)
        # A wild value drags its neighbours, so only the worst go in each pass.
        worst = off > max(np.log(10), 6 * 1.4826 * np.median(off), 0.7 * off.max())
        if not worst.any():
            break
        wild[~wild] = worst
    return wild


def _expected_snr(band: pd.DataFrame, terms: str, min_snr: float) -> Array:
    """Each record's signal-to-noise ratio, at the amplitude that the chosen others predict."""
    snr = band.snr.to_numpy()
    expected, chosen = snr, np.ones(len(band), bool)
    for _ in range(_PASSES):
        fit = Terms(band[chosen], terms)
        solution = fit.solve()
        off = (
            band.y.to_numpy()
            - fit.terms_of(band, solution)
            - solution.coefficients[0] * band.x_km.to_numpy()
        )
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
    columns = [name for name in ("event", "station", "x_km", "y", "snr") if name in rows]
    usable, min_snr = np.flatnonzero(reasons == ""), getattr(measured.recipe, "min_snr", 0)
    for at in rows.iloc[usable].groupby("frequency_hz").indices.values():
        at = usable[at]
        wild = _wild(rows[columns].iloc[at], terms)
        reasons[at[wild]], at = "outlier: over tenfold off the fit", at[~wild]
        if "snr" in rows and min_snr:
            expected = _expected_snr(rows[columns].iloc[at], terms, min_snr)
            weak = expected < min_snr
            reasons[at[weak]] = [f"{_WEAK}: {snr:.1f} expected" for snr in expected[weak]]
    return rows.assign(reason=pd.array(reasons, "str"))
