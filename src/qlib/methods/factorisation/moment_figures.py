"""Source time functions, moment magnitudes against the catalogue's, and the mean free path."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from qlib.core.figures.maps import station_values
from qlib.core.figures.style import legend_beside, new_figure, nothing, plain, styled
from qlib.core.methods import BLACK, GREY, INDIGO, OLIVE, RED, SKY
from qlib.methods.envelopes.sources.brune import moment_nm_of
from qlib.methods.factorisation.moments import MomentResult
from qlib.methods.sites.figures import station_panels
from qlib.read.dataset import Dataset

_NO_MAGNITUDES = "the events have no magnitudes."


@styled
def source_time_functions(
    result: MomentResult, event: str = "", truth: Mapping[str, Any] | None = None
) -> Figure:
    """One event's moment rate at each station, with 95% intervals.

    Parameters
    ----------
    result : MomentResult
    event : str
        By default, the one with most stations.
    truth : mapping
        A twin's ``Dataset.truth``, whose Brune pulse is drawn too.
    """
    if result.skipped:
        return nothing(result.skipped)
    event = event or result.table.event.value_counts().idxmax()
    pulses = result.source_time_functions(event)
    records = result.table[result.table.event == event].set_index("station")
    peaks = pulses.groupby("station").moment_rate_nm_s.max()
    power = int(np.log10(peaks.max()))
    # Shown to a few times the width of a box of the same height and area.
    time_s = np.linspace(0, 5 * (records.moment_nm / peaks).quantile(0.75), 300)
    figure, panels = station_panels(
        result.evidence,
        -peaks.sort_values(),
        f"Time (s); event {plain(event)}",
        f"Moment rate ($10^{{{power}}}$ N m/s)",
        xlim=(0, time_s[-1]),
        ylim=np.array([min(pulses.moment_rate_nm_s.min(), 0), peaks.max()]) * 1.25 / 10.0**power,
    )
    true = (truth or {}).get("events", {}).get(event)
    for station, ax in panels.items():
        own = pulses[pulses.station == station]
        rate, low, high = own[["moment_rate_nm_s", "low", "high"]].to_numpy().T / 10.0**power
        ax.axhline(0, c=GREY, lw=0.5)
        ax.plot(own.time_s, rate, c=RED, label="from the coda")
        ax.fill_between(own.time_s, low, high, color=RED, alpha=0.25, lw=0, label="95% interval")
        ax.text(0.96, 0.9, f"Mw {records.mw[station]:.2f}", transform=ax.transAxes, ha="right")
        if true:
            turn = 2 * np.pi * true["corner_hz"]
            brune = moment_nm_of(true["mw"]) * turn**2 * time_s * np.exp(-turn * time_s)
            label = f"truth, Mw {true['mw']:.2f}"
            ax.plot(time_s, brune / 10.0**power, "--", c=BLACK, lw=0.8, label=label)
    figure.legend(*ax.get_legend_handles_labels(), loc="upper center", ncols=3)
    return figure


@styled
def magnitude_differences(results: Mapping[str, MomentResult]) -> Figure:
    """Catalogue magnitude less Mw under several scalings: by station, and then by event.

    Parameters
    ----------
    results : mapping of MomentResult
        By label.
    """
    first = next(iter(results.values()))
    if first.skipped or first.table.magnitude.isna().all():
        return nothing(first.skipped or _NO_MAGNITUDES)
    figure, (sites, ax) = new_figure(first.evidence, 2, 1, (8, 2.9), sharey=True)
    stations = first.table.groupby("station").station_term.first().sort_values().index
    for (label, result), colour in zip(results.items(), cycle((INDIGO, SKY, OLIVE))):
        records = result.table.magnitude - result.table.mw
        place = stations.get_indexer(result.table.station)
        sites.plot(place, records, "o", c=colour, ms=2, mew=0, alpha=0.6)
        sites.plot(records.groupby(place).median(), "_", c=colour, ms=10, mew=1.8)
        events = result.by_event()
        difference = events.magnitude - events.mw
        label = f"{plain(label)}: median {difference.median():+.2f}"
        ax.errorbar(
            events.magnitude,
            difference,
            events.mw_high - events.mw,
            fmt="o",
            c=colour,
            elinewidth=0.4,
            label=label,
        )
    step = 1 + len(stations) // 50
    sites.set_xticks(
        range(0, len(stations), step), map(plain, stations[::step]), rotation=90, size=7
    )
    sites.set_title("Single records, and each station's median")
    ax.set(title="Events, less station terms, with 95% intervals", xlabel="Catalogue magnitude")
    for panel in (sites, ax):
        panel.axhline(0, c=BLACK, lw=0.6)
        panel.set_ylabel("Catalogue magnitude − Mw")
    legend_beside(ax)
    return figure


@styled
def magnitudes(result: MomentResult, others: pd.DataFrame) -> Figure:
    """Each event's Mw against other values: ``event``, and a column for each source.

    Parameters
    ----------
    result : MomentResult
    others : pandas.DataFrame
        A row an event.
    """
    if result.skipped:
        return nothing(result.skipped)
    events = result.by_event().set_index("event")
    others = others.set_index("event").reindex(events.index).dropna(axis=1, how="all")
    if others.columns.empty:
        return nothing(_NO_MAGNITUDES)
    figure, (ax,) = new_figure(result.evidence, panel_in=(6.2, 3.8))
    for name, colour in zip(others, cycle((RED, INDIGO, SKY, OLIVE))):
        label = f"{plain(name)}: ours is {(events.mw - others[name]).median():+.2f} in the median"
        ax.errorbar(
            others[name],
            events.mw,
            events.mw_high - events.mw,
            fmt="o",
            c=colour,
            elinewidth=0.4,
            label=label,
        )
    ax.axline((events.mw.mean(),) * 2, slope=1, c=GREY, zorder=0)
    ax.set(xlabel="Other magnitude", ylabel="Mw from the coda, with 95% interval")
    legend_beside(ax)
    return figure


@styled
def mean_free_paths(dataset: Dataset, result: MomentResult) -> Figure:
    """Stations coloured by the mean free path that makes Mw equal the catalogue's magnitude.

    Parameters
    ----------
    dataset : Dataset
    result : MomentResult
    """
    if result.skipped:
        return nothing(result.skipped)
    values = result.by_station().set_index("station").mean_free_path_km
    return station_values(dataset, values, "Apparent mean free path (km)", _NO_MAGNITUDES)


@styled
def mean_free_paths_by_event(result: MomentResult) -> Figure:
    """Each record's mean free path at its epicentre, in a panel centred on the station.

    Parameters
    ----------
    result : MomentResult
    """
    table = result.table.dropna(subset="mean_free_path_km")
    table = table if table.empty else table.dropna(subset="epicentral_km")
    if table.empty:
        return nothing(result.skipped or _NO_MAGNITUDES)
    reach_km = 1.1 * table.epicentral_km.max()
    step_km = 50 * np.ceil(table.epicentral_km.max() / 200)
    figure, panels = station_panels(
        result.evidence,
        table.groupby("station").size(),
        f"East of the station (km); circles every {step_km:g} km",
        "North of the station (km)",
        1.0,
        xlim=(-reach_km, reach_km),
        ylim=(-reach_km, reach_km),
        aspect=1,
    )
    low, middle, high = np.percentile(table.mean_free_path_km, [2, 50, 98])
    norm = LogNorm(min(low, middle / 2), max(high, middle * 2))
    for station, ax in panels.items():
        own = table[table.station == station]
        place = own.epicentral_km * np.exp(1j * np.radians(own.back_azimuth_deg))
        for radius_km in np.arange(step_km, reach_km, step_km):
            ax.add_patch(Circle((0, 0), radius_km, fill=False, ec=GREY, ls="--", lw=0.5))
        ax.plot(0, 0, "^", c=BLACK, ms=3)
        dots = ax.scatter(
            np.imag(place), np.real(place), 10, own.mean_free_path_km, norm=norm, zorder=3
        )
    width_in = figure.get_figwidth()
    bar = figure.add_axes((1 - 0.85 / width_in, 0.25, 0.13 / width_in, 0.5), label="<colorbar>")
    figure.colorbar(dots, bar, label="Apparent mean free path (km)")
    return figure
