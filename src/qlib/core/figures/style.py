"""The look and the layouts that all figures share."""

import inspect
import io
import warnings
from collections.abc import Callable, Iterable
from functools import wraps
from math import ceil
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from qlib.core.errors import FigureFailed, InputError, described
from qlib.core.methods import CYCLE, GREY

P = ParamSpec("P")
_RC: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.prop_cycle": cycler(color=CYCLE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "figure.labelsize": 9,
}
_FOOT_IN = 0.17
_MANY_POINTS = 3000
MOST_CURVES = 25  # single events drawn behind a station's mean


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Draw under our settings without changing the user's, then tidy the axes.

    A figure that fails costs no result: it warns, and says why in its place. All return the same,
    so that section of their help is added here.
    """

    @wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> Figure:
        inspect.signature(draw).bind(*args, **kwargs)  # a wrong call is the caller's to mend
        try:
            with mpl.rc_context(_RC):
                figure = draw(*args, **kwargs)
                for ax in figure.axes:
                    _tidy(ax)
        except InputError:
            raise
        except Exception as error:
            warnings.warn(f"plot.{draw.__name__} failed: {described(error)}", FigureFailed, 2)
            return nothing(described(error), "failed")
        figure.set_gid("qlib")
        return figure

    wrapper.__doc__ = f"{inspect.getdoc(draw)}\n\nReturns\n-------\nmatplotlib.figure.Figure\n"
    return wrapper


def _tidy(ax: Any) -> None:
    for line in ax.lines:
        if len(line.get_xdata()) > _MANY_POINTS and line.get_linestyle() == "None":
            line.set(rasterized=True, markersize=1.2)  # keeps PDFs small and clouds legible
    for axis, scale, (low, high) in (
        (ax.xaxis, ax.get_xscale(), ax.get_xlim()),
        (ax.yaxis, ax.get_yscale(), ax.get_ylim()),
    ):
        if scale == "log" and low > 1e-4 and high < 1e6:
            narrow = high / low < 150 and (
                len(ax.figure.axes) < 13 or ax.get_label() == "<colorbar>"
            )
            if high / low < 6:
                subs = [1, 2, 3, 5, 7]
            elif narrow:
                subs = [1, 2, 5]
            else:
                subs = [1]
            axis.set_major_locator(LogLocator(subs=subs, numticks=12))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
            if len(ax.figure.axes) > 12:  # ticks are the slowest thing to draw
                axis.set_minor_locator(NullLocator())


def plain(text: object) -> str:
    """A name from a user's file, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def new_figure(
    evidence: str,
    panels: int = 1,
    columns: int = 3,
    panel_in: tuple[float, float] = (0, 0),
    **sharing: Any,
) -> tuple[Figure, list[Any]]:
    """A figure with the evidence label in its corner, and its panels in reading order."""
    columns = min(columns, max(panels, 1))
    rows = ceil(max(panels, 1) / columns)
    width_in, height_in = panel_in
    if not width_in:
        width_in, height_in = (6.2, 3.8) if panels <= 1 else (2.8, 2.3)
    size_in = width_in * columns, height_in * rows + _FOOT_IN
    figure = ShownFigure(size_in, layout="constrained")
    foot = _FOOT_IN / size_in[1]
    figure.set_layout_engine("constrained", rect=(0, foot, 1, 1 - foot))
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for i in range(max(panels, 1), len(axes)):
        axes[i - columns].tick_params(labelbottom=True)
        axes[i].remove()
    figure.text(0.995, 0.1 * foot, evidence, ha="right", va="bottom", color="#555", style="italic")
    return figure, axes[: max(panels, 1)]


def label_outer(axes: Iterable[Any], xlabel: str, ylabel: str, columns: int = 3) -> None:
    """Label the left column and the lowest panel of each column."""
    panels = list(axes)
    for i, ax in enumerate(panels):
        ax.set_xlabel(xlabel if i >= len(panels) - columns else "")
        ax.set_ylabel(ylabel if i % columns == 0 else "")


def band_colours(count: int) -> list[Any]:
    """Colours for bands of rising frequency, which no method has."""
    return list(mpl.colormaps["plasma"](np.linspace(0, 0.85, count)))


def legend_beside(ax: Any) -> None:
    """A legend to the right of the axes, where it can hide nothing."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0)


def rejected_points(ax: Any, x: Any, y: Any, **style: Any) -> None:
    """Grey points beneath those that were used, which are drawn first and alone set the axes."""
    usual: dict[str, Any] = {"ls": "", "marker": "o", "color": GREY, "zorder": 1.5}
    style = usual | style
    if np.isfinite(ax.dataLim.y0) and not ax.ignore_existing_data_limits:
        ax.add_artist(Line2D(np.asarray(x), np.asarray(y), **style))
    else:
        ax.plot(x, y, **style)


def nothing(why: str, state: str = "not drawn") -> Figure:
    """Stands in for a figure that the data cannot give; the report lists the reason."""
    figure = ShownFigure((6, 0.4))
    figure.set_label(f"{state}: {why}")
    figure.text(0.01, 0.5, plain(f"Not drawn: {why}"), va="center", color="#555")
    return figure


class ShownFigure(Figure):
    """Jupyter learns to show a plain Figure only when pyplot makes its first one."""

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png", bbox_inches="tight")
        return png.getvalue()

    def __repr__(self) -> str:
        # Once pyplot is at work, Jupyter shows only this of a figure without axes.
        return str(self.get_label()) or super().__repr__()
