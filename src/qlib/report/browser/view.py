"""The browser's figure: one record's waveform and spectrum, and its place in the fit."""

from contextlib import suppress
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from qlib.core.bands import Band
from qlib.core.errors import Rejected
from qlib.core.figures.records import WINDOW_COLOURS, mark_record, windows_of
from qlib.core.figures.style import ShownFigure, plain, rejected_points, styled
from qlib.core.measurements import Measurements
from qlib.core.measuring.filters import filtered
from qlib.core.measuring.recipe import Window
from qlib.core.measuring.spectra import amplitude_spectra
from qlib.core.methods import BLACK, GREY, RED, colour_of
from qlib.core.rejections import usable
from qlib.core.result import Result
from qlib.records.record import Record

_COLUMNS = ["record", "event", "station", "frequency_hz", "distance_km", "reason"]


def _levels(rows: pd.DataFrame, logs: pd.Series) -> pd.Series:
    """log10 less the medians of its event and its station among the used records."""
    for name in ("event", "station") * 2:
        medians = logs.where(usable(rows)).groupby([rows.frequency_hz, rows[name]])
        logs = logs - medians.transform("median").fillna(0)
    return logs


def points_of(measured: Measurements, result: Result | None) -> tuple[pd.DataFrame, str]:
    """A row a record and band with its ``value`` and the ``fitted`` one; and what the value is."""
    rows = (result or measured).rows
    points = rows[_COLUMNS].assign(value=np.nan, fitted=0.0)
    if result and (own := result.points()):
        return points.assign(**own[0]), own[1]
    if name := next((name for name in ("amplitude", "horizontal") if name in rows), ""):
        points["value"] = _levels(rows, np.log10(rows[name]))
    return points, "log₁₀ amplitude, corrected\nfor source and site"


def fate(rows: pd.DataFrame) -> str:
    """What became of one record's rows, in sentences."""
    sentences = []
    for reason, own in rows.groupby("reason"):
        f_hz = np.unique(own.frequency_hz.dropna())
        bands = (
            ", ".join(f"{f:.3g}" for f in f_hz)
            if len(f_hz) < 8
            else f"{f_hz[0]:.3g} to {f_hz[-1]:.3g}"
        )
        where = f" at {bands} Hz" if len(f_hz) else ""
        sentences.append(f"Rejected{where} ({reason})." if reason else f"Used{where}.")
    return " ".join(sentences) or "It was not offered to this method."


def _wipe(ax: Any) -> None:
    """Quicker than clearing the axes, which would build their ticks anew."""
    for artist in [*ax.lines, *ax.patches, *ax.texts, *ax.collections]:
        artist.remove()
    ax.ignore_existing_data_limits = True
    ax.set_autoscale_on(True)


def _say(ax: Any, text: str) -> None:
    ax.text(
        0.5, 0.5, plain(text), transform=ax.transAxes, ha="center", color="#555", size=8, wrap=True
    )


