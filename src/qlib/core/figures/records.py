"""Figures of the data themselves: coverage, one record, its spectra."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from qlib.core.arrays import Array
from qlib.core.bands import make_bands
from qlib.core.errors import Rejected
from qlib.core.figures.style import legend_beside, new_figure, nothing, plain, styled
from qlib.core.measurements import Measurements
from qlib.core.measuring.filters import filtered
from qlib.core.measuring.recipe import Recipe, Window
from qlib.core.methods import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    INDIGO,
    OLIVE,
    ORANGE,
    PINK,
    RED,
    WINE,
    colour_of,
)
from qlib.core.rejections import kind_of
from qlib.read.dataset import Dataset
from qlib.records.record import Record

WINDOW_COLOURS = (BLUE, ORANGE, GREEN, PINK, OLIVE, INDIGO, WINE)
NO_RECORD = "no record is usable for this method."


@styled
def coverage(dataset: Dataset, measured: Measurements) -> Figure:
    """Magnitude against distance, with the records that no band could use in grey.

    Parameters
    ----------
    dataset : Dataset
    measured : Measurements
    """
    records = dataset.records.dropna(subset=["magnitude", "epicentral_km"])
    if records.empty:
        return nothing("the events have no magnitudes.")
    used = records.index.isin(measured.used.record)
    figure, (ax,) = new_figure(dataset.evidence, panel_in=(6.2, 3))
    for mask, colour, name in ((~used, GREY, "rejected"), (used, BLUE, "used")):
        label = f"{name} ({mask.sum()})"
        ax.plot(records.epicentral_km[mask], records.magnitude[mask], "o", c=colour, label=label)
    ax.set(xlabel="Epicentral distance (km)", ylabel="Magnitude")
    legend_beside(ax)
    return figure


@dataclass(frozen=True, repr=False)
class _Watched(Record):
    """A record that notes each stretch of noise that is taken from it."""

    taken: list[Window] = field(default_factory=list)

    def noise_span_s(self, codes: str, wanted_s: float) -> Window:
        self.taken.append(Window(*super().noise_span_s(codes, wanted_s)))
        return self.taken[-1]


def _noise_taken(record: Record, recipe: Recipe) -> list[Window]:
    """The noise that a recipe reads before P. Measuring the record shows it, for any recipe."""
    watched = _Watched(**{f.name: getattr(record, f.name) for f in fields(record) if f.init})
    with suppress(Rejected):
        recipe.rows(watched)
    return watched.taken


def windows_of(record: Record, recipes: Collection[tuple[str, Recipe]]) -> dict[str, Window]:
    """The recipes' windows by name, as far as the record holds them, and their longest noise."""
    named: dict[str, Window] = {}
    if taken := [window for _, recipe in recipes for window in _noise_taken(record, recipe)]:
        named["noise"] = max(taken, key=lambda window: window.length_s)
    for prefix, recipe in recipes:
        with suppress(Rejected):
            named |= {f"{prefix} {n}".strip(): w for n, w in recipe.windows(record).items()}
    return {
        name: Window(start_s, min(length_s, record.end_s - start_s))
        for name, (start_s, length_s) in named.items()
        if start_s < record.end_s
    }


def mark_record(
    ax: Any, record: Record, windows: Mapping[str, Window], codes: str, colour: str = ""
) -> None:
    """Draw a record's windows, its arrivals, and the flaws of some components.

    Windows that share one ``colour`` are told apart by their shade, and give their lengths.
    """
    pair = record.pair
    colours, shades = cycle([colour] if colour else WINDOW_COLOURS), cycle((0.12, 0.4))
    for i, (name, (start_s, length_s)) in enumerate(windows.items()):
        edge = GREY if "noise" in name else next(colours)
        shade = next(shades) if edge == colour else 0.16
        label = f"{name}, {length_s:.1f} s" if colour else name
        inset = 0.05 * i
        # Outlines keep windows apart where they overlap.
        style = {"fc": to_rgba(edge, shade), "ec": edge, "lw": 1.1, "label": label}
        ax.axvspan(start_s, start_s + length_s, inset, 1 - inset, **style)
    arrivals = ("P", pair.p_s, pair.p_from, ":"), ("S", pair.s_s, pair.s_from, "--")
    for wave, time_s, source, dashes in arrivals:
        ax.axvline(time_s, c=RED, ls=dashes, lw=0.8, label=f"{wave}, from {source}")
    for flaw in (flaw for flaw in record.flaws if set(codes) & set(flaw.components)):
        span_s = np.clip([flaw.start_s, flaw.end_s], record.start_s, record.end_s)
        ax.axvspan(*span_s, fill=False, hatch="///", ec=GREY, label=kind_of(flaw.reason))


def _draw_traces(
    record: Record, codes: str, windows: Collection[Window], until_s: float = 0
) -> tuple[Figure, list[Any], Record]:
    """A panel for each code, wide enough for the windows; and the record with the flaws in view."""
    figure, axes = new_figure(
        record.evidence, len(codes), 1, (7.8, 2.4 if len(codes) == 1 else 1.4), sharex=True
    )
    first_s = max(record.start_s, min([0, *(w.start_s for w in windows)]) - 2)
    last_s = until_s or max([record.pair.s_s + 10, *map(sum, windows)]) * 1.15
    shown = (record.time_s >= first_s) & (record.time_s <= last_s)
    for ax, code in zip(axes, codes):
        raw = code in record.uncalibrated
        ax.plot(
            record.time_s[shown], record.samples[code][shown] * (1 if raw else 1e6), c=BLACK, lw=0.4
        )
        ax.set_ylabel(f"{code} ({'counts' if raw else 'µm/s'})")
        ax.set_xlim(first_s, min(last_s, record.end_s))
        ax.yaxis.set_major_formatter(EngFormatter(sep="") if raw else "{x:g}")
    axes[-1].set_xlabel("Time after the origin (s)")
    flaws = tuple(f for f in record.flaws if f.start_s < last_s and f.end_s > first_s)
    return figure, axes, replace(record, flaws=flaws)


