"""Each station's coda against the network's, through time."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from qlib.core.figures.style import legend_beside, new_figure, nothing, plain, styled
from qlib.core.palette import BLACK, CYCLE, GREY
from qlib.core.words import counted
from qlib.records.audit.fault import Check
from qlib.records.audit.network import Audit

_MOST_NAMED = 12


@styled
def against_network(audit: Audit, evidence: str) -> Figure:
    """Level and slope by event. Events are evenly spaced, since aftershocks come in bursts."""
    levels = audit.levels
    if levels.empty:
        return nothing("no event has a coda above the noise at two stations with responses.")
    origins_s, order = np.unique(levels.origin_s, return_inverse=True)
    levels = levels.assign(order=order, factor=np.exp(levels.level))
    faults = [fault for fault in audit.faults if fault.finding.check == Check.SPECTRA]
    faulty = levels.record.isin([at for fault in faults for at in fault.records])
    colours = dict(zip(sorted(set(levels.station[faulty]))[:_MOST_NAMED], cycle(CYCLE)))
    figure, axes = new_figure(evidence, 2, 1, (6.8, 2.0), sharex=True)
    for ax, name in zip(axes, ("factor", "slope")):
        for station, own in levels.groupby("station"):
            if colour := colours.get(station):
                ax.plot(own.order, own[name], ".-", c=colour, zorder=3, label=plain(station))
                ax.plot(own.order[faulty], own[name][faulty], "x", c=colour, ms=6, zorder=3)
            else:
                ax.plot(own.order, own[name], ".-", c=GREY, lw=0.6, ms=2.5)
        medians = levels[~levels.station.isin(colours)].groupby("station")[name].median().dropna()
        outermost = {medians.idxmin(): "top", medians.idxmax(): "bottom"} if len(medians) else {}
        for station, va in outermost.items():
            own = levels[levels.station == station]
            ax.plot(own.order, own[name], ".-", c="#555", lw=0.6, ms=2.5)
            last = own.iloc[-1]
            ax.text(last.order, last[name], f" {plain(station)}", va=va, size=7, color="#555")
    sound = counted(
        len(set(levels.station) - set(colours)), "other station" if colours else "station"
    )
    axes[0].plot([], [], ".-", c=GREY, lw=0.6, label=f"{sound};\nthe outermost are named")
    if colours:
        axes[0].plot([], [], "x", c=BLACK, ms=6, label="faulty record")
    axes[0].margins(x=0.1)
    axes[0].set(yscale="log", ylabel="Level over\nthe network's")
    axes[0].set_ylim(min(levels.factor.min() / 1.5, 0.1), max(levels.factor.max() * 1.5, 10))
    axes[1].set_ylim(min(levels.slope.min() - 0.3, -1), max(levels.slope.max() + 0.1, 1))
    axes[1].set_ylabel("Slope of that ratio,\nas a power of f")
    dates = dict(enumerate(pd.to_datetime(origins_s, unit="s").strftime("%Y-%m-%d\n%H:%M")))
    axes[1].xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes[1].xaxis.set_major_formatter(FuncFormatter(lambda at, _: dates.get(at, "")))
    axes[1].set_xlabel("Events, in order of time (UTC)")
    legend_beside(axes[0])
    return figure
