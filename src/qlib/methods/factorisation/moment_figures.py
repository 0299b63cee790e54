"""Moment magnitudes against the catalogue's, and the mean free path."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from qlib.core.figures.maps import station_values
from qlib.core.figures.style import (
    legend_beside,
    new_figure,
    nothing,
    plain,
    styled,
)
from qlib.core.palette import BLACK, CYCLE, GREY
from qlib.methods.factorisation.moments import MomentResult
from qlib.methods.sites.figures import station_panels
from qlib.read.dataset import Dataset

_NO_MAGNITUDES = "the events have no magnitudes."


@styled
def magnitude_differences(results: Mapping[str, MomentResult]) -> Figure:
    """Catalogue magnitude less Mw for each event, under several scalings.

    Parameters
    ----------
    results : mapping of MomentResult
        By label.

    Returns
    -------
    matplotlib.figure.Figure
    """
    first = next(iter(results.values()))
    if first.skipped or first.table.magnitude.isna().all():
        return nothing(first.skipped or _NO_MAGNITUDES)
    figure, (ax,) = new_figure(first.evidence)
    for (label, result), colour in zip(results.items(), CYCLE):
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
    ax.axhline(0, c=BLACK, lw=0.6)
    ax.set(xlabel="Catalogue magnitude", ylabel="Catalogue magnitude − Mw")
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

    Returns
    -------
    matplotlib.figure.Figure
    """
    if result.skipped:
        return nothing(result.skipped)
    events = result.by_event().set_index("event")
    others = others.set_index("event").reindex(events.index).dropna(axis=1, how="all")
    if others.columns.empty:
        return nothing(_NO_MAGNITUDES)
    figure, (ax,) = new_figure(result.evidence, panel_in=(6.2, 3.8))
    for name, colour in zip(others, CYCLE):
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

    Returns
    -------
    matplotlib.figure.Figure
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

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = result.table.dropna(subset="mean_free_path_km")
    table = table if table.empty else table.dropna(subset="epicentral_km")
    if table.empty:
        return nothing(result.skipped or _NO_MAGNITUDES)
    step_km = 50 * np.ceil(table.epicentral_km.max() / 200)
    figure, panels = station_panels(
        result.evidence,
        table.groupby("station").size(),
        f"East of the station (km); circles every {step_km:g} km",
        "North of the station (km)",
        1.0,
    )
    low, middle, high = np.percentile(table.mean_free_path_km, [2, 50, 98])
    norm = LogNorm(min(low, middle / 2), max(high, middle * 2))
    reach_km = 1.1 * table.epicentral_km.max()
    for station, ax in panels.items():
        own = table[table.station == station]
        place = own.epicentral_km * np.exp(1j * np.radians(own.back_azimuth_deg))
        for radius_km in np.arange(step_km, reach_km, step_km):
            ax.add_patch(Circle((0, 0), radius_km, fill=False, ec=GREY, ls="--", lw=0.5))
        ax.plot(0, 0, "^", c=BLACK, ms=3)
        dots = ax.scatter(
            np.imag(place), np.real(place), 10, own.mean_free_path_km, norm=norm, zorder=3
        )
        ax.set(xlim=(-reach_km, reach_km), ylim=(-reach_km, reach_km), aspect=1)
    width_in = figure.get_figwidth()
    bar = figure.add_axes((1 - 0.85 / width_in, 0.25, 0.13 / width_in, 0.5), label="<colorbar>")
    figure.colorbar(dots, bar, label="Apparent mean free path (km)")
    return figure
