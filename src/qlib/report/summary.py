"""What a run says in words: its answers, its methods, and the parameters that had no effect."""

from collections.abc import Iterator, Sequence
from importlib.metadata import version
from math import isfinite, isnan
from typing import Any

import pandas as pd

from qlib.core.measuring.run import audited
from qlib.core.methods import title_of
from qlib.core.parameters import usual
from qlib.core.rejections import Kind, rejected_for, usable
from qlib.core.result import Result
from qlib.core.statistics.resample import MOST_GROUPS
from qlib.core.words import counted, extent, joined
from qlib.read.dataset import Dataset
from qlib.report.pages import studies

_CELLS = ("answer", "q0", "n", "band", "q", "caution", "detail")
_RECORD = ["event", "station"]
_DIGITS = ["Zero", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine"]
_OF_WAVEFORMS = (
    "vp_km_s bands_hz min_snr coda_length_s heed_audit default_depth_km units date_order"
)
_LIMITS = {
    "max_distance_km": "distance_km",
    "crossover_km": "distance_km",
    "min_distance_km": "epicentral_km",
}


def _leading(results: Sequence[Result]) -> list[Result]:
    """The results that ran, less those for which a recommended one of the same method stands."""
    ran = [result for result in results if not result.skipped]
    advised = {(r.method, type(r)) for r in ran if r.estimator == "recommended"}
    return [r for r in ran if r.estimator == "recommended" or (r.method, type(r)) not in advised]


def _records(results: Sequence[Result]) -> pd.DataFrame:
    """The records that any of these results used."""
    columns = [*_RECORD, "site", "distance_km"]
    tables = (r.rows.reindex(columns=columns)[usable(r.rows)] for r in results)
    return pd.concat(table.drop_duplicates(_RECORD) for table in tables).drop_duplicates(_RECORD)


def _counted_at(records: pd.DataFrame, count: str) -> str:
    distances_km = records.distance_km.dropna()
    return f"{count} at {extent(distances_km, 'km')}" if len(distances_km) else count


def answers(results: Sequence[Result]) -> list[dict[str, Any]]:
    """A row a method and kind of result, for its first reference; the advised ones come first."""
    rows: dict[Any, dict[str, Any]] = {}
    leading = _leading(results)
    for result in sorted(results, key=lambda r: (bool(r.skipped), r.estimator != "recommended")):
        advised = result.estimator == "recommended"
        row: dict[str, Any] = {"method": result.title, **dict.fromkeys(_CELLS, "")}
        if not result.skipped:
            row |= result.summary() | {"records": len(_records([result]))}
        row |= {"advised": advised, "quote": advised and row.get("quote", False)}
        row |= {"leads": any(result is one for one in leading), "skipped": result.skipped}
        rows.setdefault((result.method, result.title, type(result)), row)
    rejected = {method for row in rows.values() for method in row.pop("rejects", ())}
    return [
        row | {"quote": row["quote"] and method not in rejected}
        for (method, *_), row in rows.items()
    ]


def records_used(results: Sequence[Result]) -> int:
    """How many records the paragraph on methods counts as used."""
    return len(_records(leading)) if (leading := _leading(results)) else 0


def _left_out(results: Sequence[Result]) -> list[str]:
    """Sentences on the records that the audit or the user took out."""
    kinds = Kind.AUDIT, Kind.EXCLUDED, Kind.NOT_CHOSEN
    rows = pd.concat(
        r.rows.loc[rejected_for(r.rows, *kinds), [*_RECORD, "reason"]] for r in results
    )
    used = _records(results)[_RECORD]

    def count(rows: pd.DataFrame) -> str:
        records = rows[_RECORD].drop_duplicates()
        partly = len(records.merge(used))
        note = f" ({partly} of them only in some bands or methods)" if partly else ""
        return counted(len(records), "record") + note

    text = []
    if len(audited := rows[rejected_for(rows, Kind.AUDIT)]):
        text.append(f"A test of the metadata against the waveforms cost {count(audited)}.")
    if len(excluded := rows[rejected_for(rows, Kind.EXCLUDED)]):
        text.append(f"We excluded {count(excluded)} ourselves.")
    for reason, own in rows[rejected_for(rows, Kind.NOT_CHOSEN)].groupby("reason"):
        why = str(reason).partition(":")[2].strip().rstrip(".")
        text.append(f"We chose to leave out {count(own)}: {why}.")
    return text


def _took(phrases: Sequence[str]) -> str:
    nested = any(", " in phrase or " and " in phrase for phrase in phrases)
    return joined(phrases, "; " if nested else ", ")


def _methods(results: Sequence[Result], used: int) -> list[str]:
    """Each method's sentence and values. Values that all of them share are given once."""
    alike: dict[str, list[Result]] = {}
    for result in results:
        alike.setdefault(result.how or f"We applied the method “{result.title}”.", []).append(
            result
        )
    taken = {how: [p for result in own for p in result.settings()] for how, own in alike.items()}
    first, *others = taken.values()
    shared = [phrase for phrase in first if others and all(phrase in own for own in others)]
    text = [f"For every method we took {_took(shared)}."] if shared else []
    for how, own in alike.items():
        phrases = [phrase for phrase in taken[how] if phrase not in shared]
        if len(records := _records(own)) < used:
            phrases.insert(0, _counted_at(records, counted(len(records), "record")))
        text.append(f"{how} We took {_took(phrases)}." if phrases else how)
    return text


def methods_paragraph(dataset: Dataset, results: Sequence[Result]) -> tuple[str, list[str]] | None:
    """What these results did and applied; and the references that they cite, in full."""
    if not (ran := _leading(results)):
        return None
    used = _records(ran)
    share = _counted_at(used, f"{len(used)} of {counted(len(dataset.records), 'record')}")
    text = [
        f"We used {share}, from {counted(used.event.nunique(), 'event')} at "
        f"{counted(used.site.fillna(used.station).nunique(), 'station')}"
        + ("." if dataset.evidence == "recorded" else "; all are synthetic."),
        "Windows were left out where clipping, a gap, a spike or a second event was found."
        if dataset.pairs
        else "The amplitudes were taken from a table, with no check of noise or of flaws.",
        *_left_out(ran),
        *_methods(ran, len(used)),
        *dict.fromkeys(filter(None, (result.closing() for result in ran))),
        f"The work was done with qlib {version('qlib-seismic')}.",
    ]
    return " ".join(text), sorted({full for result in ran for full in result.references()})


def _macro_name(*parts: str) -> str:
    """TeX allows only letters in a name: q0_low becomes QZeroLow, and 1.5 OnePointFive."""
    text = "".join(word.capitalize() for part in parts for word in part.split("_"))
    spelt = (_DIGITS[int(c)] if c.isdigit() else "Point" if c == "." else c for c in text)
    return "".join(part for part in spelt if part.isascii() and part.isalpha())


def macros(study: str, dataset: Dataset, results: Sequence[Result], sources: pd.DataFrame) -> str:
    """The text of macros.tex: headline numbers, so that a paper never retypes them."""
    values: dict[tuple[str, ...], str] = {("evidence",): dataset.evidence}
    values[("records",)] = str(len(dataset.records))
    values |= {("events",): str(len(dataset.events)), ("stations",): str(len(dataset.stations))}
    numbers: dict[tuple[str, ...], tuple[float, int]] = {}
    for result in results:
        numbers |= {(result.method, result.estimator, *k): v for k, v in result.macros().items()}
    if len(sources):
        by_event = sources.groupby("event").mw.median()
        numbers |= {("mw_smallest",): (by_event.min(), 2), ("mw_largest",): (by_event.max(), 2)}
    texts = {
        **values,
        **{key: f"{v:.{places}f}" for key, (v, places) in numbers.items() if isfinite(v)},
    }
    lines = [
        f"\\newcommand{{\\{_macro_name(study, *key)}}}{{{text}}}" for key, text in texts.items()
    ]
    return "\n".join([f"% Written by qlib. Evidence: {dataset.evidence}.", *lines, ""])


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