def _draw_apart(
    record: Record, shown: Record, recipes: Collection[tuple[str, Recipe]], code: str
) -> Figure:
    """One component of ``shown`` once for each recipe, with its windows in its method's colour."""
    named = [windows_of(record, [("", recipe)]) for _, recipe in recipes]
    every = [window for own in named for window in own.values()]
    figure, axes, shown = _draw_traces(shown, code * len(recipes), every)
    figure.set_figheight(figure.get_figheight() + 0.3 * len(recipes))
    for ax, (title, recipe), own in zip(axes, recipes, named):
        mark_record(ax, shown, own, code, colour_of(recipe.method))
        ax.set_title(plain(title), loc="left")
        legend_beside(ax)
    return figure


def draw_record(
    record: Record, windows: Mapping[str, Window], codes: str, until_s: float = 0, colour: str = ""
) -> Figure:
    """Components with arrivals, flaws and named windows."""
    figure, axes, record = _draw_traces(record, codes, windows.values(), until_s)
    for ax, code in zip(axes, codes):
        mark_record(ax, record, windows, code, colour)
    axes[0].set_title(plain(record))
    handles, labels = axes[0].get_legend_handles_labels()
    unique = dict(zip(labels, handles))
    figure.legend(unique.values(), unique.keys(), loc="outside right upper")
    return figure


@styled
def windows(
    record: Record | None,
    recipes: Mapping[str, Recipe] | Sequence[Recipe],
    component: str = "all",
    band_hz: Sequence[float] = (),
    apart: bool = False,
) -> Figure:
    """One record with the windows of some recipes; a mapping's keys go before their names.

    ``band_hz``, a [low, high] pair, shows the record through a four-pole Butterworth band-pass.

    Parameters
    ----------
    record : Record or None
        From `example_record` or `load_record`.
    recipes : sequence or mapping of recipes
    component : str
        "all", "vertical" or "horizontal".
    band_hz : sequence of float
        [low, high] in Hz; by default the record is not filtered.
    apart : bool
        Whether each recipe has a panel of its own, on the first component, under its key.
    """
    if record is None:
        return nothing(NO_RECORD)
    present = "".join(code for code in "NE12RTZ" if code in record.samples)
    with suppress(Rejected):
        present = record.select(component)
    pairs = recipes.items() if isinstance(recipes, Mapping) else [("", r) for r in recipes]
    shown, title = record, plain(record)
    if len(band_hz):
        (band,) = make_bands([band_hz])
        if problem := record.band_problem(band, present):
            return nothing(f"{problem}.")
        shown = filtered(record, band)
        title += f"; filtered {band.low_hz:g}–{band.high_hz:g} Hz"
    if apart:
        figure = _draw_apart(record, shown, pairs, present[0])
        figure.suptitle(title, size=9)
    else:
        figure = draw_record(shown, windows_of(record, pairs), present)
        figure.axes[0].set_title(title)
    return figure


@styled
def phases(record: Record | None) -> Figure:
    """One record from its origin time through P, S and up to 90 s of coda.

    Parameters
    ----------
    record : Record or None
        From `example_record` or `load_record`.
    """
    if record is None:
        return nothing(NO_RECORD)
    start_s = 2 * record.pair.s_s
    end_s = min(record.end_s, start_s + 90)
    coda = {"coda": Window(start_s, end_s - start_s)} if end_s > start_s else {}
    return draw_record(record, coda, record.select("all"), end_s, ORANGE)


def draw_spectrum(ax: Any, record: Record, spectrum: tuple[Array, Array], **style: Any) -> None:
    """A Fourier amplitude spectrum, within the range of the record's sensor."""
    frequency_hz, amplitude = spectrum
    low_hz, high_hz = record.usable_range_hz("".join(record.samples))
    keep = (frequency_hz >= max(low_hz, 0.2)) & (frequency_hz <= high_hz)
    ax.loglog(frequency_hz[keep], np.maximum(amplitude[keep], 1e-30), **{"lw": 0.8} | style)
    unit = "counts·s" if record.uncalibrated else "m"
    ax.set(xlabel="Frequency (Hz)", ylabel=f"Fourier amplitude of velocity ({unit})")


@styled
def spectra(record: Record | None, measured: Measurements) -> Figure:
    """Signal and noise spectra of one record, in the windows that these measurements used.

    Parameters
    ----------
    record : Record or None
        From `example_record` or `load_record`.
    measured : Measurements
    """
    if record is None:
        return nothing(NO_RECORD)
    try:
        curves = measured.recipe.spectra(record)
    except Rejected as reason:
        return nothing(f"{reason}.")
    figure, (ax,) = new_figure(record.evidence)
    for name, spectrum in curves.items():
        colour = GREY if "noise" in name else colour_of(measured.method)
        dashes = ":" if name.endswith(" noise") else "-"
        draw_spectrum(ax, record, spectrum, c=colour, ls=dashes, label=name)
    ax.set_title(plain(record))
    legend_beside(ax)
    return figure
