"""Amplitude against distance."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qlib.base.methods import colour_of
from qlib.base.palette import BLACK, CYCLE, GREY
from qlib.base.rejections import usable
from qlib.estimate.q.result import QResult
from qlib.plot.style import (
    label_outer,
    legend_beside,
    new_figure,
    nothing,
    plain,
    rejected_points,
    styled,
)

_LOG10_E = 1 / np.log(10)


def _distance_label(result: QResult) -> str:
    return f"{'Epicentral' if result.method.startswith('lg') else 'Hypocentral'} distance (km)"


def _band_panels(result: QResult, rows: pd.DataFrame, ylabel: str) -> tuple[Figure, Iterator[Any]]:
    bands = list(rows.groupby("frequency_hz"))
    columns = 2 if len(bands) == 4 else 3
    figure, axes = new_figure(result.evidence, len(bands), columns, sharex=True)
    label_outer(axes, _distance_label(result), ylabel, columns)
    return figure, ((ax, frequency_hz, band) for ax, (frequency_hz, band) in zip(axes, bands))


def band_title(result: QResult, frequency_hz: float) -> str:
    """A band's frequency and its answer."""
    row = result.table.set_index("frequency_hz").loc[frequency_hz]
    answer = (
        f"Q = {row.q:.0f} ({row.q_low:.0f}–{row.q_high:.0f})" if row.status == "ok" else row.status
    )
    return f"{frequency_hz:g} Hz: {answer}"


def _line(ax: Any, fit: Any, x_km: pd.Series, **style: Any) -> None:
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
    figure, panels = _band_panels(result, rows, "log₁₀ amplitude,\ncorrected for spreading")
    for ax, frequency_hz, band in panels:
        own = fits[(fits.event == event) & (fits.frequency_hz == frequency_hz)]
        for fit, colour in zip(own.itertuples(), CYCLE):
            mine = band[band.component == fit.component] if "component" in own else band
            used = mine[usable(mine)]
            ax.plot(used.x_km, used.y * _LOG10_E, "o", c=colour)
            text = f"Q = {fit.q:.0f}, r = {abs(fit.r):.2f}" if fit.kept else "dropped"
            label = f"{getattr(fit, 'component', '')} {text}"
            _line(ax, fit, mine.x_km, c=colour if fit.kept else GREY, label=label)
        rejected_points(ax, band.x_km, band.y * _LOG10_E)
        ax.set_title(f"{frequency_hz:g} Hz")
        ax.set_ymargin(0.3)
        if len(own):
            ax.legend(loc="best")
    figure.suptitle(f"Event {plain(event)}", size=9)
    return figure


