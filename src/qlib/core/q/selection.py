"""Choose the records of a decay fit without favouring those that are strong by chance.

Far away, only records above their expected amplitude pass a threshold on signal to noise. That
flattens the decay. So the threshold is put on the amplitude that the other records predict.
"""

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.measurements import Measurements, by_band
from qlib.core.q.terms import Terms
from qlib.core.rejections import Kind, rejected_for, usable
from qlib.core.statistics.interval import robust_deviation

_MEASURABLE_SNR = 1.1
_PASSES = 3


def with_weak(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows, with those restored that failed only the threshold but can still be measured."""
    if "snr" not in rows:
        return rows
    measurable = (rows.snr > _MEASURABLE_SNR) & rows.y.notna()
    weak = np.flatnonzero(rejected_for(rows, Kind.LOW_SIGNAL) & measurable)
    # A site counts once, by a sensor that is in use already if it has one.
    in_order = np.append(np.flatnonzero(usable(rows)), weak)
    repeated = rows[["event", "site", "frequency_hz"]].iloc[in_order].duplicated().to_numpy()
    restored = np.zeros(len(rows), bool)
    restored[in_order[~repeated]] = True
    return rows.assign(reason=rows.reason.mask(restored, ""))


def _wild(band: pd.DataFrame, terms: str) -> Array:
    """Amplitudes over ten times, and six robust deviations, off the fit: faulty sensors."""
    tame = np.ones(len(band), bool)
    for _ in range(10):
        off = np.abs(Terms.of(band, terms, tame).solve(tame).residuals[tame])
        # A wild value drags its neighbours, so only the worst go in each pass.
        worst = off > max(np.log(10), 6 * robust_deviation(off), 0.7 * off.max())
        if not worst.any():
            break
        tame[tame] = ~worst
    return ~tame


def _expected_snr(band: pd.DataFrame, terms: str, min_snr: float) -> Array:
    """Each record's signal-to-noise ratio, at the amplitude that the chosen others predict."""
    snr = band.snr.to_numpy()
    expected, chosen = snr, np.ones(len(band), bool)
    for _ in range(_PASSES):
        regression = Terms.of(band, terms, chosen)
        off = regression.solve(chosen).residuals
        off[chosen] /= np.maximum(1 - regression.own_share(chosen), 0.3)
        # The ratio counts noise as signal too, so its square less one scales with the amplitude's.
        predicted = np.sqrt(1 + (snr**2 - 1) * np.exp(-2 * off.clip(-20, 20)))
        expected = np.where(np.isfinite(predicted), predicted, expected)
        before, chosen = chosen, expected >= min_snr
        if not chosen.any() or (before == chosen).all():
            break
    return expected


def choose_records(measured: Measurements, rows: pd.DataFrame, terms: str) -> pd.DataFrame:
    """Reject outliers, and records whose expected signal-to-noise ratio is under the threshold."""
    reasons = rows.reason.to_numpy(object, copy=True)
    min_snr = getattr(measured.recipe, "min_snr", 0)
    for at in by_band(rows, usable(rows)).values():
        wild = _wild(rows.iloc[at], terms)
        reasons[at[wild]] = "outlier: over tenfold off the fit"
        if "snr" in rows and min_snr:
            tame = at[~wild]
            expected = _expected_snr(rows.iloc[tame], terms, min_snr)
            weak = expected < min_snr
            reasons[tame[weak]] = [f"{Kind.LOW_SIGNAL}: {s:.1f} expected" for s in expected[weak]]
    return rows.assign(reason=pd.array(reasons, "str"))
