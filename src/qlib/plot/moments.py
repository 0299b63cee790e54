"""Moment magnitudes against the catalogue's, and the mean free path."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from qlib.base.palette import BLACK, CYCLE, GREY
from qlib.estimate.moments import MomentResult
from qlib.plot.maps import station_values
from qlib.plot.style import legend_beside, new_figure, nothing, plain, styled
from qlib.read.dataset import Dataset

_NO_MAGNITUDES = "the events have no magnitudes."


@styled
def magnitude_differences(results: Mapping[str, MomentResult]) -> Figure:
    """Catalogue magnitude less Mw for each event, under several scalings."""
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
            events.deviation,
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
    """Each event's Mw against other values: ``event``, and a column for each source."""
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
            events.deviation,
            fmt="o",
            c=colour,
            elinewidth=0.4,
            label=label,
        )
    ax.axline((events.mw.mean(),) * 2, slope=1, c=GREY, zorder=0)
    ax.set(xlabel="Other magnitude", ylabel="Mw from the coda, median over stations")
    legend_beside(ax)
    return figure


@styled
def mean_free_paths(dataset: Dataset, result: MomentResult) -> Figure:
    """Stations coloured by the mean free path that makes Mw equal the catalogue's magnitude."""
    if result.skipped:
        return nothing(result.skipped)
    values = result.by_station().set_index("station").mean_free_path_km
    return station_values(dataset, values, "Apparent mean free path (km)", _NO_MAGNITUDES)
