"""Small drawings of waveforms for the report: record sections, and rejected records."""

from collections.abc import Sequence
from html import escape
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from qlib.core.measurements import Measurements
from qlib.core.measuring.marks import TOP, ZERO, peaks
from qlib.core.methods import BLACK, GREY, RED
from qlib.core.rejections import Kind, kind_of, usable
from qlib.core.result import Result
from qlib.read.assemble.pairing import Pair
from qlib.read.dataset import Dataset
from qlib.records.build import any_record
from qlib.records.merge import NOT_NUMBERS, STARTS_LATE
from qlib.records.record import Record

_WIDTH, _MARGIN, _ROW = 460, 112, 15
_MOST_TRACES, _MOST_REJECTED, _MOST_OF_A_KIND = 60, 24, 6
# What a drawing can show comes first. Rules such as "too near for Lg" say nothing of a record.
_KINDS = (
    Kind.EXCLUDED,
    Kind.CLIPPED,
    Kind.GAP,
    Kind.SPIKE,
    "overlap",
    NOT_NUMBERS,
    "dead",
    Kind.SECOND_EVENT,
    "impossible picks",
    "outlier",
    STARTS_LATE,
    Kind.ENDS_EARLY,
    Kind.LITTLE_NOISE,
    "no response",
    Kind.LOW_SIGNAL,
    Kind.SHORT_CODA,
)


class _Drawing:
    """Rows of traces over one time axis."""

    def __init__(self, first_s: float, last_s: float, rows: int, row: int, margin: int) -> None:
        self.first_s = first_s
        self.last_s = last_s
        self.row = row
        self.margin = margin
        self.height = rows * row + 6
        self.parts: list[str] = []
        span_s = last_s - first_s
        step_s = next((s for s in (2, 5, 10, 20, 50, 100) if span_s < 7 * s), 200)
        for time_s in np.arange(np.ceil(first_s / step_s) * step_s, last_s, step_s):
            self.text(self.x(time_s), self.height + 11, f"{time_s + 0:g}", "middle")
        self.text((margin + _WIDTH) / 2, self.height + 24, "Time after the origin (s)", "middle")

    def x(self, time_s: float) -> float:
        share = min(max((time_s - self.first_s) / (self.last_s - self.first_s), 0), 1)
        return round(float(self.margin + share * (_WIDTH - 8 - self.margin)), 1)

    def text(self, x: float, y: float, words: str, anchor: str = "start") -> None:
        self.parts.append(f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(words)}</text>')

    def trace(self, at: int, label: str, sketch: str, span_s: Sequence[float], colour: str) -> None:
        heights = np.frombuffer(sketch.encode(), "u1").astype(int) - ZERO
        heights[1::2] *= -1
        steps = "".join(f" 1 {step}" for step in np.diff(heights, prepend=0).tolist())
        left, right = map(self.x, span_s)
        y = 3 + (at + 0.5) * self.row
        scale = f"{(right - left) / len(heights):.4f} {0.6 * self.row / TOP:.3f}"
        self.parts.append(
            f'<path transform="translate({left} {y}) scale({scale})" stroke="{colour}" '
            f'd="M0 0l{steps.replace(" -", "-")}"/>'
        )
        self.text(0, y + 3, label)

    def arrivals(self, at: int, pair: Pair, rows: int = 1) -> None:
        for time_s in (pair.p_s, pair.s_s):
            if self.first_s < time_s < self.last_s:
                line = f"M{self.x(time_s)} {3 + at * self.row}v{rows * self.row}"
                self.parts.append(f'<path class="pick" stroke="{RED}" d="{line}"/>')

    def shade(self, at: int, start_s: float, end_s: float) -> None:
        left = self.x(start_s)
        right = self.x(end_s)
        box = f'x="{left}" y="{3 + at * self.row}" width="{right - left:.1f}" height="{self.row}"'
        self.parts.append(f'<rect {box} fill="{RED}" opacity=".25"/>')

    def svg(self) -> Markup:
        box = f"0 0 {_WIDTH} {self.height + 28}"
        return Markup(f'<svg role="img" viewBox="{box}">{"".join(self.parts)}</svg>')


