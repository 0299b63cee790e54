"""The two ways from measurements to a result: pooled and resampled, or single fits averaged."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.base.errors import InputError
from qlib.base.measurements import Measurements, by_band
from qlib.base.rejections import usable
from qlib.estimate.q.checks import BandFit, cautions, losses, lost_rows
from qlib.estimate.q.power_law import PowerLaw, fit_power_law, fit_signed, make_power_law
from qlib.estimate.result import QResult, make_result, q_row, q_row_between, skip
from qlib.estimate.statistics.regression import Estimate, codes_of, mean_estimate
from qlib.estimate.statistics.resample import Replicates, few_units_note, jackknife_at_once

_FEWEST_RECORDS = 3


def require_method(measured: Measurements, *methods: str) -> None:
    """Refuse measurements that were made for another method."""
    if measured.method not in methods:
        raise InputError(f"These measurements are for {measured.method}, not {methods[0]}.")


def inverse_q_from_slope(slope_per_km: Any, frequency_hz: Any, velocity_km_s: float) -> Any:
    """Signed 1/Q from the slope of ln(amplitude) against distance: A ∝ exp(-π f r / (Q v))."""
    return -slope_per_km * velocity_km_s / (np.pi * frequency_hz)


def _signed_power_law(
    frequency_hz: Array, replicates: Replicates, estimates: list[Estimate], counts: Array
) -> tuple[PowerLaw | None, list[str]]:
    values, errors, _ = np.array(estimates).T
    resolved = np.array([estimate.interval[0] > 0 for estimate in estimates])
    first = fit_power_law(frequency_hz[resolved], 1 / values[resolved])
    if first is None:
        return None, []
    kept = np.isfinite(values + errors) & (errors > 0)
    if kept.sum() < 2:
        return None, []
    f_hz, root = frequency_hz[kept], np.sqrt(counts[kept])
    # Errors from few units are noisy, and noisy weights would add scatter that no replicate sees.
    trend = np.polyfit(np.log(f_hz), np.log(errors[kept] * root), 1)
    smooth = np.exp(np.polyval(trend, np.log(f_hz))) / root
    start = np.array([np.log(first.q0), first.n])
    fitted = replicates.map(lambda rows: fit_signed(f_hz, rows[:, kept], smooth, start))
    law = make_power_law(fitted.estimate(0), fitted.estimate(1), f_hz)
    missed = [
        f"{f:g}"
        for f, estimate in zip(frequency_hz, estimates)
        if abs(estimate.value - 1 / law.at(f)) > 1.5 * (estimate.interval[1] - estimate.value)
    ]
    note = f"The power law misses the interval at {', '.join(missed)} Hz: quote Q by band."
    return law, [note] if missed else []


def _units(rows: pd.DataFrame) -> pd.DataFrame:
    """The frequency of each usable row, with its event and site as numbers, which are quicker."""
    sound = usable(rows)
    codes = {name: codes_of(np.asarray(rows[name])[sound]) for name in ("event", "site")}
    return pd.DataFrame(codes | {"frequency_hz": rows["frequency_hz"].to_numpy()[sound]})


def resampled_result(
    measured: Measurements,
    rows: pd.DataFrame,
    replicates: Replicates,
    texts: Sequence[str],
    notes: Sequence[str] = (),
    details: dict[str, pd.DataFrame] | None = None,
    used: pd.DataFrame | None = None,
) -> QResult:
    """The result of replicates of 1/Q by band, with a caution for each band."""
    used = _units(rows) if used is None else used
    frequency_hz, counts = np.unique(used.frequency_hz, return_counts=True)
    estimates = [replicates.estimate(i) for i in range(len(counts))]
    law, law_notes = _signed_power_law(frequency_hz, replicates, estimates, counts)
    q_rows = [
        q_row(f_hz, estimate, int(count)) | {"caution": text}
        for f_hz, estimate, count, text in zip(frequency_hz, estimates, counts, texts)
    ]
    return make_result(
        measured, rows, q_rows, law, [*notes, *few_units_note(used), *law_notes], details
    )


def too_few(used: pd.DataFrame) -> str:
    """Why these records can give no interval; empty if they can."""
    events, sites = (pd.factorize(np.asarray(used[name]))[0] for name in ("event", "site"))
    count = len(pd.unique(events * len(used) + sites))
    return f"Too few usable records for a Q: {count}." * (count < _FEWEST_RECORDS)


def pooled_result(
    measured: Measurements,
    rows: pd.DataFrame,
    band_fit: Callable[[pd.DataFrame, float], BandFit],
    seed: int,
    notes: Sequence[str] = (),
    details: dict[str, pd.DataFrame] | None = None,
) -> QResult:
    """Signed 1/Q in each band from all records at once, with jackknife intervals and cautions.

    ``band_fit`` is given one band's rows and its frequency. All bands lose the same units together,
    so the power law's interval knows that they are correlated.
    """
    used, lost = _units(rows), lost_rows(rows)
    if why := too_few(used):
        return skip(measured, rows, why * bool(len(used)))
    fits, places = [], by_band(used).values()
    for frequency_hz, at in by_band(rows, usable(rows)).items():
        fit = band_fit(band := rows.take(at), frequency_hz)
        fits.append(fit._replace(doubts=[*fit.doubts, *losses(lost, band, frequency_hz)]))

    def statistic(masks: Array) -> Array:
        return np.hstack([fit.inverse_q(masks[:, at]) for fit, at in zip(fits, places)])

    replicates = jackknife_at_once(statistic, used, seed)
    firsts = np.cumsum([0, *(1 + 2 * len(fit.contrasts) for fit in fits[:-1])])
    answers = replicates.map(lambda values: values[:, firsts])
    texts = cautions(fits, replicates)
    return resampled_result(measured, rows, answers, texts, notes, details, used)


def averaged_result(
    measured: Measurements,
    rows: pd.DataFrame,
    fits: pd.DataFrame,
    mean: str,
    notes: Sequence[str] = (),
    details: dict[str, pd.DataFrame] | None = None,
) -> QResult:
    """Average the single fits whose ``kept`` is true.

    ``mean`` is "arithmetic" (of Q), "geometric" or "inverse" (of 1/Q). The interval takes the
    fits to be independent; a band with one fit takes that fit's own error. A geometric mean goes
    with a power law through the single values (those ``in_law``, if that column is there), the
    others with one through the means.
    """
    kept, q_rows = fits[fits.kept], []
    counts = rows[rows.reason == ""].drop_duplicates(["record", "frequency_hz"]).frequency_hz
    for frequency_hz in sorted(set(fits.frequency_hz)):
        band, records = kept[kept.frequency_hz == frequency_hz], int((counts == frequency_hz).sum())
        inverse = band.inverse_q.to_numpy()
        if len(band) == 1:
            own = Estimate(inverse[0], band.inverse_q_se.iloc[0], band.points.iloc[0] - 2)
            q_rows.append(q_row(frequency_hz, own, records))
        elif mean == "geometric" and len(band):
            logs = mean_estimate(np.log(inverse))
            centre, low, high = np.exp([logs.value, *logs.interval])
            q_rows.append(q_row_between(frequency_hz, centre, low, high, records))
        elif mean == "arithmetic" and len(band):
            q = mean_estimate(1 / inverse)
            q_rows.append(
                q_row(frequency_hz, Estimate(1 / q.value, q.error / q.value**2, q.dof), records)
            )
        else:
            q_rows.append(q_row(frequency_hz, mean_estimate(inverse), records))
    ok = {row["frequency_hz"]: row["q"] for row in q_rows if row["status"] == "ok"}
    law = fit_power_law(np.array(list(ok)), np.array(list(ok.values())))
    if mean == "geometric":
        chosen = kept[kept.in_law] if "in_law" in kept else kept
        law = fit_power_law(chosen.frequency_hz, 1 / chosen.inverse_q)
    return make_result(measured, rows, q_rows, law, notes, {"fits": fits, **(details or {})})
