"""Geometric spreading fitted together with Q.

All bands share the exponents and each has its own Q. Only the shape of the decay parts them:
spreading is straight against ln R, and attenuation against R.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.errors import require_velocity
from qlib.core.measurements import Measurements, by_band
from qlib.core.q.checks import q_text
from qlib.core.q.coda_share import LESS_CODA, capped, without_coda
from qlib.core.q.decay import TERMS_TAKEN, Choice, choose_terms, log_segments, require_hinges
from qlib.core.q.pooled import resampled_result, too_few
from qlib.core.q.result import QResult, skip
from qlib.core.q.terms import Terms, inverse_q_from_slope, with_reduced
from qlib.core.rejections import usable
from qlib.core.statistics.regression import codes_of, solve_terms
from qlib.core.statistics.resample import Jackknife, Replicates
from qlib.core.words import joined
from qlib.methods.s_decay.estimator import HOW, MIN_SPREAD_KM, offered

_PARTED = 0.3  # the widest half-interval of an exponent that still says something
_FOLDS = 10


class _Band(NamedTuple):
    """One band's regression, the positions of its rows, their `log_segments`, and its weight."""

    terms: Terms
    at: Array
    segments: Array
    weight: float


def _bands(used: pd.DataFrame, terms: str, hinges_km: Sequence[float]) -> list[_Band]:
    bands = []
    for at in by_band(used).values():
        own = Terms.of(used.iloc[at], terms)
        variance = max(np.mean(own.solve().residuals ** 2), 1e-12)
        bands.append(_Band(own, at, log_segments(own.x_km, hinges_km), 1 / variance))
    return bands


def _exponent_changes(bands: list[_Band], keep: Array) -> Array:
    """Fit y = terms + slope × x - segments · changes, with a slope for each band.

    Each band's terms and slope are taken out of its segments and of its y. What is left of all
    bands then gives the changes.
    """
    count = bands[0].segments.shape[1]
    shared = np.zeros((count + 1, count + 1))
    for band in bands:
        columns = np.column_stack([band.terms.x_km, -band.segments, band.terms.y])
        left = band.terms.removed_from(columns, keep[band.at])
        if not left.explained[0]:
            with_x = left.products[0, 1:]
            without_x = left.products[1:, 1:] - np.outer(with_x, with_x) / left.products[0, 0]
            shared += band.weight * without_x
    normal, right = shared[:-1, :-1], shared[:-1, -1]
    if np.linalg.matrix_rank(normal, rtol=1e-9, hermitian=True) < count:
        return np.full(count, np.nan)
    return np.linalg.solve(normal, right)


def _respread(band: _Band, changes: Array) -> Terms:
    """The band's regression under other exponents."""
    return replace(band.terms, y=band.terms.y + band.segments @ changes)


def _slopes(bands: list[_Band], changes: Array, keep: Array) -> list[float]:
    return [_respread(band, changes).solve(keep[band.at]).coefficients[0] for band in bands]


class _Fit(NamedTuple):
    """The rows of ``used`` are corrected with the exponents ``start``."""

    used: pd.DataFrame
    bands: list[_Band]
    start: Array
    exponents: Replicates
    slopes: Replicates


def _fit(
    measured: Measurements,
    rows: pd.DataFrame,
    hinges_km: Sequence[float],
    exponent: float,
    terms: str,
    seed: int,
) -> tuple[Choice, _Fit | None]:
    """The exponents, and each band's slope, in every replicate; or why there are none."""
    segments, fitted = log_segments(rows.x_km, hinges_km), np.full(len(hinges_km) + 1, exponent)
    for _ in range(2):  # records and station terms are chosen anew under the fitted spreading
        start = fitted
        choice = choose_terms(
            measured, rows.assign(y=rows.y + segments @ start), terms, MIN_SPREAD_KM
        )
        if why := choice.skipped or too_few(choice.rows):
            return choice._replace(skipped=why), None
        used = choice.rows[usable(choice.rows)]
        bands = _bands(used, choice.terms, hinges_km)
        fitted = start + _exponent_changes(bands, np.ones(len(used), bool))
        if not np.isfinite(fitted).all():
            span = f"{used.x_km.min():.0f} to {used.x_km.max():.0f} km"
            why = f"Records at {span} do not fix an exponent in every segment."
            return choice._replace(skipped=why), None
    jackknife = Jackknife.of(used, seed)
    changes = jackknife.apply(lambda keep: _exponent_changes(bands, keep)).values
    slopes = jackknife.holding([_slopes(bands, *one) for one in zip(changes, jackknife.masks)])
    return choice, _Fit(used, bands, start, jackknife.holding(start + changes), slopes)


