"""Every Q method behind one set of options, and how each answer moves with them."""

import inspect
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

import qlib
from qlib.base.bands import BandsHz
from qlib.base.measurements import Measurements, usable
from qlib.base.methods import METHODS
from qlib.estimate.coda import coda_q_by
from qlib.estimate.pooled import require_method
from qlib.estimate.predicted import as_predicted
from qlib.estimate.result import Q_COLUMNS, QResult, reject, tabulate
from qlib.estimate.scattering import Medium
from qlib.measuring.recipe import Recipe

# The methods of the four studies, each of which has a recipe of its own and gives one Q.
_STUDIED = {name: m for name, m in METHODS.items() if m.gives == "Q" and not m.part}
_SPREADING_STEP = 0.25
_STRONG_SNR = 10


def q_recipes(
    estimator: str = "recommended",
    bands_hz: BandsHz = (1.5, 3, 6, 12),
    min_snr: float = 3.0,
    vs_km_s: float = 3.5,
    *,
    coda_start_s: float = 0.0,
    coda_length_s: float = 40.0,
    coda_spreading_exponent: float = 1.0,
) -> list[Recipe]:
    """A recipe for each of the seven Q methods, with the same bands and the same threshold.

    Parameters
    ----------
    estimator : str
        "recommended", or "paper" for our reading of the study's recipe.
    bands_hz : sequence
        Octave centres, or [low, high] pairs, in Hz.
    min_snr : float
        Least amplitude of the signal over that of the noise before P.
    vs_km_s : float
        The S velocity, in km/s.
    coda_start_s : float
        A fixed lapse time to start coda Q at, in s; 0 means twice the S travel time.
    coda_length_s : float
        Longest coda that is fitted, in s.
    coda_spreading_exponent : float
        Coda amplitude spreads as lapse time to minus this power.

    Returns
    -------
    list of recipes
        For `measure`, and then `estimate_q`.
    """
    options = {"velocity_km_s": vs_km_s, "start_s": coda_start_s, "length_s": coda_length_s}
    options["spreading_exponent"] = coda_spreading_exponent
    recipes = []
    for method in _STUDIED.values():
        recipe = getattr(qlib, method.recipe)
        own = {field.name: options[field.name] for field in fields(recipe) if field.name in options}
        recipes.append(recipe(estimator, bands_hz, min_snr, **own))
    return recipes


def estimate_q(
    measured: Measurements,
    *,
    vs_km_s: float = 3.5,
    vp_km_s: float = 6.06,
    spreading_exponent: float = 1.0,
    lg_spreading_exponent: float = 0.5,
    crossover_km: float = np.inf,
    terms: str = "auto",
    seed: int = 0,
) -> QResult:
    """Apply the estimator that the measurements were made for, with the options that it has.

    Parameters
    ----------
    measured : Measurements
        Of one of `q_recipes`.
    vs_km_s : float
        The S velocity, in km/s.
    vp_km_s : float
        The P velocity, in km/s.
    spreading_exponent : float
        η in R^-η.
    lg_spreading_exponent : float
        η for Lg.
    crossover_km : float
        Beyond this distance, in km, S spreads as R^-0.5.
    terms : str
        "auto" for random station terms, "event" for none, "event+station" for free ones.
    seed : int
        Groups events and stations for resampling.

    Returns
    -------
    QResult

    Examples
    --------
    >>> every = qlib.measure(qlib.read_data("grsn"), qlib.q_recipes(bands_hz=[1.5, 3]))
    >>> [qlib.estimate_q(measured).title for measured in every][3]
    'Decay of Lg'
    """
    require_method(measured, *_STUDIED)
    method = _STUDIED[measured.method]
    estimator = getattr(qlib, method.estimator)
    options: dict[str, Any] = {"terms": terms, "seed": seed}
    options |= {"vs_km_s": vs_km_s, "vp_km_s": vp_km_s, "crossover_km": crossover_km}
    options["spreading_exponent"] = (
        lg_spreading_exponent if method.wave == "Lg" else spreading_exponent
    )
    taken = inspect.signature(estimator).parameters
    return estimator(measured, **{name: value for name, value in options.items() if name in taken})


