"""Figures of coda decay."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qlib.core.errors import Rejected
from qlib.core.figures.maps import station_values
from qlib.core.figures.records import NO_RECORD
from qlib.core.figures.style import (
    band_colours,
    label_outer,
    legend_beside,
    new_figure,
    nothing,
    plain,
    styled,
)
from qlib.core.measurements import Measurements
from qlib.core.measuring.coda import decay_row
from qlib.core.methods import BLACK, GREY, colour_of
from qlib.read.dataset import Dataset
from qlib.records.record import Record


@styled
def coda_fits(record: Record | None, measured: Measurements) -> Figure:
    """One record's coda in each band, with its line; windows that are not fitted are grey.

    Parameters
    ----------
    record : Record or None
        From `example_record` or `load_record`.
    measured : Measurements
    """
    try:
        curves = measured.recipe.curves(record) if record else []
    except Rejected as reason:
        return nothing(f"{reason}.")
    if not curves:
        return nothing(NO_RECORD)
    figure, axes = new_figure(measured.evidence, len(curves), sharex=True)
    for ax, (frequency_hz, time_s, y, count) in zip(axes, curves):
        ax.plot(time_s[count:], y[count:] / np.log(10), "o", c=GREY, ms=2.5)
        ax.plot(time_s[:count], y[:count] / np.log(10), "o", c=colour_of(measured.method), ms=2.5)
        answer = "too short"
        if count >= 3:
            fit = decay_row(time_s[:count], y[:count], frequency_hz)
            line = np.polyval(np.polyfit(time_s[:count], y[:count], 1), time_s[:count])
            ax.plot(time_s[:count], line / np.log(10), c=BLACK)
            falls = fit["inverse_q"] > 0
            answer = (
                f"Q = {1 / fit['inverse_q']:.0f}, R² = {fit['r'] ** 2:.2f}" if falls else "no decay"
            )
        ax.set_title(f"{frequency_hz:g} Hz: {answer}")
    label_outer(axes, "Lapse time (s)", "log₁₀ power,\ncorrected for spreading")
    figure.suptitle(plain(record), size=9)
    return figure


@styled
def q_by_lapse(table: pd.DataFrame, evidence: str) -> Figure:
    """Coda Q against lapse time in each band, from `coda_q_by`; bars span the lapse range.

    Parameters
    ----------
    table : pandas.DataFrame
        Q by band and lapse time.
    evidence : str
        The label in its corner, such as "recorded".
    """
    table = table[table.status == "ok"]
    if table.empty:
        return nothing("Q is resolved in no single lapse interval.")
    figure, (ax,) = new_figure(evidence)
    ax.set_prop_cycle(color=band_colours(table.frequency_hz.nunique()))
    for frequency_hz, band in table.groupby("frequency_hz"):
        middle_s = (band.lapse_start_s + band.lapse_end_s) / 2
        errors = [band.q - band.q_low, band.q_high - band.q]
        label = f"{frequency_hz:g} Hz"
        ax.errorbar(
            middle_s, band.q, errors, band.lapse_end_s - middle_s, "o-", elinewidth=0.6, label=label
        )
    ax.set(xlabel="Lapse time (s)", ylabel="Coda Q", yscale="log")
    ax.set_ylim(top=min(ax.get_ylim()[1], 3 * table.q.max()))
    legend_beside(ax)
    return figure


@styled
def station_q_map(dataset: Dataset, by_station: pd.DataFrame, frequency_hz: float) -> Figure:
    """Stations coloured by Q in the band nearest a frequency; grey where Q is not resolved.

    Parameters
    ----------
    dataset : Dataset
    by_station : pandas.DataFrame
        From `coda_q_by`.
    frequency_hz : float
        The band nearest this frequency, in Hz, is drawn.
    """
    resolved = by_station[by_station.status == "ok"]
    bands_hz = sorted(set(resolved.frequency_hz)) or [frequency_hz]
    band_hz = min(bands_hz, key=lambda f: abs(np.log(f / frequency_hz)))
    q = resolved[resolved.frequency_hz == band_hz].set_index("station").q
    return station_values(
        dataset, q, f"Coda Q at {band_hz:g} Hz", "Q is resolved at no single located station."
    )