def _prediction_errors(regression: Terms, known: Array) -> tuple[float, int]:
    """The sum of squares, and their freedom, in the events left out; each has a free source."""
    if known.all() or not known.any():
        return 0.0, 0
    fit = regression.solve(known)
    off = regression.y - fit.coefficients[0] * regression.x_km
    if regression.levels is not None:
        off -= np.nan_to_num(fit.level_terms)[regression.levels]
    events = regression.groups[~known]
    off = solve_terms(off[~known], None, events).residuals
    return float(off @ off), len(off) - len(set(events))


def _validation(bands: list[_Band], used: pd.DataFrame, assumed: Array, seed: int) -> pd.DataFrame:
    """RMS error of log10 amplitude in events left out, with assumed and fitted exponents."""
    events = codes_of(used.event)
    folds = np.random.default_rng(seed).permutation(events.max() + 1)[events] % _FOLDS
    errors = []
    for fold in np.unique(folds):
        known = folds != fold
        for name, changes in (("assumed", assumed), ("fitted", _exponent_changes(bands, known))):
            for band in bands:
                errors.append([name, *_prediction_errors(_respread(band, changes), known[band.at])])
    table = pd.DataFrame(errors, columns=["spreading", "squares", "freedom"])
    sums = table.groupby("spreading").sum(skipna=False)
    return (np.sqrt(sums.squares / sums.freedom) / np.log(10)).reset_index(name="rms_log10")


def _distance_model(fit: _Fit, hinges_km: Sequence[float]) -> pd.DataFrame:
    """log10 amplitude against distance, over that at the first, within the distances observed."""
    used, exponents, slopes = fit.used, fit.exponents, fit.slopes
    first_km, last_km = used.x_km.min(), used.x_km.max()
    usual_km = np.outer([1, 10, 100, 1000], [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9]).ravel()
    km = np.unique([*usual_km, *hinges_km])
    km = km[(first_km <= km) & (km <= last_km)]
    if len(km) < 2:
        km = np.array([first_km, last_km])
    segments = log_segments(km, hinges_km)
    spreading = exponents.values @ (segments - segments[0]).T
    rows = []
    for i, frequency_hz in enumerate(np.unique(used.frequency_hz)):
        logs = np.outer(slopes[i].values, km - km[0]) - spreading
        for distance_km, estimate in zip(km, slopes.holding(logs / np.log(10)).estimates()):
            rows.append([frequency_hz, distance_km, estimate.value, *estimate.interval])
    return pd.DataFrame(
        rows, columns=["frequency_hz", "distance_km", "log10_amplitude", "low", "high"]
    )


def _exponent_table(exponents: Replicates, edges_km: Sequence[float]) -> pd.DataFrame:
    rows = [
        (from_km, to_km, estimate.value, *estimate.interval)
        for (from_km, to_km), estimate in zip(pairwise(edges_km), exponents.estimates())
    ]
    return pd.DataFrame(rows, columns=["from_km", "to_km", "exponent", "low", "high"])


def _correlation(bands_hz: Array, inverse_q: Replicates, exponents: Replicates) -> pd.DataFrame:
    names = [f"1/Q at {f_hz:g} Hz" for f_hz in bands_hz]
    names += [f"exponent {i + 1}" for i in range(len(exponents.full))]
    values = pd.DataFrame(np.hstack([inverse_q.values, exponents.values]), columns=names)
    return values.corr().reset_index(names="value")


def _notes(exponents: pd.DataFrame, validation: pd.DataFrame) -> list[str]:
    fitted = "; ".join(
        f"{row.exponent:.2f} ({row.low:.2f} to {row.high:.2f}) from {row.from_km:.0f} to "
        f"{row.to_km:.0f} km"
        for row in exponents.itertuples()
    )
    errors = validation.set_index("spreading").rms_log10
    return [
        f"The spreading exponent is {fitted}.",
        f"Events left out are predicted to {errors.assumed:.3f} in log10 with the assumed "
        f"spreading, and {errors.fitted:.3f} with the fitted.",
    ]


def _cautions(exponents: pd.DataFrame, assumed_inverse_q: Array) -> list[list[str]]:
    if (exponents.high - exponents.low < 2 * _PARTED).all():
        return [[] for _ in assumed_inverse_q]
    text = f"The data cannot part spreading from Q: an exponent is uncertain by over {_PARTED:g}"
    return [[f"{text}, and the assumed one gives {q_text(one)}."] for one in assumed_inverse_q]


