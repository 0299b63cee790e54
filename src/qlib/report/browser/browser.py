"""Which record is shown, in what order, and whether it is excluded."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import qlib
from qlib.core.bands import octave
from qlib.core.errors import InputError, require_choice
from qlib.core.measurements import Measurements
from qlib.core.measuring.run import audited
from qlib.core.methods import colour_of, methods
from qlib.core.progress import interactive
from qlib.core.rejections import Kind, rejected_for, usable
from qlib.core.result import Result
from qlib.core.words import counted
from qlib.read.dataset import Dataset
from qlib.read.tables.exclusions import Exclusion, default_path, read_exclusions, rewrite
from qlib.records.build import any_record
from qlib.report.browser.view import View, fate, points_of
from qlib.report.figures import drawn, show

BY_EVENT = "by event"
BY_STATION = "by station"
REJECTED_ONLY = "rejected only"
WORST_FIRST = "worst residuals first"
AUDITED = "the audit's findings"
ORDERS = (BY_EVENT, BY_STATION, REJECTED_ONLY, WORST_FIRST, AUDITED)
_NONE = {
    REJECTED_ONLY: "No record is rejected.",
    WORST_FIRST: "No record has a residual in this band.",
    AUDITED: "The audit finds no fault.",
}
_REACH_PX = 12


class Browser:
    """What `browse` returns. Its methods do from Python what its buttons do."""

    def __init__(
        self, dataset: Dataset, measured: Measurements, result: Result | None, path: Path
    ) -> None:
        self._dataset = dataset
        self._measured = measured
        self._result = result
        self._faults = audited(dataset).faults
        self.path = path
        self._points, self._label = points_of(measured, result)
        self._bands = {band.centre_hz: band for band in measured.recipe.bands}
        counts = self._points[usable(self._points)].frequency_hz.value_counts().sort_index()
        self.frequencies_hz = list(counts.index[:: 1 + len(counts) // 16]) or list(self._bands)
        self.frequency_hz = min(self.frequencies_hz, key=lambda f_hz: abs(np.log(f_hz / 3)))
        self.filtered = False
        self.ordering = BY_EVENT
        self.search = ""
        self.position = 0
        own_fit = result is not None and result.fits_records
        self._view = View(dataset.evidence, own_fit or hasattr(measured.recipe, "curves"))
        self.figure = self._view.figure
        self.order = self._ordered()
        self._draw()

    @property
    def _band(self) -> pd.DataFrame:
        return self._points[self._points.frequency_hz == self.frequency_hz]

    @property
    def current(self) -> tuple[str, str]:
        """The event and the station that are shown."""
        return tuple(self._dataset.records.loc[self.order[self.position], ["event", "station"]])

    def _found(self, search: str) -> list[int]:
        records = self._dataset.records
        names = (records.event + " " + records.station).str.lower().to_dict()
        words = search.lower().split()
        return [at for at in self._ordered() if all(word in names[at] for word in words)]

    def _ordered(self) -> list[int]:
        if self.ordering == AUDITED:
            return list(dict.fromkeys(at for fault in self._faults for at in fault.records))
        records = self._dataset.records
        points = self._points
        keys = ["station", "event"] if self.ordering == BY_STATION else ["event", "distance_km"]
        order = records.sort_values(keys, kind="stable").index
        if self.ordering == REJECTED_ONLY:
            rejected = pd.Series(~usable(points), points.index)
            shares = rejected.groupby(points.record).mean().reindex(order)
            order = shares[shares > 0].sort_values(ascending=False, kind="stable").index
        elif self.ordering == WORST_FIRST:
            used = self._band[usable(self._band)]
            off = (used.value - used.fitted).abs().groupby(used.record).max().dropna()
            order = off.sort_values(ascending=False, kind="stable").index
        return order.tolist()

    def _draw(self) -> None:
        at = self.order[self.position]
        dataset = self._dataset
        view = self._view
        record = any_record(dataset.pairs[at], dataset.evidence) if dataset.pairs else None
        f_hz = self.frequency_hz
        band = self._bands.get(f_hz) or octave(f_hz)
        view.draw_record(record, self._measured, band if self.filtered else None)
        view.draw_own_fit(record, at, self._measured, self._result, f_hz)
        view.draw_cloud(self._band, at, colour_of(self._measured.method), self._label)

    def choose(
        self, order: str = "", frequency_hz: float = 0, filtered: bool | None = None
    ) -> None:
        """Change the order of records, the band, or whether the waveform is filtered to it."""
        require_choice("order", order or self.ordering, ORDERS)
        before = self.ordering
        if filtered is not None:
            self.filtered = filtered
        if frequency_hz:
            self.frequency_hz = min(self.frequencies_hz, key=lambda f: abs(f - frequency_hz))
        if order or (frequency_hz and before == WORST_FIRST):
            self.ordering = order or before
            if not (ordered := self._found(self.search)):
                self.ordering = before
                among = f" Only those that match {self.search!r} count." if self.search else ""
                raise InputError(_NONE[order or before] + among)
            self.order = ordered
            self.position = 0
        self._draw()

    def find(self, search: str) -> None:
        """Keep to the records whose event or station holds each of these words; "" gives all."""
        if not (found := self._found(search)):
            raise InputError(f"No event or station in the list {self.ordering!r} has {search!r}.")
        self.search = search
        self.order = found
        self.position = 0
        self._draw()

    def step(self, count: int = 1) -> None:
        """Go this many records on, or back."""
        self.position = (self.position + count) % len(self.order)
        self._draw()

    def show(self, event: str, station: str) -> None:
        """Go to one record."""
        records = self._dataset.records
        found = records.index[
            (records.event == event) & (records.station == self._dataset.station(station))
        ]
        if not len(found):
            raise InputError(f"{station} has no record of event {event!r}.")
        if found[0] not in self.order:
            self.ordering = BY_EVENT
            self.search = ""
            self.order = self._ordered()
        self.position = self.order.index(found[0])
        self._draw()

    def click(self, event: Any) -> None:
        """Go to the record whose point of the fit lies under a matplotlib mouse event."""
        band = self._band.dropna(subset=["distance_km", "value"])
        if event.inaxes is self._view.cloud and len(band):
            pixels = event.inaxes.transData.transform(band[["distance_km", "value"]].to_numpy())
            off_px = np.hypot(*(pixels - (event.x, event.y)).T)
            if off_px.min() < _REACH_PX:
                self.show(*band.iloc[off_px.argmin()][["event", "station"]])

    def _matching(self) -> set[Exclusion]:
        rows = self._points[self._points.record == self.order[self.position]]
        return read_exclusions(self.path, True).matching(rows)

    def exclude(self, reason: str, scope: str = "record") -> None:
        """Add the "record", its "band", its whole "event" or its "station" to the exclusions."""
        require_choice("scope", scope, ("record", "band", "event", "station"))
        if not reason.strip():
            raise InputError("Give a reason: a referee will ask for it.")
        event, station = self.current
        row = Exclusion(
            event="" if scope == "station" else event,
            station="" if scope == "event" else station,
            frequency_hz=self.frequency_hz if scope == "band" else 0.0,
            reason=reason.strip(),
        )
        rewrite(self.path, [row], {old for old in self._matching() if str(old) == str(row)})
        self._dataset.exclusions.added[row] = self.path

    def excluded(self) -> dict[Exclusion, str]:
        """Each row of the table of exclusions, and what it leaves out, in words."""
        listed = {}
        for row, count in read_exclusions(self.path, True).counts(self._dataset.records).items():
            pending = "" if row in self._dataset.exclusions.rows else ", not yet applied"
            listed[row] = f"{row} ({counted(count, 'record')}{pending}): {row.reason}"
        return listed

    def restore(self, row: Exclusion | None = None) -> str:
        """Take back one row of `excluded`, or else those of this record alone. Says what it did."""
        counts = read_exclusions(self.path, True).counts(self._dataset.records)
        rows = {row} & set(counts) if row else self._matching()
        if not rows:
            raise InputError(f"{self.path} does not exclude {row or 'this record'}.")
        wider = set() if row else {r for r in rows if counts[r] > 1 or not (r.event and r.station)}
        own = rows - wider

        def named(some: set[Exclusion]) -> str:
            return " and ".join(f"{r} ({counted(counts[r], 'record')})" for r in sorted(some))

        stays = (
            f"This record stays excluded with {named(wider)}. "
            "To take all that back, restore it from the list of what is excluded."
        )
        if not own:
            raise InputError(f"Nothing was restored. {stays}")
        rewrite(self.path, [], own)
        return f"Restored {named(own)}. {stays}" if wider else f"Restored {named(own)}."

    def fate(self) -> str:
        """What became of the record in this run, and what the next run will do with it."""
        rows = self._points[self._points.record == self.order[self.position]]
        event, station = self.current
        text = f"Event {event} at {station}. {self._measured.title}: {fate(rows)}"
        for found in (f.finding for f in self._faults if self.order[self.position] in f.records):
            seen = "" if found.finding.removesuffix(".") in text else f"{found.finding} "
            text += f" The audit: {seen}{found.action}"
        matching = self._matching()
        applied = set(self._dataset.exclusions.rows)
        how = self._dataset.exclusions.how_to_apply(self.path)
        for row in sorted(matching - applied):
            text += f" {self.path} now excludes {row} ({row.reason}). {how} to apply it."
        if not matching and rejected_for(rows, Kind.EXCLUDED).any():
            text += " It is no longer excluded; run again to use it."
        return text

    def __repr__(self) -> str:
        return self.fate()

    def _ipython_display_(self) -> None:
        if interactive():
            from qlib.report.browser.controls import show_controls  # ipywidgets is slow to import

            return show_controls(self, ORDERS)
        show(
            drawn(self.figure),
            f"{self.fate()} In JupyterLab, this figure steps through all records.",
        )


def browse(
    dataset: Dataset,
    measured: Measurements | Sequence[Measurements],
    result: Result | None = None,
    *,
    exclude: str | Path = "",
) -> Browser:
    """Step through records in JupyterLab, see what became of each, and exclude the bad ones.

    It shows the waveform with its picks, windows and flaws, its spectrum against the noise, and its
    point in the fit; a click on another point opens that record. Where nobody runs the notebook,
    it draws a still figure. It changes no result: an exclusion counts from the next run.

    Parameters
    ----------
    dataset : Dataset
    measured : Measurements
        From `measure`. Of several, the first is shown.
    result : Result, optional
        The fit of those measurements; by default, one with the estimator's default settings.
    exclude : str or Path
        The table of exclusions to edit. By default it is the one that the data were read with, or
        else ``exclusions-<data set>.csv`` in the working folder.

    Returns
    -------
    Browser
        Let it stand last in a cell. It has ``step(count)``, ``show(event, station)``,
        ``choose(order, frequency_hz, filtered)``, ``find(search)``, ``exclude(reason, scope)``,
        ``excluded()``, ``restore(row)``, ``fate()`` and ``figure``.

    Examples
    --------
    >>> dataset = qlib.read_data("grsn")
    >>> (measured,) = qlib.measure(dataset, [qlib.CodaSpectral(bands_hz=[1.5, 3])])
    >>> browser = qlib.browse(dataset, measured)
    >>> browser.choose("rejected only")
    >>> "Rejected" in browser.fate()
    True
    """
    measured = measured if isinstance(measured, Measurements) else measured[0]
    for method in methods().values():
        serves = method.recipe == type(measured.recipe).__name__
        if result is None and serves and method.gives in ("Q", "kappa"):
            result = getattr(qlib, method.estimator)(measured, **method.quick)
    path = Path(exclude or dataset.exclusions.path or default_path(dataset.name)).expanduser()
    return Browser(dataset, measured, result, path)
