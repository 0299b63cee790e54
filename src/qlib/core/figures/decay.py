"""Amplitude against distance."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qlib.core.figures.style import label_outer, new_figure, nothing, plain, rejected_points, styled
from qlib.core.methods import BLACK, GREY, colour_of, methods
from qlib.core.q.decay import TERMS_TAKEN
from qlib.core.q.result import QResult
from qlib.core.rejections import usable

_LOG10_E = 1 / np.log(10)
_REMOVED_BY = {
    "auto": "spreading, source and site",
    "event": "spreading and source",
    "event+station": "spreading, source and site",
    "station": "spreading and site",
    "random station": "spreading and site",
}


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


def draw_line(ax: Any, fit: Any, x_km: pd.Series, km_per_unit: float = 1, **style: Any) -> None:
    ends_km = np.array([x_km.min(), x_km.max()])
    ax.plot(ends_km / km_per_unit, (fit.intercept + fit.slope * ends_km) * _LOG10_E, **style)


@styled
def event_fits(result: QResult, event: str = "", velocity_km_s: float = 0) -> Figure:
    """One event's line in each band; by default the event with the most records in kept fits.

    Each line gives its slope b, its Q, and r for S or R² for Lg, as the studies do.

    Parameters
    ----------
    result : QResult
        From `s_decay_by_event`, or `lg_decay` on ``paper`` measurements.
    event : str
        The event's name.
    velocity_km_s : float
        If given, the axis is the travel time at this velocity, in km/s, and not the distance.
    """
    if result.skipped:
        return nothing(result.skipped)
    fits = result.details["fits"]
    event = event or (fits.points * (fits.kept + 0.01)).groupby(fits.event).sum().idxmax()
    rows = result.rows[(result.rows.event == event) & result.rows.y.notna()]
    figure, panels = band_panels(result, rows, "log₁₀ amplitude,\ncorrected for spreading")
    km_per_unit, unit = (velocity_km_s, "s") if velocity_km_s else (1, "km")
    colour, of_lg = colour_of(result.method), methods()[result.method].wave == "Lg"
    for ax, frequency_hz, band in panels:
        own = fits[(fits.event == event) & (fits.frequency_hz == frequency_hz)]
        for fit, (face, dashes) in zip(own.itertuples(), cycle([(colour, "-"), ("white", "--")])):
            mine = band[band.component == fit.component] if "component" in own else band
            if fit.kept:
                used = mine[usable(mine)]
                ax.plot(used.x_km / km_per_unit, used.y * _LOG10_E, "o", c=colour, mfc=face)
            else:  # its points are grey, and should still be in view
                ax.update_datalim(np.column_stack([mine.x_km / km_per_unit, mine.y * _LOG10_E]))
            slope = f"b = {fit.slope * km_per_unit * _LOG10_E:.4f}/{unit}".replace("-", "−")
            quality = f"R² = {fit.r**2:.2f}" if of_lg else f"r = {abs(fit.r):.2f}"
            label = f"{slope}, {quality}, " + (f"Q = {fit.q:.0f}" if fit.kept else "dropped")
            label = f"{fit.component}: {label}" if "component" in own else label
            line = {"c": colour if fit.kept else GREY, "ls": dashes, "label": label}
            draw_line(ax, fit, mine.x_km, km_per_unit, **line)
        rejected_points(ax, band.x_km / km_per_unit, band.y * _LOG10_E)
        if velocity_km_s and ax.get_xlabel():
            ax.set_xlabel("Travel time (s)")
        ax.set_title(f"{frequency_hz:g} Hz")
        if len(own):
            low, high = ax.get_ylim()
            ax.set_ylim(low, high + 0.18 * len(own) * (high - low))  # room for the legend
            ax.legend(loc="upper right", fontsize=6.5, borderaxespad=0)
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
    """
    if result.skipped:
        return nothing(result.skipped)
    rows = result.rows[result.rows.frequency_hz.isin(result.used.frequency_hz)]
    removed = (words for t, words in _REMOVED_BY.items() if TERMS_TAKEN[t] in result.applied)
    what = "amplitude over coda" if "coda_amplitude" in rows else "amplitude"
    label = f"log₁₀ {what}, corrected\nfor {next(removed, 'spreading')}"
    figure, panels = band_panels(result, rows, label)
    for ax, frequency_hz, band in panels:
        draw_pooled(ax, band, colour_of(result.method))
        ax.set_title(band_title(result, frequency_hz))
    return figure
