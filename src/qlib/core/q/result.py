"""What a Q estimator returns."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from qlib.core.display import brief, with_interval
from qlib.core.measurements import Measurements
from qlib.core.methods import colour_of, title_of
from qlib.core.q.power_law import PowerLaw
from qlib.core.rejections import count_reasons, reject, why_unusable
from qlib.core.result import Result, in_bands, labels_of
from qlib.core.statistics.interval import Estimate
from qlib.core.words import joined

Q_COLUMNS = (
    "method estimator frequency_hz inverse_q q q_low q_high records status "
    "inverse_q_low inverse_q_high caution"
).split()
LAW_COLUMNS = ["method", "estimator", *(item.name for item in fields(PowerLaw))]
_MIDDLE_HZ = 3.0
_CAUTION = r"([A-Z][^:.]*): (.*?\.)(?= [A-Z]|$)"  # a finding, and its numbers
_STATUS_NOTES = {
    "unresolved": "unresolved at {} Hz: the interval of 1/Q includes zero, or there is too little "
    "to form one. No decay beyond spreading is shown, so Q has at most a lower bound.",
    "negative": "negative at {} Hz: amplitudes fall more slowly than the model allows for any Q. "
    "The assumed spreading, or another part of the model, is wrong for these data.",
}


def _off_middle(frequency_hz: float) -> float:
    return abs(np.log(frequency_hz / _MIDDLE_HZ))


def _uncapitalised(text: str) -> str:
    return text if text.startswith("Q ") else text[0].lower() + text[1:]


@dataclass(frozen=True, repr=False)
class QResult(Result):
    """Q by band in ``table``, and ``power_law``, which is None unless two bands are resolved.

    Attributes
    ----------
    table : pandas.DataFrame
        The rows of q.csv.
    power_law : PowerLaw or None
    coda_window : str
        For ``paper`` coda normalisation, "moving" or "fixed"; otherwise empty.
    """

    power_law: PowerLaw | None = None
    coda_window: str = ""

    @property
    def title(self) -> str:
        """The method's name for people."""
        return title_of(self.method, self.estimator, self.coda_window)

    def _answer(self) -> str:
        return f"{self.law()}. Caution: {self.findings()}" if self.findings() else self.law()

    def findings(self) -> str:
        """What the cautions say and of which bands, without their numbers."""
        return "; ".join(_uncapitalised(finding) for finding, _ in self._cautions())

    def _cautions(self) -> list[tuple[str, str]]:
        """Each finding with its bands, and its numbers in the one of them nearest the middle."""
        found: dict[str, dict[float, str]] = {}
        for f_hz, caution in zip(self.table.frequency_hz, self.table.caution):
            for finding, numbers in re.findall(_CAUTION, caution):
                found.setdefault(finding, {})[f_hz] = re.sub(r"^(?=\d+ )", "Q is ", numbers)
        cautions = []
        for finding, bands in found.items():
            where, f_hz = in_bands(bands, self.table.frequency_hz), min(bands, key=_off_middle)
            cautions.append((f"{finding} ({where})", f"At {f_hz:g} Hz: {bands[f_hz]}"))
        return cautions

    def summary(self) -> dict[str, Any]:
        """Its cells in the table of answers, and whether it has a number to quote."""
        middle = brief(self.table).loc[self.table.frequency_hz.map(_off_middle).idxmin()]
        q = with_interval(middle.q, middle.q_low, middle.q_high) or middle.status
        row = {
            "q": f"{q} at {middle.frequency_hz} Hz",
            "caution": self.findings(),
            "detail": " ".join(f"{finding}. {numbers}" for finding, numbers in self._cautions()),
            "quote": bool((self.table.status == "ok").any()),
        }
        if not (law := self.power_law):
            return row | {"answer": self.law()}
        if law.q0_high > 100 * law.q0_low:
            return row | {"answer": "the power law is too uncertain to quote"}
        q0 = (f"{q0:.0f}" if np.isfinite(q0) else "" for q0 in (law.q0, law.q0_low, law.q0_high))
        n = (f"{n:.2f}" if np.isfinite(n) else "" for n in (law.n, law.n_low, law.n_high))
        band = f"{law.f_min_hz:g}–{law.f_max_hz:g} Hz"
        return row | {"q0": with_interval(*q0), "n": with_interval(*n), "band": band}

    def settings(self) -> list[str]:
        """All that the paragraph on methods says was taken."""
        bands = joined(f"{f_hz:g}" for f_hz in self.table.frequency_hz)
        return [f"bands centred on {bands} Hz", *self.applied]

    def closing(self) -> str:
        """How the recommended estimators find their intervals."""
        if self.estimator != "recommended":
            return ""
        return (
            "Where the records of a band were fitted together for 1/Q, the 95% intervals come from "
            "a jackknife over events and stations. They do not cover an error in the model."
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """Its rows of q.csv and power_law.csv."""
        labels = {"method": self.method, "estimator": self.estimator}
        laws = [labels | asdict(self.power_law)] if self.power_law else []
        return {"q": self.table, "power_law": pd.DataFrame(laws, columns=LAW_COLUMNS)}

    def points(self) -> tuple[pd.DataFrame, str] | None:
        """Where each record has a 1/Q of its own, that about the band's."""
        if "reduced" in self.rows or "inverse_q" not in self.rows:
            return super().points()
        fitted = self.rows.frequency_hz.map(self.table.set_index("frequency_hz").inverse_q)
        points = pd.DataFrame({"value": self.rows.inverse_q, "fitted": fitted})
        return 1000 * points, "1000 / Q of each record"

    def macros(self) -> dict[tuple[str, ...], tuple[float, int]]:
        """The power law, and Q in each band."""
        numbers: dict[tuple[str, ...], tuple[float, int]] = {}
        for key in ("q0", "q0_low", "q0_high", "n", "n_low", "n_high") if self.power_law else ():
            numbers[key,] = getattr(self.power_law, key), 0 if key.startswith("q0") else 2
        for row in self.table.to_dict("records"):
            for key in ("q", "q_low", "q_high"):
                numbers[key, f"at_{row['frequency_hz']:g}_hz"] = row[key], 0
        return numbers

    def law(self) -> str:
        """The power law in words, or why there is none."""
        counts = self.table.status.value_counts().sort_index().items()
        bands = ", ".join(f"{count} {status}" for status, count in counts)
        few = (self.table.status == "ok").sum() < 2
        why = ", which needs two resolved bands" if few else ": too few fits qualify for it"
        return str(self.power_law or f"no power law{why} ({bands})")

    def _shown(self) -> pd.DataFrame:
        return self.table["frequency_hz q q_low q_high inverse_q records status caution".split()]

    def plot(self, ax: Any = None, label: str = "", colour: str = "", shift: float = 1.0) -> Any:
        """Draw Q against frequency with its intervals; arrows are lower bounds. Returns the axes.

        ``shift`` multiplies the frequencies of the points, to keep several results apart.
        """
        ax = self._axes(ax)
        colour, advised = colour or colour_of(self.method), self.estimator == "recommended"
        ok, bound = (self.table[self.table.status == status] for status in ("ok", "unresolved"))
        label = label or self.title
        if self.power_law:
            span_hz = np.array([self.power_law.f_min_hz, self.power_law.f_max_hz])
            ax.plot(span_hz, self.power_law.at(span_hz), "-" if advised else "--", c=colour, lw=1)
            label += f": {self.power_law.q0:.0f} $f^{{{self.power_law.n:.2f}}}$"
        elif ok.empty:
            label += ": skipped" if self.skipped else f": {self.table.status.mode()[0]}"
        style = {"c": colour, "mfc": colour if advised else "white", "ms": 4.5}
        ax.vlines(ok.frequency_hz * shift, ok.q_low, ok.q_high, colour, lw=1)
        marker = "o" if advised else "D" if self.coda_window == "fixed" else "s"
        ax.plot(ok.frequency_hz * shift, ok.q, marker, label=label, **style)
        if len(bound):
            ax.plot(
                bound.frequency_hz * shift, bound.q_low, ls="", marker=r"$\uparrow$", c=colour, ms=9
            )
        if not ax.dataLim.height >= 0:  # nothing drawn yet, and log axes need a range
            ax.update_datalim([(1, 100), (10, 1000)])
        ax.set(xscale="log", yscale="log", xlabel="Frequency (Hz)", ylabel="Q")
        return ax


def q_row(frequency_hz: float, inverse_q: Estimate, records: int) -> dict[str, Any]:
    """One row of q.csv from signed 1/Q. Q is given only where 1/Q is surely positive."""
    low, high = inverse_q.interval
    return q_row_between(frequency_hz, inverse_q.value, low, high, records)


def q_row_between(
    frequency_hz: float, inverse_q: float, low: float, high: float, records: int
) -> dict[str, Any]:
    """As `q_row`, from the ends of the interval of 1/Q."""
    return {
        "frequency_hz": frequency_hz,
        "inverse_q": inverse_q,
        "inverse_q_low": low,
        "inverse_q_high": high,
        "q": 1 / inverse_q if low > 0 else np.nan,
        "q_low": 1 / high if high > 0 else np.nan,
        "q_high": 1 / low if low > 0 else np.nan,
        "records": records,
        "status": "ok" if low > 0 else "negative" if high < 0 else "unresolved",
        "caution": "",
    }


def make_result(
    measured: Measurements,
    rows: pd.DataFrame,
    q_rows: list[dict[str, Any]],
    power_law: PowerLaw | None,
    notes: Sequence[str] = (),
    details: dict[str, pd.DataFrame] | None = None,
) -> QResult:
    """Assemble a result, and explain each status that is not ok."""
    labels = {"method": measured.method, "estimator": measured.estimator}
    table = pd.DataFrame([labels | row for row in q_rows], columns=Q_COLUMNS)
    notes = list(notes)
    for status, text in _STATUS_NOTES.items():
        if bands_hz := [row["frequency_hz"] for row in q_rows if row["status"] == status]:
            notes.append("Q is " + text.format(", ".join(f"{f:g}" for f in bands_hz)))
    for frequency_hz in sorted(set(measured.frequencies_hz) - set(table.frequency_hz)):
        reasons = count_reasons(rows[rows.frequency_hz == frequency_hz]).kind
        notes.append(f"No usable record at {frequency_hz:g} Hz ({', '.join(reasons[:2])}).")
    if sum(row["status"] == "ok" for row in q_rows) < 2:
        power_law = None
    return QResult(
        *labels_of(measured),
        table,
        rows,
        tuple(notes),
        details or {},
        power_law=power_law,
        coda_window=measured.coda_window,
    )


def skip(measured: Measurements, rows: pd.DataFrame, why: str = "") -> QResult:
    """The result of a method that the data cannot serve."""
    why = why or why_unusable(rows)
    rows = reject(rows, True, f"method skipped: {why}")
    table = pd.DataFrame(columns=Q_COLUMNS, dtype=float)
    table = table.astype(dict.fromkeys(("method", "estimator", "status", "caution"), "str"))
    return QResult(*labels_of(measured), table, rows, skipped=why, coda_window=measured.coda_window)


def labelled_rows(table: pd.DataFrame, label: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows of a small table, each after the same labels."""
    headings = list(table)
    return [label | dict(zip(headings, row)) for row in table.to_numpy(object)]


def tabulate(results: dict[Any, QResult], by: str | list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Q by band and power laws of several variants, with their keys in the columns ``by``.

    Parameters
    ----------
    results : dict of QResult
        By a label, or by a tuple of labels.
    by : str or list of str
        The headings of those labels.

    Returns
    -------
    bands, laws : pandas.DataFrame
        With the columns of q.csv and of power_law.csv.
    """
    names = [by] if isinstance(by, str) else by
    bands, laws = [], []
    for key, result in results.items():
        label = dict(zip(names, [key] if isinstance(by, str) else key))
        bands += labelled_rows(result.table, label)
        law = asdict(result.power_law) if result.power_law else {}
        laws.append(label | {"method": result.method, "estimator": result.estimator} | law)
    columns = [*names, *Q_COLUMNS, *(name for row in bands for name in row)]
    return (
        pd.DataFrame(bands, columns=list(dict.fromkeys(columns))),
        pd.DataFrame(laws, columns=list(dict.fromkeys(names + LAW_COLUMNS))),
    )
