"""The lines of coda normalisation, by lapse time, sector and trace; and Q by period."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qlib.core.figures.decay import band_panels, band_title, draw_pooled
from qlib.core.figures.style import label_outer, new_figure, nothing, plain, styled
from qlib.core.methods import BLACK, CYCLE, GREY, INDIGO, OLIVE, WINE, colour_of, title_of
from qlib.core.q.result import QResult
from qlib.core.rejections import usable
from qlib.methods.coda_norm import CODA_WINDOWS

_REDUCED = "log₁₀ amplitude over coda, corrected\nfor spreading, less the fitted constant"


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
            ylabel=_REDUCED,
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
    """
    # Colours go by position among all sectors, as they do in `q_results`.
    shown = [(name, r, c) for (name, r), c in zip(results.items(), cycle(CYCLE)) if not r.skipped]
    if not shown:
        return nothing("no sector has enough records for a line.")
    used = pd.concat([result.used for _, result, _ in shown])
    figure, panels = band_panels(shown[0][1], used, _REDUCED)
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
def trace_fits(
    p: Mapping[str, QResult], s: Mapping[str, QResult], frequency_hz: float = 3
) -> Figure:
    """The lines of P and of S in one band, with a panel for each trace or sector.

    Parameters
    ----------
    p, s : mapping of QResult
        From `coda_norm`, under the same names.
    frequency_hz : float
        The band nearest this frequency, in Hz, is drawn.
    """
    if not (bands_hz := {f for r in (*p.values(), *s.values()) for f in r.used.frequency_hz}):
        return nothing("no trace has enough records for a line.")
    band_hz = min(bands_hz, key=lambda f: abs(np.log(f / frequency_hz)))
    names = [n for n in s if band_hz in {*s[n].used.frequency_hz, *p[n].used.frequency_hz}]
    evidence, columns = s[names[0]].evidence, min(len(names), 4)
    figure, axes = new_figure(evidence, len(names), columns, (2.3, 2.7), sharex=True, sharey=True)
    for ax, name in zip(axes, names):
        ax.set_title(f"{plain(name)}, {band_hz:g} Hz")
        for wave, result in (("S", s[name]), ("P", p[name])):
            if (result.used.frequency_hz == band_hz).any():
                label = band_title(result, band_hz).replace(f"{band_hz:g} Hz", wave)
                band, colour = (
                    result.rows.query("frequency_hz == @band_hz"),
                    colour_of(result.method),
                )
                draw_pooled(ax, band, colour, c=colour, label=label)
                ax.legend(loc="upper center", bbox_to_anchor=(0.5, 1.01), handlelength=1)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.25 * (high - low))  # room for the legends
    label_outer(axes, "Hypocentral distance (km)", _REDUCED, columns)
    return figure


@styled
def q_by_period(results: Mapping[tuple[str, str], QResult], changes: pd.DataFrame) -> Figure:
    """Above, Q from all records of each period. Below, the change on the paths that they share.

    Parameters
    ----------
    results : mapping of QResult
        By method and period.
    changes : pandas.DataFrame
        From `q_change`. A point is filled where Q has changed.
    """
    if not (methods := list(dict.fromkeys(r.method for r in results.values() if not r.skipped))):
        return nothing("no period gives a Q." if results else "no breaks are given.")
    names = list(dict.fromkeys(name for _, name in results))
    colours = dict(zip(names, cycle((INDIGO, OLIVE, WINE, GREY))))
    evidence = next(iter(results.values())).evidence
    figure, axes = new_figure(evidence, 2 * len(methods), len(methods), (3.1, 3), sharex=True)
    for method, above, below in zip(methods, axes, axes[len(methods) :]):
        below.axhline(0, c=BLACK, lw=0.6)
        for i, (name, colour) in enumerate(colours.items()):
            results[method, name].plot(above, name, colour, 1.05**i)
            own = changes[(changes.method == method) & ("from " + changes["break"] == name)]
            f_hz, faces = own.frequency_hz * 1.05**i, np.where(own.changed, colour, "white")
            scale = 1e3 * own.frequency_hz  # or the high bands could not be seen
            below.vlines(f_hz, scale * own.change_low, scale * own.change_high, colour, lw=1)
            below.scatter(f_hz, scale * own.change, 20, faces, edgecolors=colour, zorder=3)
        above.set_title(title_of(method), pad=8 + 13 * len(names))
        above.legend(loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=0)
        compared = changes.change[changes.method == method].notna().any()
        below.set_title("Change on shared paths" if compared else "Too little in common to compare")
    label_outer(axes, "Frequency (Hz)", "1000 f/Q, later less earlier (Hz)", len(methods))
    axes[0].set_ylabel("Q")
    return figure
