"""Figures of a crust in layers, beside the uniform medium that is fitted to the same envelopes."""

from itertools import cycle, pairwise

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qlib.core.arrays import Array
from qlib.core.figures.style import label_outer, new_figure, nothing, styled
from qlib.core.methods import BLACK, CYCLE, GREY, ORANGE, colour_of
from qlib.core.statistics.regression import solve_terms
from qlib.core.statistics.resample import Jackknife
from qlib.extras.layers.result import FittedBand, Layers

_LAPSES_S = (15, 30, 50, 80, 120, 180, 270)
_FEWEST_WINDOWS = 40
_MEDIA = {
    "layers": {"c": colour_of("rt_layers"), "ls": "-", "label": "crust in layers"},
    "uniform": {"c": ORANGE, "ls": "--", "label": "uniform medium"},
}
_FEWEST_FOR_A_MEDIAN = 3


def levelled(fitted: FittedBand) -> dict[str, Array]:
    """ln E as "measured" and in each medium, all moved to the layers' level in each record."""
    band, weights = fitted.band, fitted.table.robust.windows
    logs = {}
    for name, own in {"measured": band.logs, **fitted.envelopes}.items():
        level = np.average(own - fitted.envelopes["layers"], axis=1, weights=weights)
        logs[name] = np.where(band.known, own - level[:, None], np.nan)
    return logs


def coda_q_by_lapse(fitted: FittedBand, frequency_hz: float) -> pd.DataFrame:
    """Q from the slope of ln(E t²) after twice the S time, with limits for the measured one."""
    band, logs, rows = fitted.band, levelled(fitted), []
    jackknife = Jackknife.of(band.rows, 0)
    is_coda = band.known & (band.time_s > 2 * band.time_s[:, :1])
    for first_s, last_s in pairwise(_LAPSES_S):
        inside = is_coda & (first_s <= band.time_s) & (band.time_s < last_s)
        if inside.sum() < _FEWEST_WINDOWS:
            continue
        records, time_s = np.nonzero(inside)[0], band.time_s[inside]
        weights = fitted.table.robust.windows[inside]
        y = {name: own[inside] + 2 * np.log(time_s) for name, own in logs.items()}
        slopes = {name: _slope(own, time_s, records, weights) for name, own in y.items()}
        resampled = [
            _slope(y["measured"], time_s, records, weights * keep[records])
            for keep in jackknife.masks
        ]
        slopes["low"], slopes["high"] = jackknife.holding(resampled).estimate().interval
        q = {name: -2 * np.pi * frequency_hz / s if s < 0 else np.nan for name, s in slopes.items()}
        rows.append({"lapse_s": time_s.mean(), **q})
    return pd.DataFrame(rows, columns=["lapse_s", *logs, "low", "high"], dtype=float)


def _slope(y: Array, time_s: Array, records: Array, weights: Array) -> float:
    return solve_terms(y, time_s, records, weights=weights).coefficients[0]


@styled
def layer_profile(layers: Layers) -> Figure:
    """Mean free path and intrinsic Q against depth in each band, with 95% intervals.

    Parameters
    ----------
    layers : Layers
        From `layers`. An arrow is a lower bound, and what is unresolved is left out.
    """
    if layers.skipped:
        return nothing(layers.skipped)
    figure, axes = new_figure(layers.evidence, 2, panel_in=(3.6, 4.0), sharey=True)
    edges_km = np.array([0, layers.earth.upper_crust_km, layers.moho_km, layers.moho_km + 12])
    bands = list(layers.table.groupby("frequency_hz"))
    for i, ((f_hz, own), colour) in enumerate(zip(bands, cycle(CYCLE))):
        # The bands lie one under another within each layer, so that their intervals stay apart.
        depth_km = edges_km[:-1] + np.diff(edges_km) * (i + 1) / (len(bands) + 1)
        for ax, name, unit in zip(axes, ("mean_free_path", "q_intrinsic"), ("_km", "")):
            low, high = own[f"{name}_low"], own[f"{name}_high"]
            ax.hlines(depth_km, low, high, colour, lw=1.2)
            ax.semilogx(own[name + unit], depth_km, "o", c=colour, ms=4.5, label=f"{f_hz:g} Hz")
            ax.plot(
                low.where(high.isna()), depth_km, ls="", marker=r"$\rightarrow$", c=colour, ms=10
            )
    for ax, label in zip(axes, ("Transport mean free path (km)", "Intrinsic Q")):
        if not ax.dataLim.width >= 0:  # nothing is resolved, and a log axis needs a range
            ax.set_xlim(10, 1000)
        for km in edges_km[1:-1]:
            ax.axhline(km, c=GREY, lw=0.8)
        ax.set(xlabel=label, ylim=(edges_km[-1], 0))
    axes[0].set_ylabel("Depth (km)")
    if layers.preferred != "layers":
        axes[0].set_title("These data need no layers: do not quote these values", loc="left")
    names = axes[1].secondary_yaxis("right")
    names.set_ticks(edges_km[:-1] + np.diff(edges_km) / 2, own.layer, rotation=90, va="center")
    names.tick_params(length=0)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def _median(values: Array) -> pd.Series:
    """Over records, in the windows that a few of them have."""
    table = pd.DataFrame(values)
    return table.median().where(table.count() >= min(_FEWEST_FOR_A_MEDIAN, len(table)))


