"""Why coda normalisation needs one lapse time."""

import numpy as np
from matplotlib.figure import Figure

from qlib.base.methods import CODA_WINDOWS, colour_of
from qlib.base.palette import BLACK, GREY
from qlib.base.rejections import usable
from qlib.estimate.q.result import QResult
from qlib.plot.decay import band_title, draw_pooled
from qlib.plot.style import new_figure, nothing, styled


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
