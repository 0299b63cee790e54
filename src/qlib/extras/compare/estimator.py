"""Every Q method behind one set of options."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

import qlib
from qlib.core.bands import BandsHz
from qlib.core.errors import require_choice
from qlib.core.measurements import Measurements, require_method
from qlib.core.measuring.recipe import Recipe
from qlib.core.methods import methods
from qlib.core.q.result import Q_COLUMNS, QResult
from qlib.extras.compare.predicted import as_predicted
from qlib.methods.envelopes.result import FittedMedium, Medium
from qlib.read.amplitudes import AmplitudeTable
from qlib.read.dataset import Dataset

_REGIONAL_KM = 150.0
# The methods of the four studies, each of which has a recipe of its own and gives one Q.
_STUDIED = {name: m for name, m in methods().items() if m.gives == "Q" and not m.part}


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


def map_recipe(dataset: Dataset, wave: str = "auto") -> Callable[..., Recipe]:
    """The recipe whose amplitudes `q_map` should map.

    Parameters
    ----------
    dataset : Dataset
    wave : str
        "S" or "Lg". "auto" takes Lg if most paths are over 150 km, or if a table says so.

    Returns
    -------
    callable
        `SDecay` or `LgDecay`.
    """
    require_choice("wave", wave, ("auto", "S", "Lg"))
    of_lg = isinstance(dataset, AmplitudeTable) and (dataset.amplitudes.method == "lg_decay").any()
    if wave == "auto":
        wave = "Lg" if of_lg or dataset.offered.distance_km.median() > _REGIONAL_KM else "S"
    return qlib.LgDecay if wave == "Lg" else qlib.SDecay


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
    options = {"vs_km_s": vs_km_s, "vp_km_s": vp_km_s, "spreading_exponent": spreading_exponent}
    options |= {"lg_spreading_exponent": lg_spreading_exponent, "crossover_km": crossover_km}
    own = own_options(measured.method, options | {"terms": terms, "seed": seed})
    return getattr(qlib, _STUDIED[measured.method].estimator)(measured, **own)


def own_options(method: str, options: dict[str, Any]) -> dict[str, Any]:
    """Those of all the options of `estimate_q` that a method's estimator takes, by its names."""
    if methods()[method].wave == "Lg":
        options = options | {"spreading_exponent": options["lg_spreading_exponent"]}
    taken = inspect.signature(getattr(qlib, methods()[method].estimator)).parameters
    return {name: value for name, value in options.items() if name in taken}


def _predicted(
    medium: FittedMedium, measured: Measurements, result: QResult, options: dict[str, Any]
) -> dict[float, float]:
    """1/Q by band."""
    if not medium.bands_hz or (predicted := as_predicted(medium, measured, result)).rows.empty:
        return {}
    table = estimate_q(predicted, **options).table
    return dict(zip(table.frequency_hz, table.inverse_q))


def predicted_q(
    medium: Medium,
    measured: Sequence[Measurements],
    results: Sequence[QResult],
    *,
    layers: FittedMedium | None = None,
    **options: Any,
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
    layers : Layers, optional
        From `layers`; what they predict is added as ``layered_inverse_q`` and ``layered_q``.
    **options
        Those that `estimate_q` was given.

    Returns
    -------
    pandas.DataFrame
        The rows of q.csv, with ``predicted_inverse_q`` and, where that is positive,
        ``predicted_q``.
    """
    media: dict[str, FittedMedium] = {"predicted": medium}
    if layers is not None:
        media["layered"] = layers
    names = [f"{name}_inverse_q" for name in media]
    tables = []
    for one, result in zip(measured, results):
        if result.skipped or one.estimator != "recommended" or methods()[one.method].wave == "P":
            continue
        found = [_predicted(own, one, result, options) for own in media.values()]
        table = result.table.assign(
            **{n: result.table.frequency_hz.map(f) for n, f in zip(names, found)}
        )
        tables.append(table[table.frequency_hz.isin([f_hz for own in found for f_hz in own])])
    columns = [*Q_COLUMNS, *names]
    table = (
        pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)
    )
    for name in media:
        inverse_q = table[f"{name}_inverse_q"].astype(float)
        table[f"{name}_q"] = 1 / inverse_q.where(inverse_q > 0)
    return table