class View:
    """``waves``, ``spectrum``, ``own`` and ``cloud`` are the panels of ``figure``."""

    def __init__(self, evidence: str, own_fit: bool) -> None:
        self.figure = self._laid_out(evidence, own_fit)

    @styled
    def _laid_out(self, evidence: str, own_fit: bool) -> Figure:
        figure = ShownFigure((7.8, 5.2))  # fixed margins, since a layout takes longer than a step
        self.waves = figure.add_axes((0.09, 0.56, 0.73, 0.39))
        self.waves.set_xlabel("Time after the origin (s)")
        panels = 3 if own_fit else 2
        width = 1.01 / panels
        boxes = [(0.09 + i * width, 0.105, width - 0.115, 0.31) for i in range(panels)]
        self.spectrum, *own, self.cloud = map(figure.add_axes, boxes)
        self.own = own[0] if own else None
        self.spectrum.set(xscale="log", xlabel="Frequency (Hz)", ylabel="log₁₀ Fourier amplitude")
        self.spectrum.xaxis.set_minor_locator(NullLocator())
        self.cloud.set_xlabel("Hypocentral distance (km)")
        for ax in (self.spectrum, *own, self.cloud):
            ax.yaxis.set_major_locator(MaxNLocator(4))
        figure.text(0.995, 0.005, evidence, ha="right", color="#555", style="italic")
        return figure

    def draw_record(self, record: Record | None, measured: Measurements, band: Band | None) -> None:
        """The waveform, raw or in a band, and the spectra of its windows."""
        ax = self.waves
        _wipe(ax)
        _wipe(self.spectrum)
        if legend := ax.get_legend():
            legend.remove()
        if record is None:
            return _say(ax, "There is no waveform to show.")
        windows = windows_of(record, [("", measured.recipe)])
        codes = "".join(record.samples)
        passed = band and band.low_hz < 0.4 * record.rate_hz
        shown = filtered(record, band) if band and passed else record
        first_s = max(record.start_s, min([record.pair.p_s, *(w[0] for w in windows.values())]) - 3)
        last_s = min(
            record.end_s, max([2 * record.pair.s_s + 10, *map(sum, windows.values())]) + 10
        )
        first_s, last_s = (first_s, last_s) if first_s < last_s else (record.start_s, record.end_s)
        time_s = record.time_s
        seen = (time_s >= first_s) & (time_s <= last_s)
        traces = [own - np.median(np.nan_to_num(own[seen])) for own in shown.samples.values()]
        peak = max(1e-300, *(np.abs(np.nan_to_num(trace[seen])).max() for trace in traces))
        for i, trace in enumerate(traces):
            ax.plot(time_s, trace / peak / 1.8 - i, c=BLACK, lw=0.4)
        mark_record(ax, record, windows, codes)
        size = f"{peak:.3g} counts" if record.uncalibrated else f"{1e6 * peak:.3g} µm/s"
        through = f", {band.low_hz:.3g}–{band.high_hz:.3g} Hz" if band and passed else ""
        ax.set_title(f"{plain(record)}{through}; peak {size}", size=9)
        ax.set_yticks(-np.arange(len(codes)), codes)
        ax.set(xlim=(first_s, last_s), ylim=(0.4 - len(codes), 0.6))
        artists, labels = ax.get_legend_handles_labels()
        handles = dict(zip(labels, artists))  # each label once
        ax.legend(
            handles.values(),
            handles,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize=7.5,
        )
        self._draw_spectra(record, {name: w for name, w in windows.items() if name != "noise"})

    def _draw_spectra(self, record: Record, windows: dict[str, Window]) -> None:
        codes = "".join(record.samples)
        ax = self.spectrum
        # A flaw rejects a window, and that is just when one wants to see its spectrum.
        whole = Record(record.pair, record.rate_hz, record.start_s, record.samples)
        low_hz, high_hz = record.usable_range_hz(codes)
        for (name, window), colour in zip(windows.items(), cycle(WINDOW_COLOURS)):
            with suppress(Rejected, ZeroDivisionError):
                cut = Window(window.start_s, min(window.length_s, 20))
                curves = amplitude_spectra(whole, codes, {name: cut}, "cosine10")
                for label, (f_hz, amplitude) in list(curves.items())[: 1 if ax.lines else 2]:
                    keep = (f_hz >= max(low_hz, 0.3)) & (f_hz <= high_hz)
                    logs = np.log10(np.maximum(amplitude[keep], 1e-30))
                    ax.plot(f_hz[keep], logs, c=GREY if label == "noise" else colour, lw=0.7)
        if not ax.lines:
            ax.set_xlim(0.3, 30)
            _say(ax, "No window has a spectrum.")
        ax.set_title("Spectra; noise is grey", size=9)

    def draw_own_fit(
        self,
        record: Record | None,
        at: int,
        measured: Measurements,
        result: Result | None,
        f_hz: float,
    ) -> None:
        """The record's own coda and what is fitted to it."""
        if not (ax := self.own):
            return
        _wipe(ax)
        ax.set_title(f"Its fit at {f_hz:.3g} Hz", size=9)
        if result and result.fits_records:
            result.draw_record(ax, at, f_hz)
        elif record:
            with suppress(Rejected):
                for _, time_s, y, count in (
                    c for c in measured.recipe.curves(record) if c[0] == f_hz
                ):
                    ax.plot(time_s, y / np.log(10), "o", c=GREY, ms=2)
                    time_s = time_s[:count]
                    y = y[:count] / np.log(10)
                    ax.plot(time_s, y, "o", c=colour_of(measured.method), ms=2.5)
                    if count > 2:
                        ax.plot(time_s, np.polyval(np.polyfit(time_s, y, 1), time_s), c=BLACK, lw=1)
            ax.set(xlabel="Lapse time (s)", ylabel="log₁₀ energy,\ncorrected for spreading")
        if not ax.lines:
            _say(ax, "It has no fit in this band.")

    def draw_cloud(self, band: pd.DataFrame, at: int, colour: str, label: str) -> None:
        """All records of one band, with this one ringed."""
        ax = self.cloud
        _wipe(ax)
        used, rejected = band[usable(band)], band[~usable(band)]
        ax.plot(used.distance_km, used.value, "o", c=colour, ms=3, mew=0)
        rejected_points(ax, rejected.distance_km, rejected.value, ms=3, mew=0)
        line = used.dropna(subset="fitted").sort_values("distance_km")
        own = band[band.record == at]
        ax.plot(line.distance_km, line.fitted, c=BLACK, lw=1)
        ax.plot(own.distance_km, own.value, "o", mec=RED, mfc="none", ms=10, mew=1.5)
        ax.set_ylabel(label)
        where = f" at {band.frequency_hz.iloc[0]:.3g} Hz" if len(band) else ""
        ax.set_title(f"All records{where}", size=9)
