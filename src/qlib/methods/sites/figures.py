"""Site amplification, a panel a station."""

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from qlib.core.figures.style import (
    MOST_CURVES,
    legend_beside,
    new_figure,
    nothing,
    plain,
    styled,
)
from qlib.core.measurements import Measurements
from qlib.core.methods import colour_of
from qlib.core.palette import BLACK, BLUE, GREY, ORANGE, SKY
from qlib.core.rejections import usable
from qlib.core.result import Result

_MOST_PANELS = 48


def station_panels(
    evidence: str, weight: pd.Series, xlabel: str, ylabel: str, right_in: float = 0.12
) -> tuple[Figure, dict[str, Any]]:
    """Panels with shared axes for the stations in ``weight``'s index; the heaviest if too many."""
    stations = sorted(weight.nlargest(_MOST_PANELS).index)
    if len(weight) > len(stations):
        evidence += f"; {len(stations)} of {len(weight)} stations"
    columns = min(len(stations), 4 if len(stations) <= 16 else 6)
    rows = ceil(len(stations) / columns)
    figure, axes = new_figure(evidence, len(stations), columns, sharex=True, sharey=True)
    panel_in = (1.55, 1.35) if columns == 6 else (2.1, 1.75)
    width_in = max(panel_in[0] * columns, 4.6) + 0.65 + right_in
    height_in = panel_in[1] * rows + 1.15
    # Fixed margins: a constraint solver takes seconds over dozens of panels.
    figure.set_layout_engine(None)
    figure.set_size_inches(width_in, height_in)
    figure.subplots_adjust(
        0.7 / width_in, 0.62 / height_in, 1 - right_in / width_in, 1 - 0.55 / height_in, 0.1, 0.26
    )
    figure.supxlabel(xlabel, y=0.16 / height_in)
    figure.supylabel(ylabel, x=0.08 / width_in)
    for station, ax in zip(stations, axes):
        ax.set_title(plain(station), y=1, pad=2, size=8)
        ax.tick_params(labelsize=7.5)
    return figure, dict(zip(stations, axes))


def _true_curve(truth: Mapping[str, Any], station: str, reference: str) -> np.ndarray:
    sites = truth["sites"]
    if reference in sites:
        return np.array(sites[station]) / sites[reference]
    average = np.median if reference == "median" else np.mean
    return np.array(sites[station]) / np.exp(average(np.log(list(sites.values())), axis=0))


@styled
def site_curves(
    results: Mapping[str, Result],
    truth: Mapping[str, Any] | None = None,
    ylabel: str = "",
) -> Figure:
    """Amplification with 95% intervals, by label; the first result's single events are grey.

    ``truth`` is a twin's ``Dataset.truth``. Of more than 48 stations, those with most events show.

    Parameters
    ----------
    results : mapping of SiteResult
        By label.
    truth : mapping
    ylabel : str
        By default it names the reference.

    Returns
    -------
    matplotlib.figure.Figure
    """
    shown = {label: result for label, result in results.items() if len(result.table)}
    if not shown:
        return nothing(next(iter(results.values())).skipped)
    first = next(iter(shown.values()))
    tables = pd.concat([result.table for result in shown.values()])
    reference = first.table.reference.iloc[0]
    named = f"the {reference} of all stations" if reference in ("mean", "median") else reference
    ylabel = ylabel or (
        "H/V" if reference == "vertical" else plain(f"Amplification relative to {named}")
    )
    figure, panels = station_panels(
        first.evidence, tables.groupby("station").events.max(), "Frequency (Hz)", ylabel
    )
    methods = [result.method for result in shown.values()]
    colours = [(colour_of(m), ORANGE, SKY)[methods[:i].count(m) % 3] for i, m in enumerate(methods)]
    singles = (
        dict(list(first.details["ratios"].groupby("station"))) if "ratios" in first.details else {}
    )
    handles = {}
    for station, ax in panels.items():
        ax.axhline(1, c=GREY, lw=0.5)
        if station in singles:
            events = list(singles[station].groupby("event"))[:MOST_CURVES]
            lines = [np.column_stack([e.frequency_hz, np.exp(e.log_ratio)]) for _, e in events]
            handles["single events"] = ax.add_collection(
                LineCollection(lines, colors="#CCC", lw=0.35, zorder=1)
            )
        for (label, result), colour in zip(shown.items(), colours):
            curve = result.table[result.table.station == station]
            style = "o-" if result.method == "residual" else "-"
            (handles[label],) = ax.plot(
                curve.frequency_hz, curve.amplification, style, c=colour, lw=1, ms=2.5
            )
            ax.fill_between(
                curve.frequency_hz, curve.low, curve.high, color=colour, alpha=0.22, lw=0
            )
        if truth and "sites" in truth:
            true = _true_curve(truth, station, reference)
            (handles["truth"],) = ax.plot(truth["frequency_hz"], true, "--", c=BLACK, lw=0.8)
    low, high = np.percentile(tables.amplification, [0.3, 99.9])
    ax.set(xscale="log", yscale="log", ylim=(min(low / 1.5, 0.4), max(high * 2, 3)))
    ax.set_xlim(tables.frequency_hz.min() / 1.15, tables.frequency_hz.max() * 1.15)
    figure.legend(
        handles.values(),
        map(plain, handles),
        loc="upper center",
        ncols=4 if len(handles) > 5 else 5,
    )
    return figure


@styled
def site_agreement(pairs: pd.DataFrame, evidence: str) -> Figure:
    """Our amplification against another program's, from `SiteResult.against`.

    Parameters
    ----------
    pairs : pandas.DataFrame
        A row a station and frequency.
    evidence : str
        The label in its corner, such as "recorded".

    Returns
    -------
    matplotlib.figure.Figure
    """
    if pairs.empty:
        return nothing("the two tables share no station and frequency.")
    figure, (ax,) = new_figure(evidence, panel_in=(6, 3.8))
    for frequency_hz, band in pairs.groupby("frequency_hz"):
        factor = np.exp(np.sqrt((np.log(band.ours / band.theirs) ** 2).mean()))
        ax.loglog(
            band.theirs, band.ours, "o", label=f"{frequency_hz:g} Hz: RMS factor {factor:.2f}"
        )
    ax.axline((1, 1), (2, 2), c=GREY, zorder=0)
    ax.set(xlabel="Their amplification", ylabel="Ours, from the coda")
    legend_beside(ax)
    return figure


@styled
def pairs_used(measured: Measurements) -> Figure:
    """Which event was usable at which station.

    Parameters
    ----------
    measured : Measurements

    Returns
    -------
    matplotlib.figure.Figure
    """
    rows = measured.rows.assign(used=usable(measured.rows))
    records = rows.groupby(["event", "station"], as_index=False).used.any()
    (x, events), (y, stations) = (
        pd.factorize(records[name], sort=True) for name in ("event", "station")
    )
    figure, (ax,) = new_figure(
        measured.evidence, panel_in=(7.4, min(7, 1.3 + 0.13 * len(stations)))
    )
    for used, colour, name in ((False, GREY, "rejected"), (True, BLUE, "used")):
        keep = records.used == used
        ax.plot(x[keep] + 1, y[keep], "s", c=colour, ms=3, label=f"{name} ({keep.sum()})")
    step = 1 + len(stations) // 50
    ax.set_yticks(range(0, len(stations), step), map(plain, stations[::step]), size=7)
    ax.set(xlabel=f"Event, 1 to {len(events)}")
    figure.legend(loc="outside upper center", ncols=2)
    return figure
