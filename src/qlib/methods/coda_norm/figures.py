"""Why coda normalisation needs one lapse time."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qlib.core.figures.decay import band_panels, band_title, draw_pooled
from qlib.core.figures.style import new_figure, nothing, plain, styled
from qlib.core.methods import colour_of
from qlib.core.palette import BLACK, CYCLE, GREY
from qlib.core.q.result import QResult
from qlib.core.rejections import usable
from qlib.methods.coda_norm import CODA_WINDOWS


@styled
def lapse_trap(paper: QResult, recommended: QResult, frequency_hz: float = 3) -> Figure:
    """Where each estimator reads the coda, and the lines that follow, in the nearest band.

    Parameters
    ----------
    paper : QResult
        From `coda_norm`, with a moving coda window.
    recommended : QResult
        The same with a fixed one.
    frequency_hz : float
        The band nearest this frequency, in Hz, is drawn.

    Returns
    -------
    matplotlib.figure.Figure
    """
    shared = set(paper.used.frequency_hz) & set(recommended.used.frequency_hz)
    if not shared:
        return nothing(recommended.skipped or paper.skipped or "the estimators share no band.")
    band_hz = min(shared, key=lambda f: abs(np.log(f / frequency_hz)))
    figure, (where, *axes) = new_figure(paper.evidence, 3, panel_in=(2.9, 2.9), sharex=True)
    window = paper.coda_window or "moving"
    for ax, result, name, label, colour in zip(
        axes,
        (paper, recommended),
        (CODA_WINDOWS[window].capitalize(), "Recommended: one lapse time"),
        (f"{window} window", "recommended"),
        (BLACK, colour_of(paper.method)),
    ):
        band = result.rows[result.rows.frequency_hz == band_hz]
        used = band[usable(band)]
        where.plot(used.x_km, used.lapse_s, "o", c=colour, ms=2.5, mew=0, label=label)
        draw_pooled(ax, band, colour)
        ax.set(
            title=f"{name}\n{band_title(result, band_hz)}",
            ylabel="log₁₀ amplitude over coda,\ncorrected for spreading",
        )
    where.set(title="Where the coda is read", ylabel="Lapse time (s)")
    where.legend(loc="best", frameon=True, edgecolor=GREY)
    for ax in (where, *axes):
        ax.set_xlabel("Hypocentral distance (km)")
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
    figure, panels = band_panels(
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