@styled
def layer_envelopes(layers: Layers, frequency_hz: float = 3.0) -> Figure:
    """The median envelope in six ranges of distance, with those of the layers and a uniform medium.

    Parameters
    ----------
    layers : Layers
        From `layers`.
    frequency_hz : float
        The band nearest this is drawn.
    """
    if layers.skipped:
        return nothing(layers.skipped)
    fitted = layers.fits[f_hz := layers.nearest_hz(frequency_hz)]
    band, logs = fitted.band, levelled(fitted)
    groups = band.by_distance(6)
    figure, axes = new_figure(layers.evidence, len(groups), sharex=True, sharey=True)
    for ax, at in zip(axes, groups):
        # Each record is moved onto the layers' envelope of the middle one, so that shapes compare.
        middle = at[len(at) // 2]
        moved = fitted.envelopes["layers"][middle] - fitted.envelopes["layers"][at]
        lag_s = band.lags_s[middle]
        for name, style in _MEDIA.items():
            ax.plot(lag_s, _median(logs[name][at] + moved) / np.log(10), lw=1.3, **style)
        seen = _median(logs["measured"][at] + moved) / np.log(10)
        ax.plot(lag_s, seen, "o", c=BLACK, ms=2.2, label="median of the records; S is first")
        ax.set_title(f"{band.km[at].min():.0f}–{band.km[at].max():.0f} km, {f_hz:g} Hz")
    label_outer(axes, "Time after S (s)", "log₁₀ energy of a unit source")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


@styled
def layer_predictions(layers: Layers, frequency_hz: float = 3.0) -> Figure:
    """Coda Q against lapse time, and S against distance: measured, and under both media.

    Parameters
    ----------
    layers : Layers
        From `layers`. All three are read from the envelopes, in the same windows.
    frequency_hz : float
        The band nearest this is drawn.
    """
    if layers.skipped:
        return nothing(layers.skipped)
    fitted = layers.fits[f_hz := layers.nearest_hz(frequency_hz)]
    figure, (coda, direct) = new_figure(layers.evidence, 2, panel_in=(3.9, 3.1))
    table = coda_q_by_lapse(fitted, f_hz)
    coda.vlines(table.lapse_s, table.low, table.high, BLACK, lw=1)
    coda.plot(table.lapse_s, table.measured, "o", c=BLACK, ms=4, label="measured")
    km, logs = fitted.band.km, levelled(fitted)
    groups = fitted.band.by_distance(min(10, len(km) // 4))
    direct.semilogx(km, logs["measured"][:, 0] / np.log(10), ".", c=GREY, ms=2)
    for name, style in (*_MEDIA.items(), ("measured", {"c": BLACK, "ls": "", "marker": "o"})):
        if name in _MEDIA:
            coda.plot(table.lapse_s, table[name], marker="x", **style)
        medians = [np.median(logs[name][at, 0]) / np.log(10) for at in groups]
        direct.plot([np.median(km[at]) for at in groups], medians, ms=4, **style)
    coda.set(xlabel="Lapse time (s)", ylabel="Coda Q", title=f"{f_hz:g} Hz")
    direct.set(
        xlabel="Hypocentral distance (km)",
        ylabel="log₁₀ energy of S, less source and site",
        title=f"{f_hz:g} Hz",
    )
    figure.legend(*coda.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