@styled
def binned_fits(result: QResult) -> Figure:
    """Scaled amplitudes averaged in distance bins, with one deviation, and their lines.

    Parameters
    ----------
    result : QResult
        From `s_decay`, on ``paper`` measurements.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if result.skipped:
        return nothing(result.skipped)
    fits = result.details["fits"].set_index("frequency_hz")
    colour = colour_of(result.method)
    figure, panels = _band_panels(
        result, result.details["bins"], "log₁₀ amplitude at ML 2.8,\ncorrected for spreading"
    )
    for ax, frequency_hz, band in panels:
        ax.errorbar(
            band.x_km, band.y * _LOG10_E, band.deviation * _LOG10_E, fmt="s", c=colour, mfc="white"
        )
        _line(ax, fits.loc[frequency_hz], band.x_km, c=BLACK, ls="--")
        ax.set_title(band_title(result, frequency_hz))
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
    figure, panels = _band_panels(result, rows, label)
    for ax, frequency_hz, band in panels:
        draw_pooled(ax, band, colour_of(result.method))
        ax.set_title(band_title(result, frequency_hz))
    return figure


@styled
def sector_fits(results: Mapping[str, QResult]) -> Figure:
    """Coda normalisation with a line and a colour for each sector; rejected records are grey.

    Each sector's own constant is removed, so all lines start from zero at zero distance.

    Parameters
    ----------
    results : mapping of QResult
        By sector.

    Returns
    -------
    matplotlib.figure.Figure
    """
    # Colours go by position among all sectors, as they do in `q_results`.
    shown = [(name, r, c) for (name, r), c in zip(results.items(), cycle(CYCLE)) if not r.skipped]
    if not shown:
        return nothing("no sector has enough records for a line.")
    used = pd.concat([result.used for _, result, _ in shown])
    figure, panels = _band_panels(
        shown[0][1], used, "log₁₀ amplitude over coda,\ncorrected for spreading"
    )
    figure.set_size_inches(*figure.get_size_inches() * 1.35)
    for ax, frequency_hz, _ in panels:
        for name, result, colour in shown:
            if (result.used.frequency_hz == frequency_hz).any():
                label = f"{plain(name)}: {band_title(result, frequency_hz).split(': ')[1]}"
                band = result.rows[result.rows.frequency_hz == frequency_hz]
                draw_pooled(ax, band, colour, c=colour, label=label)
        ax.set_title(f"{frequency_hz:g} Hz")
        low, high = ax.get_ylim()
        ax.set_ylim(low - 0.09 * len(shown) * (high - low), high)  # room for the legend
        ax.legend(loc="lower left")
    return figure


@styled
def attenuation(table: pd.DataFrame, result: QResult, spreading_exponent: float) -> Figure:
    """The nonparametric A(f, R); dots mark the distances that have records.

    Parameters
    ----------
    table : pandas.DataFrame
        From `attenuation_function`.
    result : QResult
        Of the same data.
    spreading_exponent : float
        η of the curve of spreading alone.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if table.empty:
        return nothing("no event has records at different enough distances.")
    figure, (ax,) = new_figure(result.evidence)
    for frequency_hz, band in table.groupby("frequency_hz"):
        marked = (band.records > 0).tolist()
        ax.semilogy(
            band.distance_km, band.attenuation, "o-", markevery=marked, label=f"{frequency_hz:g} Hz"
        )
    x_km = np.sort(table.distance_km.unique())
    ax.semilogy(x_km, (x_km[0] / x_km) ** spreading_exponent, ":", c=BLACK, label="spreading alone")
    ax.set(xlabel="Hypocentral distance (km)", ylabel="Amplitude, over that at the first node")
    legend_beside(ax)
    return figure


@styled
def spreading(result: QResult, frequency_hz: float = 3.0) -> Figure:
    """The distance model of `fit_spreading`, and how its exponents trade off against 1/Q.

    Each ellipse just spans the 95% intervals of an exponent and of 1/Q in the nearest band.

    Parameters
    ----------
    result : QResult
    frequency_hz : float
        The band nearest this frequency, in Hz, is drawn.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if "exponents" not in result.details:
        return nothing(result.skipped or "the spreading was not fitted.")
    figure, (curves, joint) = new_figure(result.evidence, 2, panel_in=(3.9, 3.2))
    for (band_hz, band), colour in zip(
        result.details["distance model"].groupby("frequency_hz"), cycle(CYCLE)
    ):
        curves.semilogx(band.distance_km, band.log10_amplitude, c=colour, label=f"{band_hz:g} Hz")
        curves.fill_between(band.distance_km, band.low, band.high, color=colour, alpha=0.15, lw=0)
    curves.set(xlabel="Hypocentral distance (km)", ylabel="log₁₀ amplitude, over the nearest")
    curves.legend()
    at = int(np.abs(np.log(result.table.frequency_hz / frequency_hz)).argmin())
    row = result.table.iloc[at]
    angles = np.linspace(0, 2 * np.pi, 100)
    for own, colour in zip(result.details["exponents"].itertuples(), cycle(CYCLE)):
        lag = np.arccos(
            np.clip(result.details["correlation"][f"exponent {own.Index + 1}"][at], -1, 1)
        )
        x = own.exponent + (own.high - own.exponent) * np.cos(angles)
        y = row.inverse_q + (row.inverse_q_high - row.inverse_q) * np.cos(angles + lag)
        joint.fill(x, 1000 * y, c=colour, alpha=0.2, lw=0)
        label = f"{own.from_km:.0f}–{own.to_km:.0f} km"
        joint.plot(own.exponent, 1000 * row.inverse_q, "o", c=colour, label=label)
    joint.set(xlabel="Spreading exponent η", ylabel=f"1000 / Q at {row.frequency_hz:g} Hz")
    joint.legend()
    return figure
