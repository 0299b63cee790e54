"""Geometric spreading fitted together with Q.

All bands share the exponents and each has its own Q. Only the shape of the decay parts them:
spreading is straight against ln R, and attenuation against R.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.base.errors import InputError, require_velocity
from qlib.base.measurements import Measurements
from qlib.estimate.q.checks import q_text
from qlib.estimate.q.coda_share import without_coda
from qlib.estimate.q.decay import chosen_terms
from qlib.estimate.q.pooled import inverse_q_from_slope, resampled_result, too_few
from qlib.estimate.q.s_decay import MIN_SPREAD_KM, offered
from qlib.estimate.q.terms import Terms, with_reduced
from qlib.estimate.result import QResult, skip
from qlib.estimate.statistics.regression import codes_of, solve_terms
from qlib.estimate.statistics.resample import Replicates, jackknife_at_once

_PARTED = 0.3  # the widest half-interval of an exponent that still says something
_FOLDS = 10


def _segments(distance_km: Array, hinges_km: Sequence[float]) -> Array:
    """The part of ln R that lies in each segment."""
    edges = np.log([1e-9, *hinges_km, 1e9])
    logs = np.log(np.asarray(distance_km, float))[:, None].clip(edges[:-1], edges[1:])
    return logs - np.append(0, edges[1:-1])


class _Joint:
    """Slopes by band, and changes of the exponents that all bands share."""

    def __init__(self, used: pd.DataFrame, terms: str, hinges_km: Sequence[float]) -> None:
        self.places = list(used.groupby("frequency_hz").indices.values())
        self.bands = [Terms(used.iloc[at], terms) for at in self.places]
        self.shapes = [_segments(band.x_km, hinges_km) for band in self.bands]
        variances = np.array([np.mean(band.solve().residuals ** 2) for band in self.bands])
        self.weights = 1 / np.maximum(variances, 1e-12)

    def fit(self, masks: Array) -> Array:
        grams = np.array(
            [
                band.products(np.column_stack([band.x_km, -shapes, band.y]), masks[:, at])
                for band, shapes, at in zip(self.bands, self.shapes, self.places)
            ]
        )
        across = grams[..., 0, 1:] / grams[..., :1, 0]
        left = np.nan_to_num(grams[..., 1:, 1:] - across[..., None] * grams[..., None, 0, 1:])
        shared = np.tensordot(self.weights, left, 1)
        normal = shared[:, :-1, :-1]
        changes = (np.linalg.pinv(normal, hermitian=True) @ shared[:, :-1, -1:])[..., 0]
        changes[np.linalg.matrix_rank(normal, rtol=1e-9, hermitian=True) < normal.shape[1]] = np.nan
        slopes = across[..., -1] - (across[..., :-1] * changes).sum(axis=-1)
        return np.hstack([slopes.T, changes])

    def prediction_error(self, kept: Array, changes: Array) -> tuple[float, int]:
        """The sum of squares, and their freedom, in the events left out; each has a free source."""
        squares, freedom = 0.0, 0
        for band, shapes, at in zip(self.bands, self.shapes, self.places):
            y, known = band.y + shapes @ changes, kept[at]
            if known.all() or not known.any():
                continue
            levels = None if band.levels is None else band.levels[known]
            size = 0 if band.levels is None else band.levels.max() + 1
            penalty = np.zeros((size, size)) if size and band.penalty is None else band.penalty
            fit = solve_terms(y[known], band.x_km[known], band.groups[known], levels, penalty)
            off = (
                y - fit.coefficients[0] * band.x_km - (fit.level_terms[band.levels] if size else 0)
            )
            events = band.groups[~known]
            off = (
                off[~known]
                - (np.bincount(events, off[~known]) / np.bincount(events).clip(1))[events]
            )
            squares, freedom = squares + float(off @ off), freedom + len(off) - len(set(events))
        return squares, freedom


def _validation(joint: _Joint, used: pd.DataFrame, assumed: Array, seed: int) -> pd.DataFrame:
    """RMS error of log10 amplitude in events left out, with assumed and fitted exponents."""
    events = codes_of(used.event)
    folds = np.random.default_rng(seed).permutation(events.max() + 1)[events] % _FOLDS
    masks = folds != np.unique(folds)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        fitted, rows = joint.fit(masks)[:, len(joint.bands) :], []
        for name, changes in (("assumed", [assumed] * len(masks)), ("fitted", fitted)):
            squares, freedom = np.sum(list(map(joint.prediction_error, masks, changes)), axis=0)
            rows.append([name, np.sqrt(squares / freedom) / np.log(10)])
    return pd.DataFrame(rows, columns=["spreading", "rms_log10"])


def _distance_model(
    replicates: Replicates, used: pd.DataFrame, hinges_km: Sequence[float]
) -> pd.DataFrame:
    """log10 amplitude against distance, over that at the first, within the distances observed."""
    bands_hz, ends_km = np.unique(used.frequency_hz), used.x_km.agg(["min", "max"])
    usual_km = np.outer([1, 10, 100, 1000], [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9]).ravel()
    km = np.unique([*usual_km, *hinges_km])
    km = km[(ends_km.iloc[0] <= km) & (km <= ends_km.iloc[1])]
    km = km if len(km) > 1 else ends_km.to_numpy()
    logs, rows = _segments(km, hinges_km), []
    for unit, frequency_hz in zip(np.eye(len(bands_hz)), bands_hz):
        for distance_km, own in zip(km, logs - logs[0]):
            weights = np.append(unit * (distance_km - km[0]), -own) / np.log(10)
            estimate = replicates.combined(weights).estimate(0)
            rows.append([frequency_hz, distance_km, estimate.value, *estimate.interval])
    return pd.DataFrame(
        rows, columns=["frequency_hz", "distance_km", "log10_amplitude", "low", "high"]
    )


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

    Returns
    -------
    QResult
    """
    require_velocity(vs_km_s=vs_km_s)
    if not (np.diff([0, *hinges_km]) > 0).all():
        raise InputError(f"hinges_km needs rising, positive distances, not {hinges_km!r}.")
    rows, coda_notes = without_coda(offered(measured, 0.0, max_distance_km))
    start, shapes = rows, _segments(rows.x_km, hinges_km)
    exponents = np.full(len(hinges_km) + 1, spreading_exponent)
    for _ in range(2):  # records and station terms are chosen anew under the fitted spreading
        rows, chosen, notes = chosen_terms(
            measured, start.assign(y=start.y + shapes @ exponents), terms, MIN_SPREAD_KM
        )
        used = rows[rows.reason == ""].reset_index(drop=True)
        if not chosen or too_few(used):
            return skip(measured, rows, too_few(used) if chosen else notes[0])
        joint, before = _Joint(used, chosen, hinges_km), exponents
        replicates = jackknife_at_once(joint.fit, used, seed)
        exponents = before + replicates.full[len(joint.bands) :]
        if not np.isfinite(exponents).all():
            span = f"{used.x_km.min():.0f} to {used.x_km.max():.0f} km"
            return skip(
                measured, rows, f"Records at {span} do not fix an exponent in every segment."
            )
    bands_hz, count = np.unique(used.frequency_hz), len(joint.bands)
    replicates = replicates.map(lambda values: values + np.append(np.zeros(count), before))
    scale = np.append(inverse_q_from_slope(1.0, bands_hz, vs_km_s), np.ones(len(exponents)))
    answers = replicates.map(lambda values: values * scale)
    estimates = [answers.estimate(count + i) for i in range(len(exponents))]
    edges_km = [used.x_km.min(), *hinges_km, used.x_km.max()]
    table = pd.DataFrame(
        [(a, b, e.value, *e.interval) for a, b, e in zip(edges_km, edges_km[1:], estimates)],
        columns=["from_km", "to_km", "exponent", "low", "high"],
    )
    # The assumed law in the fitted one's terms; exact if a hinge lies at its crossover.
    middles_km = np.sqrt(table.from_km * table.to_km)
    assumed = np.where(middles_km < crossover_km, spreading_exponent, 0.5) - before
    validation = _validation(joint, used, assumed, seed)
    names = [f"1/Q at {f_hz:g} Hz" for f_hz in bands_hz] + [
        f"exponent {i + 1}" for i in table.index
    ]
    shifts = pd.DataFrame(np.vstack([answers.full, *answers.left_out.values()]), columns=names)
    details = {
        "exponents": table,
        "correlation": shifts.corr().reset_index(names="value"),
        "distance model": _distance_model(replicates, used, hinges_km),
        "validation": validation,
    }
    fitted = "; ".join(
        f"{row.exponent:.2f} ({row.low:.2f} to {row.high:.2f}) from {row.from_km:.0f} to "
        f"{row.to_km:.0f} km"
        for row in table.itertuples()
    )
    errors = (
        "Events left out are predicted to {:.3f} in log10 with the assumed spreading, and "
        "{:.3f} with the fitted."
    )
    notes = [
        f"The spreading exponent is {fitted}.",
        errors.format(*validation.rms_log10),
        *notes,
        *coda_notes,
    ]
    texts = [""] * count
    if not (table.high - table.low < 2 * _PARTED).all():
        for i, (band, own) in enumerate(zip(joint.bands, joint.shapes)):
            fixed = solve_terms(
                band.y + own @ assumed, band.x_km, band.groups, band.levels, band.penalty
            )
            texts[i] = (
                "The data cannot part spreading from Q: an exponent is uncertain by over "
                f"{_PARTED:g}, and the assumed one gives "
                f"{q_text(fixed.coefficients[0] * scale[i])}."
            )
    rows = with_reduced(rows.assign(y=start.y + shapes @ exponents), chosen)
    inverse_q = answers.map(lambda values: values[:, :count])
    return resampled_result(measured, rows, inverse_q, texts, notes, details)
