"""How each method's Q moves with the analyst's choices."""

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qlib.core.measurements import Measurements
from qlib.core.methods import methods
from qlib.core.q.result import Q_COLUMNS, QResult, labelled_rows
from qlib.core.rejections import reject, usable
from qlib.extras.compare.estimator import estimate_q
from qlib.methods.coda_q.estimator import coda_q_by

_SPREADING_STEP = 0.25
_STRONG_SNR = 10
PAPER_FIXED = "paper, fixed lapse time"  # its `variant` in the table of choices

Rows = list[dict[str, Any]]


def _variants(
    measured: Measurements, options: dict[str, Any], other_lapses: Sequence[Measurements]
) -> Iterator[tuple[str, str, Measurements, dict[str, Any]]]:
    """Each other choice: its kind, its label, its measurements and the options that it changes."""
    method = measured.method
    if (wave := methods()[method].wave) != "coda":
        name = "lg_spreading_exponent" if wave == "Lg" else "spreading_exponent"
        for exponent in options[name] + np.array([-1, 1]) * _SPREADING_STEP:
            yield "spreading", f"η = {exponent:g}", measured, {name: exponent}
    if method in ("s_decay", "lg_decay"):
        yield "site terms", "none", measured, {"terms": "event"}
        yield "site terms", "free", measured, {"terms": "event+station"}
    elif method.startswith("coda_norm"):
        yield "site terms", "free", measured, {"terms": "station"}
    for other in {other.recipe.lapse_s: other for other in other_lapses}.values():
        yield "lapse time", f"{other.recipe.lapse_s:g} s", other, {}
    rows = measured.rows
    middle_km = rows.distance_km[usable(rows)].median()
    strong = replace(measured, recipe=replace(measured.recipe, min_snr=_STRONG_SNR))
    if wave == "coda":  # the others choose by expected amplitude
        strong = replace(measured, rows=reject(rows, rows.snr < _STRONG_SNR, "weak"))
    yield "selection", f"S/N over {_STRONG_SNR}", strong, {}
    nearer = replace(measured, rows=rows[rows.distance_km <= middle_km])
    yield "selection", "nearer half", nearer, {}


def _refits(
    measured: Measurements, options: dict[str, Any], other_lapses: Sequence[Measurements]
) -> tuple[Rows, Rows]:
    """One method's Q under the other choices, and in each interval of lapse time."""
    varied: Rows = []
    for choice, variant, changed, changes in _variants(measured, options, other_lapses):
        table = estimate_q(changed, **options | changes).table
        varied += labelled_rows(table, {"choice": choice, "variant": variant})
    if "lapse" not in measured.tables:
        return varied, []
    bands = coda_q_by(measured, "lapse", seed=options["seed"])[0]
    labels = [f"from {lapse_s:g} s" for lapse_s in bands.lapse_from_s]
    return varied, labelled_rows(bands.assign(variant=labels), {"choice": "lapse time"})


def vary_choices(
    measured: Sequence[Measurements],
    results: Sequence[QResult],
    other_lapses: Sequence[Measurements] = (),
    *,
    cache: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Q by band of each method as it stands, and under other spreading, terms, lapse and selection.

    ``results`` came from `estimate_q` with these ``options``; ``paper`` ones count as a choice.
    Coda normalisation with ``coef=0`` is the variant "paper, fixed lapse time".
    ``other_lapses`` are coda normalisation measurements at other lapse times.

    Parameters
    ----------
    measured : sequence of Measurements
    results : sequence of QResult
        One for each.
    other_lapses : sequence of Measurements
    cache : bool
        Has no effect: the refits are never stored.
    **options
        Those of `estimate_q`.

    Returns
    -------
    pandas.DataFrame
        The rows of q.csv, by ``choice`` and ``variant``.
    """
    inspect.signature(estimate_q).bind(None, **options)  # refuses an unknown option
    options = (estimate_q.__kwdefaults__ or {}) | options
    rows: Rows = []
    by_lapse: Rows = []
    for one, result in zip(measured, results):
        if result.skipped:
            continue
        advised = one.estimator == "recommended"
        variant = PAPER_FIXED if one.coda_window == "fixed" else one.estimator
        label = {"choice": "none" if advised else "estimator", "variant": variant}
        rows += labelled_rows(result.table, label)
        if advised:
            own_lapses = [other for other in other_lapses if other.method == one.method]
            varied, late = _refits(one, options, own_lapses)
            rows, by_lapse = rows + varied, by_lapse + late
    columns = ["choice", "variant", *Q_COLUMNS, *(name for row in rows for name in row)]
    return pd.DataFrame(rows + by_lapse, columns=list(dict.fromkeys(columns)))
