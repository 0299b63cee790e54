"""`qlib check`: what a folder holds, what it lacks, and which methods it can serve."""

from collections.abc import Collection
from dataclasses import replace
from pkgutil import resolve_name
from typing import NamedTuple

import qlib
from qlib.core.measurements import Measurements
from qlib.core.measuring.run import audited, measure
from qlib.core.methods import Method, methods, served_by_tables
from qlib.core.rejections import count_reasons
from qlib.core.words import counted
from qlib.read.dataset import Dataset
from qlib.read.datasets import read_data
from qlib.records.audit.network import in_words

_RECORDS_TRIED = 600
_SAMPLE_EVENTS, _SAMPLE_SITES = 5, 6


class Verdict(NamedTuple):
    """Why a method cannot run on what was measured, or else how many records it can use."""

    measured: Measurements
    why_not: str
    records: int
    unresolved: bool = False


def _largest_events(dataset: Dataset) -> Dataset:
    events = dataset.events.sort_values("magnitude", ascending=False, kind="stable")
    names = set(events.event[events.records.cumsum() - events.records < _RECORDS_TRIED])
    if len(names) == len(events):
        return dataset
    return replace(dataset, pairs=tuple(pair for pair in dataset.pairs if pair.event.name in names))


def _sample(dataset: Dataset) -> Dataset:
    """The few largest events, at the nearest of the sites that recorded most of them."""
    events = dataset.events.sort_values("magnitude", ascending=False, kind="stable")
    records = dataset.records[dataset.records.event.isin(events.event[:_SAMPLE_EVENTS])]
    sites = records.groupby("site").agg(events=("event", "nunique"), km=("distance_km", "mean"))
    best = sites.sort_values(["events", "km"], ascending=[False, True]).index[:_SAMPLE_SITES]
    chosen = records.index[records.site.isin(best)]
    return replace(dataset, pairs=tuple(dataset.pairs[i] for i in chosen))


def _verdict(method: Method, measured: Measurements) -> Verdict:
    if method.why_not:
        why_not = resolve_name(method.why_not)(measured)
        return Verdict(measured, why_not, measured.used.record.nunique())
    result = getattr(qlib, method.estimator)(measured)
    unresolved = method.gives == "Q" and not (result.table.status == "ok").any()
    return Verdict(measured, result.skipped, result.used.record.nunique(), unresolved)


def _tried(dataset: Dataset, names: Collection[str]) -> dict[str, Verdict]:
    """These methods on all records, in one reading of the waveforms."""
    rows = {name: methods()[name] for name in names}
    recipes = {method.recipe: getattr(qlib, method.recipe)() for method in rows.values()}
    measured = measure(dataset, recipes, jobs=-1)
    return {name: _verdict(method, measured[method.recipe]) for name, method in rows.items()}


def verdicts(dataset: Dataset) -> dict[str, Verdict]:
    """By method. A sample can show that a slow one will run, but only all records can refuse it."""
    if not dataset.pairs:  # a table of amplitudes
        return _tried(dataset, served_by_tables())
    found = {}
    if len(dataset.pairs) > 2 * _SAMPLE_EVENTS * _SAMPLE_SITES:
        slow = [name for name, method in methods().items() if method.slow]
        sampled = _tried(_sample(dataset), slow)
        found = {name: one for name, one in sampled.items() if not (one.why_not or one.unresolved)}
    found |= _tried(dataset, [name for name in methods() if name not in found])
    return {name: found[name] for name in methods()}


def _line(method: Method, verdict: Verdict, offered: int) -> str:
    if verdict.why_not:
        return f"no   {method.title}: {verdict.why_not} It needs {method.needs}."
    records = counted(verdict.records, "record")
    if (tried := verdict.measured.rows.record.nunique()) < offered:
        records += f" in a sample of {tried}"
    text = f"yes  {method.title}: {records}; qlib run {method.notebook}"
    if method.given:
        text += f", given {method.given}"
    if verdict.unresolved:
        text += " (but Q is resolved in no band)"
    return text


def _print_rejections(found: dict[str, Verdict]) -> None:
    """Of the first method of each wave, since the others lose much the same records."""
    by_wave: dict[str, Measurements] = {}
    for name, verdict in found.items():
        by_wave.setdefault(methods()[name].wave, verdict.measured)
    for measured in by_wave.values():
        if len(reasons := count_reasons(measured.rows)):
            counts = ", ".join(f"{row.records} {row.kind}" for row in reasons.itertuples())
            print(f"{measured.title} rejects these records in some band: {counts}.")


def check(folder: str, units: str, date_order: str) -> bool:
    """Print the findings, after trying each method. Returns whether any can run."""
    dataset = read_data(folder, units=units, date_order=date_order)
    print("Files:")
    for (kind, format), count in dataset.files.groupby(["kind", "format"]).size().items():
        print(f"  {count} {kind} {format}".rstrip())
    print("Data:", *dataset.summary(), sep="\n  ")
    if missing := int(dataset.events.magnitude.isna().sum()):
        print(f"  No magnitude for {counted(missing, 'event')}; the methods below need none.")
    tried = _largest_events(dataset)
    found = verdicts(tried)
    if tried.pairs:
        findings = in_words(audited(tried).table) or ["No fault is found."]
        print(f"Audit of {counted(len(tried.pairs), 'record')}:", *findings, sep="\n  ")
    print(f"Methods, tried on the largest events, with up to {_RECORDS_TRIED} records:")
    for name, verdict in found.items():
        print(f"  {_line(methods()[name], verdict, len(tried.pairs))}")
    _print_rejections(found)
    return not all(verdict.why_not for verdict in found.values())
