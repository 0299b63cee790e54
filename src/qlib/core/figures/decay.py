"""Amplitude against distance."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qlib.core.figures.style import label_outer, new_figure, nothing, plain, rejected_points, styled
from qlib.core.methods import colour_of
from qlib.core.palette import BLACK, CYCLE, GREY
from qlib.core.q.result import QResult
from qlib.core.rejections import usable

_LOG10_E = 1 / np.log(10)


def distance_label(result: QResult) -> str:
    return f"{'Epicentral' if result.method.startswith('lg') else 'Hypocentral'} distance (km)"


def band_panels(result: QResult, rows: pd.DataFrame, ylabel: str) -> tuple[Figure, Iterator[Any]]:
    bands = list(rows.groupby("frequency_hz"))
    columns = 2 if len(bands) == 4 else 3
    figure, axes = new_figure(result.evidence, len(bands), columns, sharex=True)
    label_outer(axes, distance_label(result), ylabel, columns)
    return figure, ((ax, frequency_hz, band) for ax, (frequency_hz, band) in zip(axes, bands))


def band_title(result: QResult, frequency_hz: float) -> str:
    """A band's frequency and its answer."""
    row = result.table.set_index("frequency_hz").loc[frequency_hz]
    answer = (
        f"Q = {row.q:.0f} ({row.q_low:.0f}–{row.q_high:.0f})" if row.status == "ok" else row.status
    )
    return f"{frequency_hz:g} Hz: {answer}"


def draw_line(ax: Any, fit: Any, x_km: pd.Series, **style: Any) -> None:
    ends_km = np.array([x_km.min(), x_km.max()])
    ax.plot(ends_km, (fit.intercept + fit.slope * ends_km) * _LOG10_E, **style)


@styled
def event_fits(result: QResult, event: str = "") -> Figure:
    """One event's line in each band; by default the event with the most records in kept fits.

    Parameters
    ----------
    result : QResult
        From `s_decay_by_event`, or `lg_decay` on ``paper`` measurements.
    event : str
        The event's name.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if result.skipped:
        return nothing(result.skipped)
    fits = result.details["fits"]
    event = event or (fits.points * (fits.kept + 0.01)).groupby(fits.event).sum().idxmax()
    rows = result.rows[(result.rows.event == event) & result.rows.y.notna()]
    figure, panels = band_panels(result, rows, "log₁₀ amplitude,\ncorrected for spreading")
    for ax, frequency_hz, band in panels:
        own = fits[(fits.event == event) & (fits.frequency_hz == frequency_hz)]
        for fit, colour in zip(own.itertuples(), CYCLE):
            mine = band[band.component == fit.component] if "component" in own else band
            used = mine[usable(mine)]
            ax.plot(used.x_km, used.y * _LOG10_E, "o", c=colour)
            text = f"Q = {fit.q:.0f}, r = {abs(fit.r):.2f}" if fit.kept else "dropped"
            label = f"{getattr(fit, 'component', '')} {text}"
            draw_line(ax, fit, mine.x_km, c=colour if fit.kept else GREY, label=label)
        rejected_points(ax, band.x_km, band.y * _LOG10_E)
        ax.set_title(f"{frequency_hz:g} Hz")
        ax.set_ymargin(0.3)
        if len(own):
            ax.legend(loc="best")
    figure.suptitle(f"Event {plain(event)}", size=9)
    return figure


def draw_pooled(ax: Any, band: pd.DataFrame, colour: str, **line: Any) -> None:
    """One band's records, rejected ones in grey, and their line."""
    used, rejected = band[usable(band)], band[~usable(band)]
    ax.plot(used.x_km, used.reduced * _LOG10_E, "o", c=colour, ms=2.5, mew=0)
    rejected_points(ax, rejected.x_km, rejected.reduced * _LOG10_E, ms=2.5, mew=0)
    ends = used.dropna(subset="fitted").sort_values("x_km")
    ax.plot(ends.x_km, ends.fitted * _LOG10_E, **{"c": BLACK} | line)


@styled
def pooled_fits(result: QResult) -> Figure:
    """All records about the line of each band, after their event or station terms are removed.

    Parameters
    ----------
    result : QResult

    Returns
    -------
    matplotlib.figure.Figure
    """
    if result.skipped:
        return nothing(result.skipped)
    rows = result.rows[result.rows.frequency_hz.isin(result.used.frequency_hz)]
    label = "log₁₀ amplitude, corrected for\nspreading, source and site"
    figure, panels = band_panels(result, rows, label)
    for ax, frequency_hz, band in panels:
        draw_pooled(ax, band, colour_of(result.method))
        ax.set_title(band_title(result, frequency_hz))
    return figure
