"""Every Q method behind one set of options, and how each answer moves with them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qlib.base.bands import BandsHz
from qlib.base.measurements import Measurements
from qlib.estimate.coda import coda_q, coda_q_by
from qlib.estimate.coda_norm import coda_norm
from qlib.estimate.lg import lg_decay
from qlib.estimate.result import QResult, reject, tabulate
from qlib.estimate.s_decay import s_decay
from qlib.estimate.two_station import lg_two_station
from qlib.measuring.coda import CodaEnvelope, CodaSpectral
from qlib.measuring.coda_norm import CodaNormP, CodaNormS
from qlib.measuring.lg import LgDecay, LgTwoStation
from qlib.measuring.recipe import Recipe
from qlib.measuring.s_wave import SDecay

_RECIPES = (SDecay, CodaNormS, CodaNormP, LgDecay, LgTwoStation, CodaSpectral, CodaEnvelope)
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
    """A recipe for each of the seven Q methods, with the same bands and the same threshold."""
    recipes = [recipe(estimator, bands_hz, min_snr) for recipe in _RECIPES]
    coda: dict[str, Any] = {"start_s": coda_start_s, "length_s": coda_length_s}
    coda["spreading_exponent"] = coda_spreading_exponent
    recipes = [
        replace(r, **coda) if isinstance(r, CodaSpectral | CodaEnvelope) else r for r in recipes
    ]
    return [replace(r, velocity_km_s=vs_km_s) if isinstance(r, LgDecay) else r for r in recipes]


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
    """Apply the estimator that the measurements were made for, with the options that it has."""
    common: dict[str, Any] = {"vs_km_s": vs_km_s, "seed": seed}
    if measured.method.startswith("lg"):
        common["spreading_exponent"] = lg_spreading_exponent
        if measured.method == "lg_decay":
            return lg_decay(measured, **common, terms=terms)
        return lg_two_station(measured, **common)
    common |= {"spreading_exponent": spreading_exponent, "crossover_km": crossover_km}
    if measured.method == "s_decay":
        return s_decay(measured, **common, terms=terms)
    if measured.method.startswith("coda_norm"):
        return coda_norm(measured, **common, vp_km_s=vp_km_s, terms=terms)
    return coda_q(measured, seed=seed)


def _variants(
    measured: Measurements, options: dict[str, Any], other_lapses: Sequence[Measurements]
) -> dict[tuple[str, str], QResult]:
    """One method under other choices, by the kind of choice and its label."""
    method, found = measured.method, {}

    def add(kind: str, label: str, rows: Any = None, **changes: Any) -> None:
        changed = measured if rows is None else replace(measured, rows=rows)
        found[kind, label] = estimate_q(changed, **options | changes)

    if method not in ("coda_spectral", "coda_envelope"):
        name, usual = (
            ("lg_spreading_exponent", 0.5)
            if method.startswith("lg")
            else ("spreading_exponent", 1.0)
        )
        for exponent in options.get(name, usual) + np.array([-1, 1]) * _SPREADING_STEP:
            add("spreading", f"n = {exponent:g}", None, **{name: exponent})
    if method in ("s_decay", "lg_decay"):
        add("site terms", "none", terms="event")
        add("site terms", "free", terms="event+station")
    elif method.startswith("coda_norm"):
        add("site terms", "free", terms="station")
    for other in (m for m in other_lapses if m.method == method):
        found["lapse time", f"{other.recipe.lapse_s:g} s"] = estimate_q(other, **options)
    rows, middle_km = measured.rows, measured.used.distance_km.median()
    strong = replace(measured, recipe=replace(measured.recipe, min_snr=_STRONG_SNR))
    if method in ("coda_spectral", "coda_envelope"):  # the others choose by expected amplitude
        strong = replace(measured, rows=reject(rows, rows.snr < _STRONG_SNR, "weak"))
    found["selection", f"S/N over {_STRONG_SNR}"] = estimate_q(strong, **options)
    add("selection", "nearer half", rows[rows.distance_km <= middle_km])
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