def predicted_q(
    medium: Medium, measured: Sequence[Measurements], results: Sequence[QResult], **options: Any
) -> pd.DataFrame:
    """The Q that each method should measure in a fitted medium, beside the Q that it did measure.

    The medium's envelopes are read in each method's own windows, on the records that it used, and
    go through its estimator. P waves and ``paper`` results are left out.

    Parameters
    ----------
    medium : Medium
        From `scattering`.
    measured, results : sequence
        Each method's measurements, and its result from `estimate_q`.
    **options
        Those that `estimate_q` was given.

    Returns
    -------
    pandas.DataFrame
        The rows of q.csv, with ``predicted_inverse_q`` and, where that is positive,
        ``predicted_q``.
    """
    tables = []
    for one, result in zip(measured, results) if any(medium.bands()) else ():
        if (
            not result.skipped
            and one.estimator == "recommended"
            and METHODS[one.method].wave != "P"
        ):
            predicted = as_predicted(medium, one, result)
            if len(predicted.rows):
                own = estimate_q(predicted, **options).table.set_index("frequency_hz").inverse_q
                tables.append(
                    result.table.join(own.rename("predicted_inverse_q"), "frequency_hz", "inner")
                )
    columns = [*Q_COLUMNS, "predicted_inverse_q"]
    table = (
        pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)
    )
    inverse_q = table.predicted_inverse_q.astype(float)
    return table.assign(predicted_q=1 / inverse_q.where(inverse_q > 0))


def _variants(
    measured: Measurements, options: dict[str, Any], other_lapses: Sequence[Measurements]
) -> dict[tuple[str, str], QResult]:
    """One method under other choices, by the kind of choice and its label."""
    method, found = measured.method, {}

    def add(kind: str, label: str, changed: Measurements = measured, **changes: Any) -> None:
        result = estimate_q(changed, **options | changes)
        found[kind, label] = replace(result, rows=pd.DataFrame(), details={})  # they can be large

    if (wave := METHODS[method].wave) != "coda":
        name, usual = (
            ("lg_spreading_exponent", 0.5) if wave == "Lg" else ("spreading_exponent", 1.0)
        )
        for exponent in options.get(name, usual) + np.array([-1, 1]) * _SPREADING_STEP:
            add("spreading", f"η = {exponent:g}", measured, **{name: exponent})
    if method in ("s_decay", "lg_decay"):
        add("site terms", "none", terms="event")
        add("site terms", "free", terms="event+station")
    elif method.startswith("coda_norm"):
        add("site terms", "free", terms="station")
    for other in (m for m in other_lapses if m.method == method):
        add("lapse time", f"{other.recipe.lapse_s:g} s", other)
    rows = measured.rows
    middle_km = rows.distance_km[usable(rows)].median()
    strong = replace(measured, recipe=replace(measured.recipe, min_snr=_STRONG_SNR))
    if wave == "coda":  # the others choose by expected amplitude
        strong = replace(measured, rows=reject(rows, rows.snr < _STRONG_SNR, "weak"))
    add("selection", f"S/N over {_STRONG_SNR}", strong)
    add("selection", "nearer half", replace(measured, rows=rows[rows.distance_km <= middle_km]))
    return found


def vary_choices(
    measured: Sequence[Measurements],
    results: Sequence[QResult],
    other_lapses: Sequence[Measurements] = (),
    **options: Any,
) -> pd.DataFrame:
    """Q by band of each method as it stands, and under other spreading, terms, lapse and selection.

    ``results`` came from `estimate_q` with these ``options``; ``paper`` ones count as a choice.
    ``other_lapses`` are coda normalisation measurements at other lapse times.

    Parameters
    ----------
    measured : sequence of Measurements
    results : sequence of QResult
        One for each.
    other_lapses : sequence of Measurements
    **options
        Those of `estimate_q`.

    Returns
    -------
    pandas.DataFrame
        The rows of q.csv, by ``choice`` and ``variant``.
    """
    found, lapses = {}, []
    for one, result in zip(measured, results):
        if result.skipped:
            continue
        if one.estimator != "recommended":
            found["estimator", one.estimator, one.method] = result
            continue
        found["none", "recommended", one.method] = result
        found |= {(*key, one.method): r for key, r in _variants(one, options, other_lapses).items()}
        if "lapse" in one.tables:
            bands = coda_q_by(one, "lapse", seed=options.get("seed", 0))[0]
            labels = [f"from {lapse_s:g} s" for lapse_s in bands.lapse_from_s]
            lapses.append(bands.assign(choice="lapse time", variant=labels))
    table = tabulate(found, ["choice", "variant", "method"])[0]
    return pd.concat([table, *lapses], ignore_index=True)[table.columns]
