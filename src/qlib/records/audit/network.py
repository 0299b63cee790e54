"""The whole audit of a data set, from the marks that were measured on its records."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import pandas as pd

from qlib.core.measurements import Measurements
from qlib.core.rejections import Kind, rejected_for, usable
from qlib.core.words import counted, listed
from qlib.read.dataset import Dataset
from qlib.records.audit.components import swapped_channels, weak_channels
from qlib.records.audit.fault import Check, Fault, Finding, Harm, only
from qlib.records.audit.levels import (
    against_network,
    level_faults,
    magnitude_faults,
    slopes,
    stray_records,
)
from qlib.records.audit.onsets import depth_faults, onset_faults, pick_faults

COLUMNS = ["check", "event", "station", "finding", "action"]
_MEASURED = ["onset_s", "peak_s", "contrast", "p_rise", "s_rise", "ml"]


@dataclass(frozen=True)
class Audit:
    """``levels`` has each record's coda over the network's: ln of its level, and its slope."""

    faults: tuple[Fault, ...] = ()
    levels: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def table(self) -> pd.DataFrame:
        """The rows of audit.csv."""
        rows = [fault.finding._asdict() for fault in self.faults]
        return pd.DataFrame(rows, columns=COLUMNS).map(str).astype("str")

    def apply(self, rows: pd.DataFrame, spoilt_by: Harm) -> None:
        """Reject the rows of a method that so much harm spoils, and withdraw calibrations."""
        for fault in (fault for fault in self.faults if fault.harm):
            own = rows.record.isin(fault.records)
            if fault.harm >= spoilt_by:
                reason = f"{Kind.AUDIT}: {fault.finding.finding}".removesuffix(".")
                # A decay fit may take back a row that is only weak.
                rows.loc[own & rejected_for(rows, "", Kind.LOW_SIGNAL), "reason"] = reason
            elif "calibrated" in rows:
                rows.loc[own, "calibrated"] = 0.0


def _of_single_records(findings: pd.DataFrame, records: pd.DataFrame) -> Iterator[Fault]:
    """What was found while the records were built, once for each station."""
    counts = records.station.value_counts()
    alike = findings.groupby(["station", "check", "finding", "action"])
    for (station, check, seen, action), own in alike:
        event = only(own.event)
        if not event and own.record.nunique() < counts[station]:
            seen = f"In {counted(len(own), 'record')} ({listed(own.event)}): {seen}"
        yield Fault(Finding(Check(check), seen, action, event, station), tuple(own.record))


def _less(rows: pd.DataFrame, faults: Iterable[Fault]) -> pd.DataFrame:
    """Without the records that are already left out, so that one fault is not found twice."""
    return rows[~rows.record.isin([i for fault in faults if fault.harm for i in fault.records])]


def audit_of(dataset: Dataset, marks: Measurements) -> Audit:
    """Run every test that compares records, on all that the user has not excluded."""
    rows = marks.rows[~rejected_for(marks.rows, Kind.EXCLUDED)]
    records = rows.reindex(columns=rows.columns.union(_MEASURED)).set_index("record", drop=False)
    records = records.rename_axis(None).join(dataset.records[["p_s", "p_from", "response"]])
    records["origin_s"] = [dataset.pairs[i].event.time_s for i in records.index]
    records["depth_km"] = [dataset.pairs[i].event.depth_km for i in records.index]
    records = records.sort_values(["origin_s", "station"])
    found: list[Fault] = []
    if "findings" in marks.tables:
        findings = marks.tables["findings"]
        found += _of_single_records(findings[usable(findings)], records)
    found += depth_faults(records)
    found += onset_faults(_less(records, found))
    found += pick_faults(_less(records, found))
    found += swapped_channels(_less(records, found))
    levels = pd.DataFrame()
    if "coda" in marks.tables:
        coda = _less(marks.tables["coda"][usable(marks.tables["coda"])], found)
        calibrated = _less(records[records.response], found)
        found += weak_channels(coda, calibrated)
        if len(ratios := against_network(_less(coda, found))):
            found += level_faults(ratios, _less(calibrated, found))
            levels = records.loc[ratios.index, ["record", "event", "station", "origin_s"]]
            levels = levels.assign(level=ratios.median(axis=1), slope=slopes(ratios))
    found += stray_records(_less(records, found))
    found += magnitude_faults(_less(records, found))
    return Audit(tuple(f if dataset.heed_audit else f.kept() for f in found), levels)


def in_words(table: pd.DataFrame) -> list[str]:
    """The rows of audit.csv as sentences, in which stations with one finding share a line."""
    lines = []
    for (seen, action), own in table.groupby(["finding", "action"], sort=False):
        names = [
            " at ".join(filter(None, (row.event and f"Event {row.event}", row.station)))
            for row in own.itertuples()
        ]
        lines.append(f"{listed(names, 8) or 'All records'}. {seen} {action}")
    return lines
