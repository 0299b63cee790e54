"""Figures of the envelope inversion, and of what its medium predicts for the other methods."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from qlib.core.figures.style import label_outer, new_figure, nothing, styled
from qlib.core.methods import BLACK, CYCLE, GREY, colour_of
from qlib.methods.envelopes.result import Medium
from qlib.methods.envelopes.sources.result import SourceResult
from qlib.methods.envelopes.transfer.green import LOG_PATHS, free_path_km

_UNRESOLVED = "the mean free path is resolved in no band."
_MOST_ENVELOPES, _MOST_SOURCES = 40, 60


@styled
def envelopes(medium: Medium, frequency_hz: float = 3.0) -> Figure:
    """Observed and fitted envelopes in six ranges of distance, each record less its own level.

    Parameters
    ----------
    medium : Medium
        From `scattering`.
    frequency_hz : float
        The resolved band nearest this is drawn.
    """
    if not (bands := list(medium.bands())):
        return nothing(medium.skipped or _UNRESOLVED)
    band_hz, fit, node, absorption = min(bands, key=lambda b: abs(np.log(b[0] / frequency_hz)))
    seen, fitted = (logs / np.log(10) for logs in fit.envelopes(node, absorption))
    lag_s, groups = fit.band.lags_s, fit.band.by_distance(6)
    figure, axes = new_figure(medium.evidence, len(groups), sharex=True, sharey=True)
    for ax, at in zip(axes, groups):
        # Each record is moved onto the model of the group's middle one, so that shapes compare.
        middle = at[len(at) // 2]
        moved = pd.DataFrame(seen[at] - fitted[at] + fitted[middle])
        some = moved.to_numpy()[:: 1 + len(at) // _MOST_ENVELOPES].T
        (single, *_) = ax.plot(lag_s[middle], some, c=GREY, lw=0.3)
        (model,) = ax.plot(lag_s[middle], fitted[middle], c=colour_of("rt"), lw=1.4)
        (median,) = ax.plot(lag_s[middle], moved.median(), "o", c=BLACK, ms=2.5)
        ax.set_title(f"{fit.band.km[at].min():.0f}–{fit.band.km[at].max():.0f} km, {band_hz:g} Hz")
    label_outer(axes, "Time after S (s)", "log₁₀ energy of a unit source")
    names = ["single records", "their median; the first point is direct S", "fitted medium"]
    figure.legend([single, median, model], names, loc="outside upper center", ncols=3)
    return figure


@styled
def misfit(medium: Medium) -> Figure:
    """The misfit against intrinsic Q and mean free path in each band, with the 95% intervals.

    Parameters
    ----------
    medium : Medium
        From `scattering`. The misfit is that of all events together.
    """
    if not (bands := list(medium.bands())):
        return nothing(medium.skipped or _UNRESOLVED)
    columns = 2 if len(bands) == 4 else 3
    figure, axes = new_figure(medium.evidence, len(bands), columns)
    paths, intrinsic = (t.set_index("frequency_hz") for t in (medium.table, medium.intrinsic.table))
    for ax, (f_hz, fit, node, absorption) in zip(axes, bands):
        near = np.abs(np.arange(len(LOG_PATHS)) - node) < 9
        q = 2 * np.pi * f_hz / max(absorption, 1e-3) * np.geomspace(1 / 3, 3, 60)
        squares = fit.misfit.at(2 * np.pi * f_hz / q[:, None])[:, near]
        shades = ax.contourf(
            np.exp(LOG_PATHS[near]), q, squares / squares.min(), [1, 1.1, 1.25, 1.5, 2, 3, 5],
            colors=colormaps["Blues_r"](np.linspace(0.25, 1, 7)), extend="max",
        )  # fmt: skip
        path, best = paths.loc[f_hz], intrinsic.loc[f_hz]
        ax.plot([path.mean_free_path_low, path.mean_free_path_high], [best.q] * 2, c=BLACK)
        ax.plot([free_path_km(np.array(node))] * 2, [best.q_low, best.q_high], c=BLACK)
        ax.set(xscale="log", yscale="log", title=f"{f_hz:g} Hz", ylim=q[[0, -1]])
        ax.set_xlim(*np.exp(LOG_PATHS[near][[0, -1]]))
    label_outer(axes, "Mean free path (km)", "Intrinsic Q", columns)
    figure.colorbar(shades, ax=axes, label="Sum of squares, over its least", shrink=0.8)
    return figure


@styled
def source_spectra(sources: SourceResult) -> Figure:
    """Moment spectra with their fits, and corner frequency against Mw where it is resolved.

    Parameters
    ----------
    sources : SourceResult
        From `sources_and_sites`.
    """
    if sources.skipped:
        return nothing(sources.skipped)
    table = sources.table.set_index("event")
    ok = table[table.status == "ok"]
    figure, axes = new_figure(sources.evidence, 2 if len(ok) else 1, panel_in=(4, 3.6))
    spectra, corners = axes[0], axes[-1]
    shades = ScalarMappable(Normalize(table.mw.min() - 0.01, table.mw.max() + 0.01), "viridis")
    events = list(sources.details["spectra"].groupby("event"))
    for event, own in events[:: 1 + len(events) // _MOST_SOURCES]:
        colour = shades.to_rgba(table.mw[event])
        spectra.loglog(own.frequency_hz, own.moment_nm, "o", c=colour, ms=2, mew=0)
        spectra.loglog(own.frequency_hz, own.fitted_nm, c=colour, lw=0.6)
    spectra.set(xlabel="Frequency (Hz)", ylabel="Moment spectrum (N m)")
    if ok.empty:
        spectra.set_title("No corner frequency is resolved")
        return figure
    corners.vlines(ok.mw, ok.corner_low, ok.corner_high, GREY, lw=0.7)
    corners.hlines(ok.corner_hz, ok.mw_low, ok.mw_high, GREY, lw=0.7)
    corners.scatter(ok.mw, ok.corner_hz, 14, shades.to_rgba(ok.mw.to_numpy(float)), zorder=3)
    corners.set(xlabel="Mw", ylabel="Corner frequency (Hz)")
    corners.set_title(f"Resolved for {len(ok)} of {len(table)}")
    first, mw = ok.iloc[0], np.array([ok.mw.min() - 0.2, ok.mw.max() + 0.2])
    for drop_mpa, style in zip((10, 1, 0.1), ("--", "-", ":")):
        corner_hz = first.corner_hz * (drop_mpa / first.stress_drop_mpa) ** (1 / 3)
        label = f"stress drop {drop_mpa:g} MPa"
        line = corner_hz * 10 ** ((first.mw - mw) / 2)
        corners.semilogy(mw, line, style, c=BLACK, lw=0.6, label=label)
    corners.legend(loc="lower left")
    return figure


@styled
def free_paths(media: dict[str, Medium]) -> Figure:
    """Mean free path and albedo against frequency, with 95% intervals.

    Parameters
    ----------
    media : dict of Medium
        Results of `scattering`, by their labels.
    """
    if not (shown := {label: m for label, m in media.items() if any(m.bands())}):
        return nothing(_UNRESOLVED)
    figure, axes = new_figure(next(iter(shown.values())).evidence, 2, panel_in=(3.8, 2.8))
    for (label, medium), colour in zip(shown.items(), cycle(CYCLE)):
        table = medium.table
        for ax, name, unit in zip(axes, ("mean_free_path", "albedo"), ("_km", "")):
            ax.semilogx(table.frequency_hz, table[name + unit], "o-", c=colour, label=label)
            ends = table[f"{name}_low"], table[f"{name}_high"]
            ax.fill_between(table.frequency_hz, *ends, color=colour, alpha=0.15, lw=0)
    km = pd.concat([medium.table.mean_free_path_km for medium in shown.values()])
    axes[0].set(xlabel="Frequency (Hz)", ylabel="Mean free path (km)", yscale="log")
    axes[0].set_ylim(km.min() / 2, km.max() * 2)
    axes[1].set(xlabel="Frequency (Hz)", ylabel="Albedo: scattering's share of loss", ylim=(0, 1))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
