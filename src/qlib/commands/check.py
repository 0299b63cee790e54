"""`qlib check`: what a folder holds, what it lacks, and which methods it can serve."""

from dataclasses import replace

from qlib.base.measurements import count_reasons
from qlib.compare import estimate_q, q_recipes
from qlib.datasets import read_data
from qlib.estimate.moments import moments
from qlib.estimate.result import Result
from qlib.estimate.site_ratios import hvsr, site_ratio
from qlib.measuring.factorisation import CodaFactorisation
from qlib.measuring.run import measure
from qlib.read.dataset import Dataset

_STUDIES = {"s_decay": "slovenia", "coda_norm_s": "baikal", "coda_norm_p": "baikal"}
_RECORDS_TRIED, _RECORDS_FACTORISED = 600, 60


def _largest_events(dataset: Dataset, records: int) -> Dataset:
    events = dataset.events.sort_values("magnitude", ascending=False, kind="stable")
    names = set(events.event[events.records.cumsum() - events.records < records])
    return replace(dataset, pairs=tuple(pair for pair in dataset.pairs if pair.event.name in names))


def _verdict(name: str, study: str, result: Result) -> str:
    if result.skipped:
        return f"  no   {name}: {result.skipped}"
    text = f"  yes  {name}: {result.used.record.nunique()} records; qlib run {study}"
    unresolved = "status" in result.table and not (result.table.status == "ok").any()
    return text + " (but Q is resolved in no band)" * unresolved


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
    if not dataset.pairs:  # a table of amplitudes
        result = estimate_q(measure(dataset, q_recipes()[:1])[0])
        print("Methods:", _verdict("s_decay", "slovenia", result), sep="\n")
        return not result.skipped
    if missing := int(dataset.events.magnitude.isna().sum()):
        print(f"  {missing} events have no magnitude; only the Slovenian paper recipe needs one.")
    tried = _largest_events(dataset, _RECORDS_TRIED)
    measured = measure(tried, q_recipes())
    (coda,) = measure(_largest_events(dataset, _RECORDS_FACTORISED), [CodaFactorisation()])
    results: dict[str, tuple[str, Result]] = {
        m.method: (_STUDIES.get(m.method, "virginia"), estimate_q(m)) for m in measured
    }
    results |= {
        "moments": ("ionian", moments(coda)),
        "coda_factorisation": ("ionian", site_ratio(coda)),
        "hvsr": ("ionian", hvsr(coda)),
    }
    print(
        f"Methods, tried on {len(tried.pairs)} of {len(dataset.pairs)} records (the last three on "
        "the largest events):"
    )
    print(*(_verdict(name, *entry) for name, entry in results.items()), sep="\n")
    for one in (
        m for m in measured if m.method in ("s_decay", "coda_spectral") and len(m.rejected)
    ):
        counts = ", ".join(f"{r.records} {r.kind}" for r in count_reasons(one.rows).itertuples())
        print(f"Records that {one.method} rejects in some band: {counts}.")
    return not all(result.skipped for _, result in results.values())