def record_sections(
    dataset: Dataset, sketched: Measurements, results: Sequence[Result]
) -> list[dict[str, Any]]:
    """Each sketched event's records in order of distance; those that no method used are grey."""
    used = np.zeros(len(dataset.pairs), bool)
    for result in results:
        used[result.rows.record.to_numpy()[usable(result.rows)]] = True
    sections = []
    rows = sketched.rows
    for event, own in rows[rows.peaks != ""].groupby("event") if "peaks" in rows else ():
        own = own.sort_values(["distance_km", "s_s"], kind="stable")
        shown = own.iloc[:: ceil(len(own) / _MOST_TRACES)]
        ends_s = own.start_s + own.length_s
        drawing = _Drawing(own.start_s.min(), ends_s.max(), len(shown), _ROW, _MARGIN)
        for at, row in enumerate(shown.itertuples()):
            label = row.station[:14]
            if not np.isnan(row.distance_km):
                label += f" {row.distance_km:.0f} km"
            span_s = row.start_s, row.start_s + row.length_s
            drawing.trace(at, label, row.peaks, span_s, BLACK if used[row.record] else GREY)
            drawing.arrivals(at, dataset.pairs[row.record])
        title = f"Event {event}"
        if own.magnitude.notna().any():
            title += f", magnitude {own.magnitude.iloc[0]:.1f}"
        if len(shown) < len(own):
            title += f"; {len(shown)} of {len(own)} records"
        sections.append({"title": title, "svg": drawing.svg()})
    return sections


def _rejected(record: Record, reason: str) -> Markup:
    pair = record.pair
    flaws = [flaw for flaw in record.flaws if kind_of(flaw.reason) == kind_of(reason)]
    first_s = max(record.start_s, min([pair.p_s - 15, *(f.start_s - 3 for f in flaws[:1])]))
    last_s = max([2 * pair.s_s + 45, *(flaw.start_s + 10 for flaw in flaws[:1])])
    inside = (record.time_s >= first_s) & (record.time_s <= last_s)
    if inside.sum() < 2:
        first_s = record.start_s
        last_s = record.end_s
        inside = np.ones_like(inside)
    drawing = _Drawing(first_s, last_s, len(record.samples), 40, 16)
    for at, (code, samples) in enumerate(record.samples.items()):
        own = samples[inside]
        own = own - np.median(own[np.isfinite(own)]) if np.isfinite(own).any() else own
        drawing.trace(at, code, peaks(own, 500), record.time_s[inside][[0, -1]].tolist(), BLACK)
        for flaw in (flaw for flaw in record.flaws if code in flaw.components):
            drawing.shade(at, flaw.start_s, flaw.end_s)
    drawing.arrivals(0, pair, len(record.samples))
    return drawing.svg()


def gallery(dataset: Dataset, results: Sequence[Result]) -> list[dict[str, Any]]:
    """A few records for each kind of fault, with its stretch shaded."""
    if not (results and dataset.pairs):
        return []
    advised = [r for r in results if r.estimator == "recommended"] or list(results)
    logs = {id(result.rows): result for result in advised}.values()
    columns = ["record", "reason", "frequency_hz"]
    rows = pd.concat([r.rows[columns][~usable(r.rows)].assign(by=r.title) for r in logs])
    ranks = {str(kind): rank for rank, kind in enumerate(_KINDS)}
    rows = rows.assign(kind=rows.reason.map(kind_of).map(ranks)).dropna(subset="kind")
    rows = rows.sort_values(["kind", "record"], kind="stable").drop_duplicates("record")
    rows["turn"] = rows.groupby("kind").cumcount()
    rows = rows[rows.turn < _MOST_OF_A_KIND].sort_values("turn", kind="stable")[:_MOST_REJECTED]
    shown = []
    for row in rows.sort_values("kind", kind="stable").itertuples():
        record = any_record(dataset.pairs[row.record], dataset.evidence)
        if not record:
            continue
        by = row.by
        if row.frequency_hz > 0:
            by += f", {row.frequency_hz:g} Hz"
        svg = _rejected(record, row.reason)
        shown.append({"title": repr(record), "reason": row.reason, "by": by, "svg": svg})
    return shown
