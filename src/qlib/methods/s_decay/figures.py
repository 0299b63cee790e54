"""The binned amplitudes, the free curve and the fitted spreading of direct S."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qlib.core.figures.decay import (
    _LOG10_E,
    band_panels,
    band_title,
    draw_line,
)
from qlib.core.figures.style import band_colours, legend_beside, new_figure, nothing, styled
from qlib.core.methods import BLACK, CYCLE, colour_of
from qlib.core.q.result import QResult


@styled
def binned_fits(result: QResult) -> Figure:
    """Scaled amplitudes averaged in distance bins, with one deviation, and their lines.

    Parameters
    ----------
    result : QResult
        From `s_decay`, on ``paper`` measurements.
    """
    if result.skipped:
        return nothing(result.skipped)
    fits = result.details["fits"].set_index("frequency_hz")
    colour = colour_of(result.method)
    figure, panels = band_panels(
        result, result.details["bins"], "log₁₀ amplitude at ML 2.8,\ncorrected for spreading"
    )
    for ax, frequency_hz, band in panels:
        ax.errorbar(
            band.x_km, band.y * _LOG10_E, band.deviation * _LOG10_E, fmt="s", c=colour, mfc="white"
        )
        draw_line(ax, fits.loc[frequency_hz], band.x_km, c=BLACK, ls="--")
        ax.set_title(band_title(result, frequency_hz))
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
    """
    if table.empty:
        return nothing("no event has records at different enough distances.")
    figure, (ax,) = new_figure(result.evidence)
    ax.set_prop_cycle(color=band_colours(table.frequency_hz.nunique()))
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
    """
    if "exponents" not in result.details:
        return nothing(result.skipped or "the spreading was not fitted.")
    figure, (curves, joint) = new_figure(result.evidence, 2, panel_in=(3.9, 3.2))
    bands = result.details["distance model"].groupby("frequency_hz")
    for (band_hz, band), colour in zip(bands, band_colours(len(bands))):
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
