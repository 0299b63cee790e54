"""`qlib check`: what a folder holds, what it lacks, and which methods it can serve."""

from dataclasses import replace
from functools import cache
from typing import Any

import qlib
from qlib.core.measurements import Measurements
from qlib.core.measuring.run import audited, measure
from qlib.core.methods import Method, methods, title_of
from qlib.core.rejections import count_reasons
from qlib.core.result import Result
from qlib.core.words import counted
from qlib.read.dataset import Dataset
from qlib.read.datasets import read_data
from qlib.records.audit.network import in_words

_RECORDS_TRIED, _RECORDS_FACTORISED = 600, 60


def _largest_events(dataset: Dataset, records: int) -> Dataset:
    events = dataset.events.sort_values("magnitude", ascending=False, kind="stable")
    names = set(events.event[events.records.cumsum() - events.records < records])
    if len(names) == len(events):
        return dataset
    return replace(dataset, pairs=tuple(pair for pair in dataset.pairs if pair.event.name in names))


def _verdict(name: str, method: Method, result: Result) -> str:
    title = title_of(name)
    if result.skipped:
        return f"  no   {title}: {result.skipped} It needs {method.needs}."
    records = counted(result.used.record.nunique(), "record")
    text = f"  yes  {title}: {records}; qlib run {method.notebook}"
    if method.gives == "Q" and not (result.table.status == "ok").any():
        text += " (but Q is resolved in no band)"
    return text


def _measured(dataset: Dataset) -> dict[str, Measurements]:
    """Every recipe's measurements by its name; the slow one's on fewer records."""
    if not dataset.pairs:  # a table of amplitudes
        return {"SDecay": measure(dataset, [qlib.SDecay()])[0]}
    names = [
        name
        for name in dict.fromkeys(m.recipe for m in methods().values())
        if name != "CodaFactorisation"
    ]
    quick = measure(dataset, [getattr(qlib, name)() for name in names])
    slow = measure(_largest_events(dataset, _RECORDS_FACTORISED), [qlib.CodaFactorisation()])
    return dict(zip([*names, "CodaFactorisation"], quick + slow))


def check(folder: str, units: str, date_order: str) -> bool:
    """Print the findings, after trying each method. Returns whether any can run."""
    dataset = read_data(folder, units=units, date_order=date_order)
    kinds = dataset.files.groupby(["kind", "format"]).size()
    print(
        "Files:",
        *(f"  {n} {kind} {format}".rstrip() for (kind, format), n in kinds.items()),
        sep="\n",
    )
    print("Data:", *(f"  {line}" for line in dataset.summary()), sep="\n")
    if missing := int(dataset.events.magnitude.isna().sum()):
        print(
            f"  No magnitude for {counted(missing, 'event')}; only the Slovenian recipe needs one."
        )
    tried = _largest_events(dataset, _RECORDS_TRIED)
    measured = _measured(tried)
    if tried.pairs:
        found = in_words(audited(tried).table) or ["No fault is found."]
        print(
            f"Audit of {counted(len(tried.pairs), 'record')}:",
            *(f"  {line}" for line in found),
            sep="\n",
        )
    results = {}

    @cache
    def estimated(recipe: str, estimator: str) -> Any:
        if estimator == "sources_and_sites":
            _, sites = qlib.sources_and_sites(estimated(recipe, "scattering"))
            return sites
        return getattr(qlib, estimator)(measured[recipe])

    print(f"Methods, tried on the largest events, with up to {_RECORDS_TRIED} records:")
    for name, method in methods().items():
        if method.recipe in measured:
            result = estimated(method.recipe, method.estimator)
            results[name] = getattr(result, method.part) if method.part else result
            print(_verdict(name, method, results[name]))
    for one in measured.values():
        if one.method in ("s_decay", "coda_spectral") and len(one.rejected):
            counts = ", ".join(
                f"{r.records} {r.kind}" for r in count_reasons(one.rows).itertuples()
            )
            print(f"{title_of(one.method)} rejects these records in some band: {counts}.")
    return not all(result.skipped for result in results.values())
