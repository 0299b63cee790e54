"""Say which of the parameters that a user has changed can have had no effect on these data."""

from collections.abc import Iterator, Sequence
from math import isnan
from typing import Any

from qlib.core.measuring.run import audited
from qlib.core.methods import title_of
from qlib.core.parameters import usual
from qlib.core.result import Result
from qlib.core.statistics.resample import MOST_GROUPS
from qlib.read.dataset import Dataset
from qlib.report.pages import studies

_OF_WAVEFORMS = (
    "vp_km_s bands_hz min_snr coda_length_s heed_audit default_depth_km units date_order"
)
_LIMITS = {
    "max_distance_km": "distance_km",
    "crossover_km": "distance_km",
    "min_distance_km": "epicentral_km",
}


def _lacking(dataset: Dataset, about: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Parameters, and what the data lack for them to act on."""
    if not dataset.pairs:
        yield _OF_WAVEFORMS, "the data are a table of amplitudes"
    if dataset.truth:
        yield "units date_order columns", "a twin has its own"
    if not dataset.pairs:
        return
    yield "columns", "the data are no table of amplitudes"
    if not any(isnan(pair.event.depth_km) for pair in dataset.pairs):
        yield "default_depth_km", "every event has a depth"
    if "table" not in set(dataset.files.kind):
        yield "date_order", "no table holds dates"
    if not audited(dataset).faults:
        yield "heed_audit", "the audit finds no fault"
    if (dataset.records[["p_from", "s_from"]] == "pick").all(axis=None) and not about.get("fits_p"):
        yield "vp_km_s", "every arrival is picked"
    if not dataset.truth and len(dataset.records) <= MOST_GROUPS and not about.get("random"):
        yield "seed", "the records are few enough to be left out one by one"


def _idle(
    study: str, given: dict[str, Any], dataset: Dataset, results: Sequence[Result]
) -> Iterator[tuple[str, str]]:
    about, defaults = studies().get(study, {}), usual(study)
    yield from _lacking(dataset, about)
    for name in _LIMITS.keys() & given.keys() & defaults.keys():
        low_km, high_km = sorted([given[name], defaults[name].default])
        distance_km = dataset.records[_LIMITS[name]]
        if not (distance_km > low_km).any():
            yield name, f"no record lies beyond {low_km:g} km"
        elif name != "crossover_km" and not distance_km.between(low_km, high_km).any():
            yield name, f"no record lies between {low_km:g} and {high_km:g} km"
    for name, needed in about.get("needs", {}).items():
        if not given.get(needed):
            yield name, f"{needed} is not set"
    for method, names in about.get("only_for", {}).items():
        code, _, estimator = method.partition(" ")
        own = [r for r in results if code in (r.method, *r.tables())]
        if all(result.skipped for result in own if estimator in ("", result.estimator)):
            title = title_of(code, estimator or "recommended")
            yield names, f"it serves only one method, which gave no result ({title})"


def without_effect(
    study: str, given: dict[str, Any], dataset: Dataset, results: Sequence[Result]
) -> list[str]:
    """A sentence for each such parameter. `studies` says what a notebook's own ones serve."""
    defaults = usual(study)
    reasons: dict[str, str] = {}
    for names, why in _idle(study, given, dataset, results):
        for name in names.split():
            reasons.setdefault(name, why)
    return [
        f"{name} = {value!r} had no effect on the numbers reported: {reasons[name]}."
        for name, value in given.items()
        if name in reasons and name in defaults and value != defaults[name].default
    ]
