"""Render a figure once, for the result folder and the notebook; and draw the report's own."""

import io
from html import escape
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from IPython import display, get_ipython
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from PIL import Image

from qlib.core.errors import InputError
from qlib.core.figures.style import legend_beside, new_figure, nothing, plain, styled
from qlib.core.methods import BLACK, CYCLE, GREY
from qlib.core.words import counted
from qlib.records.audit.fault import Check
from qlib.records.audit.network import Audit

_DPI, _PREVIEW_DPI = 170, 90
_MOST_NAMED = 12


def figure_of(drawing: Any) -> Figure:
    """The figure of a Figure, an Axes or an array of them, which pyplot will then not show too."""
    first = np.ravel(np.asarray(drawing, object))[:1]
    figure = getattr(first[0], "figure", None) if len(first) else None
    if not isinstance(figure, Figure):
        raise InputError(f"A matplotlib Figure or Axes is needed, not {type(drawing).__name__}.")
    if figure.canvas.manager:
        from matplotlib import pyplot  # loaded already, since it made this figure

        pyplot.close(figure)
    return figure


def drawn(figure: Figure) -> Image.Image:
    """The figure's pixels. Its layout is settled here, once for all its files."""
    canvas = FigureCanvasAgg(figure)
    dpi = figure.dpi
    figure.set_dpi(_DPI)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    with rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    figure.set_dpi(dpi)
    return image


def rendered(figure: Figure) -> tuple[Image.Image, dict[str, bytes]]:
    """The figure's pixels, and its files by their suffixes."""
    image = drawn(figure)
    image.save(png := io.BytesIO(), "PNG", dpi=(_DPI, _DPI), compress_level=3)
    figure.savefig(pdf := io.BytesIO(), format="pdf", dpi=_DPI, metadata={"CreationDate": None})
    return image, {"png": png.getvalue(), "pdf": pdf.getvalue()}


def reduced(image: Image.Image, width: int = 0) -> bytes:
    """A small PNG with few colours, which keeps notebooks and pages light."""
    share = width / image.width if width else _PREVIEW_DPI / _DPI
    size = round(image.width * share), round(image.height * share)
    small = image.resize(size, Image.Resampling.BOX)
    small = small.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(buffer := io.BytesIO(), "PNG")
    return buffer.getvalue()


def show(image: Image.Image, caption: str, label: str = "") -> None:
    """Show a figure in the notebook, above its label and its caption."""
    if not get_ipython():  # a script has nowhere to show it
        return
    label = f"{label} " if label else ""
    html = f'<p class="tex2jax_ignore mathjax_ignore"><b>{escape(label)}</b>{escape(caption)}</p>'
    display.display(display.Image(reduced(image), alt=caption))
    display.display({"text/html": html, "text/plain": label + caption}, raw=True)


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