def fit_spreading(
    measured: Measurements,
    hinges_km: Sequence[float] = (),
    *,
    vs_km_s: float = 3.4,
    spreading_exponent: float = 1.0,
    crossover_km: float = np.inf,
    terms: str = "auto",
    max_distance_km: float = np.inf,
    seed: int = 0,
    subtract_coda: bool = True,
) -> QResult:
    """Q from direct S, with a spreading exponent for each segment between ``hinges_km``.

    The intervals of Q include what is not known of the exponents. ``details`` holds the
    "exponents", the "correlation" of all fitted values, the "distance model" as a table, and the
    "validation": the error in predicting events left out, beside that of the assumed spreading.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `SDecay`.
    hinges_km : sequence of float
        Distances at which the exponent may change, in km.
    vs_km_s : float
        The S velocity, in km/s.
    spreading_exponent : float
        The assumed η, against which the fit is judged.
    crossover_km : float
        Beyond this distance, in km, S spreads as R^-0.5.
    terms : str
        "auto" for random station terms, "event" for none, "event+station" for free ones.
    max_distance_km : float
        Farther records are left out; hypocentral, in km.
    seed : int
        Groups events and stations for resampling.
    subtract_coda : bool
        Whether to take the coda's share out of the S window. The "distance model" always keeps it.

    Returns
    -------
    QResult
    """
    require_velocity(vs_km_s=vs_km_s)
    require_hinges(hinges_km)
    as_recorded = offered(measured, 0.0, max_distance_km)
    plain, coda_notes = without_coda(as_recorded) if subtract_coda else (as_recorded, [])
    choice, fit = _fit(measured, plain, hinges_km, spreading_exponent, terms, seed)
    if fit is None:
        return skip(measured, choice.rows, choice.skipped)
    used, bands, start, exponents, slopes = fit
    bands_hz, every = np.unique(used.frequency_hz), np.ones(len(used), bool)
    inverse_q = slopes.holding(inverse_q_from_slope(slopes.values, bands_hz, vs_km_s))

    table = _exponent_table(exponents, [used.x_km.min(), *hinges_km, used.x_km.max()])
    # The assumed law in the fitted one's terms; exact if a hinge lies at its crossover.
    middles_km = np.sqrt(table.from_km * table.to_km)
    assumed = np.where(middles_km < crossover_km, spreading_exponent, 0.5) - start
    assumed_slopes = np.array(_slopes(bands, assumed, every))
    cautions = _cautions(table, inverse_q_from_slope(assumed_slopes, bands_hz, vs_km_s))
    for band, f_hz, texts in zip(bands, bands_hz, cautions):
        refit = _respread(band, exponents.full - start)
        for doubt in capped(used.iloc[band.at]):
            slope = refit.solve(doubt.free).coefficients[0]
            texts.append(f"{doubt.text} {q_text(inverse_q_from_slope(slope, f_hz, vs_km_s))}.")
    model = _distance_model(fit, hinges_km)
    model["log10_direct"] = model.log10_amplitude
    if "coda_share" in used:  # the ground shakes with the coda too
        _, recorded = _fit(measured, as_recorded, hinges_km, spreading_exponent, terms, seed)
        direct = model[["frequency_hz", "distance_km", "log10_direct"]]
        model = (
            _distance_model(recorded, hinges_km).merge(direct, "left") if recorded else model[:0]
        )
    details = {
        "exponents": table,
        "correlation": _correlation(bands_hz, inverse_q, exponents),
        "distance model": model,
        "validation": _validation(bands, used, assumed, seed),
    }
    notes = [*_notes(table, details["validation"]), *choice.notes, *coda_notes]
    y = plain.y + log_segments(plain.x_km, hinges_km) @ exponents.full
    rows = with_reduced(choice.rows.assign(y=y), choice.terms)
    hinges = f" and bent at {joined(f'{km:g}' for km in hinges_km)} km" if len(hinges_km) else ""
    return resampled_result(measured, rows, inverse_q, cautions, notes, details).described(
        measured,
        f"{HOW} The spreading was fitted together with Q{hinges}.",
        f"an S velocity of {vs_km_s:g} km/s",
        LESS_CODA if "coda_share" in rows else "",
        TERMS_TAKEN[choice.terms],
    )
