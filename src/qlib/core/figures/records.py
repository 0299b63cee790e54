"""Figures of the data themselves: coverage, one record, its spectra."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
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
from qlib.core.palette import BLACK, BLUE, GREEN, GREY, INDIGO, OLIVE, ORANGE, PINK, RED, WINE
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

    Returns
    -------
    matplotlib.figure.Figure
    """
    records = dataset.records.dropna(subset=["magnitude", "epicentral_km"])
    if records.empty:
        return nothing("the events have no magnitudes.")
    used = records.index.isin(measured.used.record)
    figure, (ax,) = new_figure(dataset.evidence, panel_in=(6.2, 3))
    for mask, colour, name in ((~used, GREY, "rejected"), (used, BLUE, "used")):
        ax.plot(
            records.epicentral_km[mask],
            records.magnitude[mask],
            "o",
            c=colour,
            label=f"{name} ({mask.sum()})",
        )
    ax.set(xlabel="Epicentral distance (km)", ylabel="Magnitude")
    legend_beside(ax)
    return figure


def windows_of(
    record: Record, recipes: Iterable[tuple[str, Recipe]], codes: str = ""
) -> dict[str, Window]:
    """The noise and the recipes' windows by name, as far as the record holds them."""
    named: dict[str, Window] = {}
    with suppress(Rejected):
        named["noise"] = Window(*record.noise_span_s(codes or "".join(record.samples), 10))
    for prefix, recipe in recipes:
        with suppress(Rejected):
            named |= {f"{prefix} {n}".strip(): w for n, w in recipe.windows(record).items()}
    return {
        name: Window(start_s, min(length_s, record.end_s - start_s))
        for name, (start_s, length_s) in named.items()
        if start_s < record.end_s
    }


def mark_record(ax: Any, record: Record, windows: Mapping[str, Window], codes: str) -> None:
    """Draw a record's windows, its arrivals, and the flaws of some components."""
    pair = record.pair
    colours = cycle(WINDOW_COLOURS)
    for i, (name, (start_s, length_s)) in enumerate(windows.items()):
        colour = GREY if name == "noise" else next(colours)
        inset = 0.05 * i
        # Outlines keep windows apart where they overlap.
        style = {"fc": to_rgba(colour, 0.16), "ec": colour, "lw": 1.1, "label": name}
        ax.axvspan(start_s, start_s + length_s, inset, 1 - inset, **style)
    arrivals = ("P", pair.p_s, pair.p_from, ":"), ("S", pair.s_s, pair.s_from, "--")
    for wave, time_s, source, dashes in arrivals:
        ax.axvline(time_s, c=RED, ls=dashes, lw=0.8, label=f"{wave}, from {source}")
    for flaw in (flaw for flaw in record.flaws if set(codes) & set(flaw.components)):
        span_s = np.clip([flaw.start_s, flaw.end_s], record.start_s, record.end_s)
        ax.axvspan(*span_s, fill=False, hatch="///", ec=GREY, label=kind_of(flaw.reason))


def draw_record(
    record: Record, windows: Mapping[str, Window], codes: str, until_s: float = 0
) -> Figure:
    """Components with arrivals, flaws and named windows."""
    figure, axes = new_figure(
        record.evidence, len(codes), 1, (7.8, 2.4 if len(codes) == 1 else 1.4), sharex=True
    )
    first_s = max(record.start_s, min([0, *(w.start_s for w in windows.values())]) - 2)
    last_s = until_s or max([record.pair.s_s + 10, *map(sum, windows.values())]) * 1.15
    shown = (record.time_s >= first_s) & (record.time_s <= last_s)
    record = replace(
        record, flaws=tuple(f for f in record.flaws if f.start_s < last_s and f.end_s > first_s)
    )
    for ax, code in zip(axes, codes):
        raw = code in record.uncalibrated
        ax.plot(
            record.time_s[shown], record.samples[code][shown] * (1 if raw else 1e6), c=BLACK, lw=0.4
        )
        ax.set_ylabel(f"{code} ({'counts' if raw else 'µm/s'})")
        mark_record(ax, record, windows, code)
        ax.set_xlim(first_s, min(last_s, record.end_s))
        ax.yaxis.set_major_formatter(EngFormatter(sep="") if raw else "{x:g}")
    axes[0].set_title(plain(record))
    axes[-1].set_xlabel("Time after the origin (s)")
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

    Returns
    -------
    matplotlib.figure.Figure
    """
    if record is None:
        return nothing(NO_RECORD)
    present = "".join(code for code in "NE12RTZ" if code in record.samples)
    with suppress(Rejected):
        present = record.select(component)
    pairs = recipes.items() if isinstance(recipes, Mapping) else [("", r) for r in recipes]
    named = windows_of(record, pairs, present)
    if not len(band_hz):
        return draw_record(record, named, present)
    (band,) = make_bands([band_hz])
    if problem := record.band_problem(band, present):
        return nothing(f"{problem}.")
    figure = draw_record(filtered(record, band), named, present)
    figure.axes[0].set_title(f"{plain(record)}; filtered {band.low_hz:g}–{band.high_hz:g} Hz")
    return figure


@styled
def phases(record: Record | None) -> Figure:
    """One record from its origin time through P, S and up to 90 s of coda.

    Parameters
    ----------
    record : Record or None
        From `example_record` or `load_record`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if record is None:
        return nothing(NO_RECORD)
    start_s = 2 * record.pair.s_s
    end_s = min(record.end_s, start_s + 90)
    coda = {"coda": Window(start_s, end_s - start_s)} if end_s > start_s else {}
    return draw_record(record, coda, record.select("all"), end_s)


def draw_spectra(record: Record, curves: Mapping[str, tuple[Array, Array]]) -> Figure:
    """Fourier amplitude spectra by name; those called noise are grey."""
    figure, (ax,) = new_figure(record.evidence)
    low_hz, high_hz = record.usable_range_hz("".join(record.samples))
    for name, (frequency_hz, amplitude) in curves.items():
        keep = (frequency_hz >= max(low_hz, 0.2)) & (frequency_hz <= high_hz)
        style = {"c": GREY, "ls": "-" if name == "noise" else ":"} if "noise" in name else {}
        ax.loglog(
            frequency_hz[keep], np.maximum(amplitude[keep], 1e-30), lw=0.8, label=name, **style
        )
    unit = "counts·s" if record.uncalibrated else "m"
    ax.set(
        xlabel="Frequency (Hz)",
        ylabel=f"Fourier amplitude of velocity ({unit})",
        title=plain(record),
    )
    legend_beside(ax)
    return figure


@styled
def spectra(record: Record | None, measured: Measurements) -> Figure:
    """Signal and noise spectra of one record, in the windows that these measurements used.

    Parameters
    ----------
    record : Record or None
        From `example_record` or `load_record`.
    measured : Measurements

    Returns
    -------
    matplotlib.figure.Figure
    """
    try:
        return (
            draw_spectra(record, measured.recipe.spectra(record)) if record else nothing(NO_RECORD)
        )
    except Rejected as reason:
        return nothing(f"{reason}.")
